//! The flags that make a configuration.

use std::path::PathBuf;

use anyhow::{Context, Result};
use fogline::Config;
use fogline_io::config::{self, parse_assignment};
use serde_json::Value;

#[derive(clap::Args, Default)]
pub struct Settings {
    /// A ROS 2 parameter file, the same as for the nodes
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Set one key, as in radar.max_range=80; overrides --config
    #[arg(long, value_name = "KEY=VALUE", value_parser = parse_assignment)]
    set: Vec<(String, Value)>,
    /// Ignore the IMU
    #[arg(long)]
    no_imu: bool,
}

impl Settings {
    pub fn load(&self) -> Result<Config> {
        let mut config = self.config.as_deref().map(fogline::load_config).transpose()?.unwrap_or_default();
        for (key, value) in &self.set {
            config::set(&mut config, key, value.clone()).context("--set")?;
        }
        config.imu.enabled &= !self.no_imu;
        config.validate()?;
        Ok(config)
    }
}
