//! Parameter files and saved maps.

use std::path::Path;

use anyhow::{Context, Result};

use crate::{Config, Map};

/// Reads a ROS 2 parameter file, as for the nodes or from `fogline check --write-config`. Keys that it leaves out keep
/// their defaults.
///
/// # Errors
///
/// If it cannot be read, or has an unknown key or a value outside its limits.
pub fn load_config(path: &Path) -> Result<Config> {
    let mut config = Config::default();
    fogline_io::config::apply_file(&mut config, path)?;
    config.validate().with_context(|| path.display().to_string())?;
    Ok(config)
}

/// Writes a map's folder for [`load_map`](crate::load_map), with its point cloud and its occupancy grid for Nav2.
///
/// # Errors
///
/// If the map has no keyframe, or the folder cannot be written. An earlier map in it is then still whole.
pub fn save_map(folder: &Path, map: &Map, config: &Config) -> Result<()> {
    fogline_io::map::save(folder, map, &fogline_pose_graph::draw(map, &config.map))
}
