//! Points Fast DDS at `config/fastdds.xml`, whose settings no ROS parameter reaches.

use std::env;
use std::path::Path;

const VARIABLE: &str = "FASTRTPS_DEFAULT_PROFILES_FILE";
/// Their Fast DDS is version 2. Version 3 names the settings differently.
const DISTROS: [&str; 3] = ["humble", "iron", "jazzy"];

/// Unless the user has a profile. It must be called before the process has a second thread.
pub(crate) fn use_own_profile() {
    let has_other = [VARIABLE, "FASTDDS_DEFAULT_PROFILES_FILE"].iter().any(|name| env::var_os(name).is_some())
        || Path::new("DEFAULT_FASTRTPS_PROFILES.xml").exists();
    if has_other || !env::var("ROS_DISTRO").is_ok_and(|distro| DISTROS.contains(&distro.as_str())) {
        return;
    }
    let prefixes = env::var_os("AMENT_PREFIX_PATH").unwrap_or_default();
    let mut profiles = env::split_paths(&prefixes).map(|prefix| prefix.join("share/fogline/config/fastdds.xml"));
    if let Some(profile) = profiles.find(|profile| profile.is_file()) {
        // SAFETY: no other thread exists that could read the environment.
        #[allow(unsafe_code)]
        unsafe {
            env::set_var(VARIABLE, profile)
        };
    }
}
