//! Settings by dotted key, from a ROS 2 parameter file, `--set` or a node's parameters.

use std::path::Path;

use anyhow::{Context, Result, anyhow, bail};
use fogline_core::config::Config;
use serde::{Serialize, de::DeserializeOwned};
use serde_json::{Value, json};

use crate::yaml;

const NODES: [&str; 6] =
    ["preprocess", "doppler_velocity", "imu_preintegration", "registration", "loop_closure", "pose_graph"];

/// Applies a parameter file's `/**` section, and any that name one of Fogline's nodes.
pub fn apply_file(config: &mut Config, path: &Path) -> Result<()> {
    let entries = yaml::read(path)?.as_object().map(yaml::flatten).unwrap_or_default();
    if entries.is_empty() {
        bail!("{} holds no parameters; put them under '/**:' and 'ros__parameters:'", path.display());
    }
    let own = entries.iter().filter_map(|(key, value)| {
        let (node, key) = key.split_once(".ros__parameters")?;
        let name = node.rsplit(['/', '.']).next()?;
        (name.starts_with('*') || NODES.contains(&name)).then(|| (key.trim_start_matches('.'), value))
    });
    if let Some((stray, _)) = entries.iter().find(|(key, _)| !key.contains(".ros__parameters")) {
        bail!(
            "{}: '{stray}' lies outside the parameters; put the keys under '/**:' and 'ros__parameters:'",
            path.display()
        );
    }
    for (key, value) in own.filter(|(key, _)| !key.is_empty()) {
        set(config, key, value.clone()).with_context(|| path.display().to_string())?;
    }
    Ok(())
}

/// Sets one key. Call `Config::validate` after the last.
pub fn set(config: &mut Config, key: &str, value: Value) -> Result<()> {
    // ROS gives these to every node.
    if key == "use_sim_time" || key.starts_with("qos_overrides.") {
        return Ok(());
    }
    let mut next = config.clone();
    let (section, rest) = key.split_once('.').unwrap_or((key, ""));
    let name = rest.rsplit_once('.').map_or("NAME", |(name, _)| name).to_string();
    match section {
        "mounts" => _ = next.mounts.entry(name).or_default(),
        "radars" => _ = next.radars.entry(name).or_default(),
        _ => {}
    }
    set_field(&mut next, key, value)?;
    *config = next;
    Ok(())
}

/// The keys in which `config` differs from `other`, with their values in `config`.
pub fn differences(config: &Config, other: &Config) -> Vec<(String, Value)> {
    let known = fields(other);
    fields(config).into_iter().filter(|field| !field.1.is_null() && !known.contains(field)).collect()
}

/// A parameter file with all that differs from the defaults, under a comment.
pub fn to_text(config: &Config, comment: &str) -> Result<String> {
    let mut parameters = json!({});
    for (key, value) in differences(config, &Config::default()) {
        *key.split('.').fold(&mut parameters, |section, name| &mut section[name]) = value;
    }
    // ROS refuses a node with no parameter.
    if parameters == json!({}) {
        parameters["registration"]["method"] = "auto".into();
    }
    // Names from the recording must not end the comment, in any of YAML's ways to break a line.
    let plain = |line: &str| {
        line.replace(
            |letter: char| {
                letter.is_control() || ['\u{2028}', '\u{2029}', '\u{feff}', '\u{fffe}', '\u{ffff}'].contains(&letter)
            },
            " ",
        )
    };
    let comment: String = comment.lines().map(|line| format!("# {}\n", plain(line))).collect();
    Ok(comment + &yaml::to_string(&json!({"/**": {"ros__parameters": parameters}}))?)
}

/// Splits `KEY=VALUE`, reading the value as YAML.
pub fn parse_assignment(text: &str) -> Result<(String, Value)> {
    let (key, value) = text.split_once('=').ok_or_else(|| anyhow!("expected KEY=VALUE"))?;
    let value = value.trim();
    Ok((
        key.trim().trim_end_matches(':').to_string(),
        yaml::parse(value).ok().filter(|v| !v.is_null()).unwrap_or_else(|| value.into()),
    ))
}

