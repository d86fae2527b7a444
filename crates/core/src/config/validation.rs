//! The limits of each setting.

use super::Config;

/// A setting that lies outside its limits. The text names the key and the limits.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(String);

/// Takes keys, each with its value, its least and its most. The error is for the first that lies outside, or is NaN.
pub fn check_ranges(ranges: &[(&str, f64, f64, f64)]) -> Result<(), ConfigError> {
    match ranges.iter().find(|(_, value, low, high)| !(low..=high).contains(&value)) {
        Some((key, value, low, high)) => {
            Err(ConfigError(format!("{key} is {value}, but must be from {low} to {high}")))
        }
        None => Ok(()),
    }
}

impl Config {
    /// Checks that every number lies where the estimators can work with it.
    ///
    /// # Errors
    ///
    /// For the first setting that does not.
    pub fn validate(&self) -> Result<(), ConfigError> {
        self.check_single_keys()?;
        self.check_each_radar()?;
        self.check_each_mount()
    }

    fn check_single_keys(&self) -> Result<(), ConfigError> {
        let (radar, spinning, imu, vgc) = (&self.radar, &self.spinning, &self.imu, &self.vgc);
        check_ranges(&[
            ("radar.min_range", radar.min_range, 0.01, 1e3),
            ("radar.max_range", radar.max_range, radar.min_range, 1e4),
            ("radar.azimuth_cell_deg", radar.azimuth_cell_deg, 1.5, 360.0),
            ("radar.elevation_cell_deg", radar.elevation_cell_deg, 1.0, 180.0),
            ("radar.range_noise", radar.range_noise, 1e-3, 10.0),
            ("radar.azimuth_noise_deg", radar.azimuth_noise_deg, 0.01, 30.0),
            ("radar.elevation_noise_deg", radar.elevation_noise_deg, 0.01, 30.0),
            ("radar.doppler_noise", radar.doppler_noise, 1e-3, 5.0),
            ("radar.doppler_span", radar.doppler_span.unwrap_or(1.0), 0.1, 1e3),
            ("imu.time_offset", imu.time_offset, -4e9, 4e9),
            ("the size of imu.gyro_scale", imu.gyro_scale.abs(), 1e-6, 1e3),
            ("the size of imu.accel_scale", imu.accel_scale.abs(), 1e-6, 1e3),
            ("spinning.range_resolution", spinning.range_resolution.unwrap_or(0.1), 0.005, 5.0),
            ("spinning.range_offset", spinning.range_offset.unwrap_or(0.0), -100.0, 100.0),
            ("spinning.doppler_beta", spinning.doppler_beta.unwrap_or(0.0), -0.5, 0.5),
            ("spinning.min_range", spinning.min_range, 0.0, 1e3),
            ("spinning.max_range", spinning.max_range, spinning.min_range + 1.0, 2e3),
            ("spinning.sweep_time", spinning.sweep_time, 0.01, 2.0),
            ("spinning.stamp_at", spinning.stamp_at, 0.0, 1.0),
            ("dro.cell_size", self.dro.cell_size, 0.02, 2.0),
            ("dro.blend", self.dro.blend, 0.01, 0.9),
            ("imu.gyro_noise", imu.gyro_noise, 1e-7, 1.0),
            ("imu.accel_noise", imu.accel_noise, 1e-6, 10.0),
            ("imu.gyro_bias", imu.gyro_bias, 1e-7, 1.0),
            ("imu.accel_bias", imu.accel_bias, 1e-6, 10.0),
            ("imu.gyro_bias_walk", imu.gyro_bias_walk, 1e-7, 0.1),
            ("imu.accel_bias_walk", imu.accel_bias_walk, 1e-6, 1.0),
            ("vgc.window_states", vgc.window_states as f64, 3.0, 50.0),
            ("vgc.state_interval", vgc.state_interval, 0.01, 2.0),
            ("vgc.random_radius", vgc.random_radius, 0.01, 100.0),
            ("vgc.key_points_per_cell", vgc.key_points_per_cell as f64, 1.0, 1e4),
            ("vgc.histogram_neighbours", vgc.histogram_neighbours as f64, 1.0, 100.0),
            ("vgc.distance_bin", vgc.distance_bin, 0.01, 100.0),
            ("vgc.rcs_bin_db", vgc.rcs_bin_db, 0.01, 100.0),
            ("vgc.rcs_gate_db", vgc.rcs_gate_db, 0.0, 1e6),
            ("vgc.min_similarity", vgc.min_similarity, 0.0, 1.0),
            ("icp.voxel_size", self.icp.voxel_size, 0.02, 10.0),
            ("icp.max_points", self.icp.max_points as f64, 10.0, 1e6),
            ("loops.max_drift", self.loops.max_drift, 1e-3, 1.0),
            ("loops.min_score", self.loops.min_score.unwrap_or(0.5), 0.0, 1.0),
            ("map.resolution", self.map.resolution.unwrap_or(0.25), 0.05, 5.0),
            ("map.min_height", self.map.min_height, -100.0, 100.0),
            ("map.max_height", self.map.max_height, self.map.min_height, 100.0),
        ])
    }

    fn check_each_radar(&self) -> Result<(), ConfigError> {
        if let Some((name, _)) = self.radars.iter().find(|(_, own)| own.topic.is_empty()) {
            return Err(ConfigError(format!("radars.{name} is for no radar; set radars.{name}.topic")));
        }
        let each = self.radars.iter().map(|(name, own)| (format!("radars.{name}"), self.radar_on(&own.topic)));
        for (section, radar) in [("radar".to_string(), self.radar.clone())].into_iter().chain(each) {
            check_ranges(&[
                (&format!("the size of {section}.doppler_scale"), radar.doppler_scale.abs(), 1e-6, 1e3),
                (&format!("{section}.period"), radar.period.unwrap_or(0.1), 1e-3, 10.0),
                (&format!("{section}.time_offset"), radar.time_offset, -4e9, 4e9),
            ])?;
        }
        Ok(())
    }

    fn check_each_mount(&self) -> Result<(), ConfigError> {
        for (name, mount) in &self.mounts {
            for axis in 0..3 {
                check_ranges(&[
                    (&format!("mounts.{name}.xyz[{axis}], in metres,"), mount.xyz[axis], -100.0, 100.0),
                    (&format!("mounts.{name}.rpy_deg[{axis}]"), mount.rpy_deg[axis], -360.0, 360.0),
                ])?;
            }
        }
        Ok(())
    }
}