/// Every dotted key of a value, with its setting.
pub fn fields(value: &impl Serialize) -> Vec<(String, Value)> {
    serde_json::to_value(value).ok().as_ref().and_then(Value::as_object).map(yaml::flatten).unwrap_or_default()
}

/// Sets one field of any nested struct. An unknown key is an error that names the nearest known one.
pub fn set_field<T: Serialize + DeserializeOwned>(target: &mut T, key: &str, value: Value) -> Result<()> {
    let known = fields(target);
    let Some((_, present)) = known.iter().find(|(name, _)| name == key) else {
        let leaf = |name: &str| name.rsplit('.').next().unwrap_or_default().to_string();
        let closeness = |name: &str| {
            2.0 * strsim::normalized_damerau_levenshtein(key, name) + strsim::jaro(&leaf(key), &leaf(name))
        };
        let nearest = known.iter().map(|(name, _)| name).max_by(|a, b| closeness(a).total_cmp(&closeness(b)));
        bail!("unknown key '{key}'; the nearest known key is '{}'", nearest.map_or("", String::as_str));
    };
    let shown = value.to_string();
    let value = match (present, value) {
        (Value::Array(_), Value::String(one)) => Value::from_iter(Some(one).filter(|one| !one.is_empty())),
        (Value::String(_), Value::Number(number)) => number.to_string().into(),
        (_, value) => value,
    };
    let mut tree = serde_json::to_value(&*target)?;
    let slot = tree.pointer_mut(&format!("/{}", key.replace('~', "~0").replace('/', "~1").replace('.', "/")));
    *slot.ok_or_else(|| anyhow!("'{key}': a name may not hold a dot; choose another"))? = value;
    *target = serde_json::from_value(tree).map_err(|error| anyhow!("{key} cannot be {shown}: {error}"))?;
    Ok(())
}

#[cfg(test)]
mod tests {
    use fogline_core::config::RegistrationMethod;
    use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

    use super::*;

    const FILE: &str = "/**:\n  ros__parameters:\n    use_sim_time: true\n    registration.method: doppler_icp\n    \
        radar: {max_range: 80, topics: [/a, /b]}\n    mounts:\n      front/radar:\n        xyz: [1, 0.0, 0.5]\n\
        amcl:\n  ros__parameters:\n    alpha1: 0.2\n";

    fn load(bytes: &[u8]) -> Result<Config> {
        let (file, mut config) = (tempfile::NamedTempFile::new()?, Config::default());
        std::fs::write(file.path(), bytes)?;
        apply_file(&mut config, file.path())?;
        config.validate()?;
        Ok(config)
    }

    #[test]
    fn reads_nested_and_dotted_keys_and_leaves_other_nodes_alone() {
        let config = load(FILE.as_bytes()).unwrap();
        assert_eq!(config.registration.method, RegistrationMethod::DopplerIcp);
        assert_eq!((config.radar.max_range, config.radar.topics.len()), (80.0, 2));
        assert_eq!(config.mounts["front/radar"].xyz, [1.0, 0.0, 0.5]);
        assert_eq!(load(format!("\u{feff}{}", FILE.replace('\n', "\r\n")).as_bytes()).unwrap(), config);
    }

    #[test]
    fn errors_name_the_key_and_the_fix() {
        let message = |from, to| format!("{:#}", load(FILE.replace(from, to).as_bytes()).unwrap_err());
        assert!(message("max_range", "max_rnage").contains("nearest known key is 'radar.max_range'"));
        assert!(message("xyz", "rpy").contains("'mounts.front/radar.rpy_deg'"));
        assert!(message("doppler_icp", "icp").contains("expected one of `auto`"));
        assert!(message("80", "-1").contains("radar.max_range is -1"));
        assert!(message("80", ".nan").contains("radar.max_range cannot be"));
        assert!(message("  ros__parameters:\n    use", "  parameters:\n    use").contains("'ros__parameters:'"));
    }

    #[test]
    fn a_damaged_file_is_an_error_or_a_valid_config() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(10);
        let refused = (0..500).filter(|_| {
            let mut bytes = FILE.as_bytes().to_vec();
            bytes[rng.random_range(0..FILE.len())] = rng.random();
            load(&bytes).is_err()
        });
        assert!((250..500).contains(&refused.count()));
    }
}
