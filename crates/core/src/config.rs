//! Every setting, with its default. `docs/configuration.md` explains each key.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::axes::Axes;
use crate::frames::plain_name;
use crate::input::ImuSample;
use crate::{Pose, Rotation, Vec3, lie};

pub const BASE_LINK: &str = "base_link";

/// Declares a section with the default beside each field.
macro_rules! section {
    ($name:ident { $($(#[$attribute:meta])* $field:ident: $type:ty = $default:expr),* $(,)? }) => {
        #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
        #[serde(default, deny_unknown_fields)]
        #[non_exhaustive]
        pub struct $name { $($(#[$attribute])* pub $field: $type,)* }

        impl Default for $name {
            fn default() -> Self {
                Self { $($field: $default,)* }
            }
        }
    };
}

section!(Config {
    recording: RecordingConfig = RecordingConfig::default(),
    frames: FramesConfig = FramesConfig::default(),
    vehicle: VehicleConfig = VehicleConfig::default(),
    radar: RadarConfig = RadarConfig::default(),
    radars: BTreeMap<String, OneRadar> = BTreeMap::new(),
    spinning: SpinningConfig = SpinningConfig::default(),
    imu: ImuConfig = ImuConfig::default(),
    mounts: BTreeMap<String, Mount> = BTreeMap::new(),
    doppler: DopplerConfig = DopplerConfig::default(),
    registration: RegistrationConfig = RegistrationConfig::default(),
    vgc: VgcConfig = VgcConfig::default(),
    icp: IcpConfig = IcpConfig::default(),
    dro: DroConfig = DroConfig::default(),
    loops: LoopsConfig = LoopsConfig::default(),
    map: MapConfig = MapConfig::default(),
});

section!(RecordingConfig { sequence: String = String::new() });

section!(FramesConfig {
    base: String = String::new(),
    odom: String = "odom".into(),
    map: String = "map".into(),
    publish_odom_tf: bool = true,
    publish_map_tf: bool = true
});

section!(VehicleConfig { motion: MotionKind = MotionKind::Auto });

section!(RadarConfig {
    topics: Vec<String> = Vec::new(),
    doppler_field: String = String::new(),
    rcs_field: String = String::new(),
    doppler_scale: f64 = 1.0,
    doppler_span: Option<f64> = None,
    doppler_over_cosine: bool = false,
    axes: Axes = Axes::SAME,
    stamps: Stamps = Stamps::Auto,
    trigger_topic: String = String::new(),
    period: Option<f64> = None,
    time_offset: f64 = 0.0,
    min_range: f64 = 0.3,
    max_range: f64 = 250.0,
    azimuth_cell_deg: f64 = 10.0,
    elevation_cell_deg: f64 = 5.0,
    range_noise: f64 = 0.15,
    azimuth_noise_deg: f64 = 0.5,
    elevation_noise_deg: f64 = 1.0,
    doppler_noise: f64 = 0.08,
});

section!(OneRadar {
    /// On this topic, the other keys take the place of those in `radar`.
    topic: String = String::new(),
    doppler_scale: Option<f64> = None,
    axes: Option<Axes> = None,
    period: Option<f64> = None,
    time_offset: Option<f64> = None,
});

section!(SpinningConfig {
    range_resolution: Option<f64> = None,
    range_offset: Option<f64> = None,
    doppler_beta: Option<f64> = None,
    min_range: f64 = 4.0,
    max_range: f64 = 120.0,
    layout: ImageLayout = ImageLayout::Auto,
    clockwise: bool = true,
    sweep_time: f64 = 0.25,
    stamp_at: f64 = 0.5,
});

section!(ImuConfig {
    enabled: bool = true,
    topic: String = String::new(),
    frame: String = String::new(),
    stamps: Stamps = Stamps::Auto,
    time_offset: f64 = 0.0,
    gyro_scale: f64 = 1.0,
    accel_scale: f64 = 1.0,
    gyro_axes: Axes = Axes::SAME,
    accel_axes: Axes = Axes::SAME,
    gyro_noise: f64 = 1.5e-4,
    accel_noise: f64 = 3e-3,
    gyro_bias: f64 = 0.002,
    accel_bias: f64 = 0.1,
    gyro_bias_walk: f64 = 2e-5,
    accel_bias_walk: f64 = 1e-3,
});

section!(Mount {
    /// The mount's name unless given.
    frame: Option<String> = None,
    /// The base frame unless given.
    parent: Option<String> = None,
    /// Scans on this topic are in the mount's frame, whatever their header says.
    topic: Option<String> = None,
    xyz: [f64; 3] = [0.0; 3],
    rpy_deg: [f64; 3] = [0.0; 3],
});

section!(DopplerConfig {
    method: DopplerMethod = DopplerMethod::Robust,
    weights: String = String::new(),
    fusion: Fusion = Fusion::Filter,
    learn_noise: bool = true,
    watch: bool = true
});

section!(RegistrationConfig {
    method: RegistrationMethod = RegistrationMethod::Auto,
    weights: String = String::new(),
    calibrate: bool = true,
});

section!(VgcConfig {
    window_states: usize = 10,
    state_interval: f64 = 0.4,
    doppler: bool = true,
    cell_weights: bool = true,
    remove_random: bool = true,
    random_radius: f64 = 1.5,
    remove_dynamic: bool = true,
    landmarks: bool = true,
    key_points_per_cell: usize = 30,
    histograms: bool = true,
    histogram_neighbours: usize = 12,
    distance_bin: f64 = 0.5,
    rcs_bin_db: f64 = 3.0,
    rcs_gate_db: f64 = 9.0,
    min_similarity: f64 = 0.25,
    ransac: bool = true,
    non_key_points: bool = true,
    marginalise: bool = true,
});

section!(DroConfig { cell_size: f64 = 0.125, blend: f64 = 0.1 });

section!(LoopsConfig { enabled: bool = true, max_drift: f64 = 0.05, min_score: Option<f64> = None });

section!(MapConfig { resolution: Option<f64> = None, min_height: f64 = -1.0, max_height: f64 = 3.0, journal: String = "auto".into() });

section!(IcpConfig { voxel_size: f64 = 0.5, max_points: usize = 250 });

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum MotionKind {
    Auto,
    Wheeled,
    Free,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum DopplerMethod {
    Robust,
    Deepego,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Fusion {
    PerRadar,
    Filter,
    Smoother,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum RegistrationMethod {
    Auto,
    VgcRio,
    DopplerIcp,
    Dro,
    Dnoi,
    Hero,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ImageLayout {
    Auto,
    AzimuthRows,
    RangeRows,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Stamps {
    Auto,
    Header,
    Arrival,
}

impl ImuConfig {
    pub fn frame_or<'a>(&'a self, header_frame: &'a str) -> &'a str {
        if self.frame.is_empty() { header_frame } else { &self.frame }
    }

    /// A driver's sample in SI units, on the true axes and on the radars' clock.
    pub fn corrected(&self, sample: &ImuSample) -> ImuSample {
        ImuSample {
            frame: self.frame_or(&sample.frame).to_string(),
            stamp: sample.stamp.plus_seconds(self.time_offset),
            gyro: self.gyro_axes.apply(&sample.gyro) * self.gyro_scale,
            accel: self.accel_axes.apply(&sample.accel) * self.accel_scale,
        }
    }
}

impl Mount {
    /// `parent_from_frame`, with R = Rz(yaw) Ry(pitch) Rx(roll).
    pub fn pose(&self) -> Pose {
        let [roll, pitch, yaw] = self.rpy_deg.map(f64::to_radians);
        lie::pose(Vec3::from(self.xyz), Rotation::from_euler_angles(roll, pitch, yaw))
    }
}

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(String);

impl Config {
    /// The settings of the radar on one topic.
    pub fn radar_on(&self, topic: &str) -> RadarConfig {
        let own = self.radars.values().filter(|own| plain_name(&own.topic) == plain_name(topic));
        own.fold(self.radar.clone(), |radar, own| RadarConfig {
            doppler_scale: own.doppler_scale.unwrap_or(radar.doppler_scale),
            axes: own.axes.unwrap_or(radar.axes),
            period: own.period.or(radar.period),
            time_offset: own.time_offset.unwrap_or(radar.time_offset),
            ..radar
        })
    }

    /// Checks that every number lies where the estimators can work with it.
    pub fn validate(&self) -> Result<(), ConfigError> {
        let (radar, spinning, imu, vgc) = (&self.radar, &self.spinning, &self.imu, &self.vgc);
        let limits = [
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
        ];
        let check = |key: &str, value: f64, low: f64, high: f64| match (low..=high).contains(&value) {
            true => Ok(()),
            false => Err(ConfigError(format!("{key} is {value}, but must be from {low} to {high}"))),
        };
        limits.into_iter().try_for_each(|(key, value, low, high)| check(key, value, low, high))?;
        if let Some((name, _)) = self.radars.iter().find(|(_, own)| own.topic.is_empty()) {
            return Err(ConfigError(format!("radars.{name} is for no radar; set radars.{name}.topic")));
        }
        let each = self.radars.iter().map(|(name, own)| (format!("radars.{name}"), self.radar_on(&own.topic)));
        for (section, radar) in [("radar".to_string(), radar.clone())].into_iter().chain(each) {
            check(&format!("the size of {section}.doppler_scale"), radar.doppler_scale.abs(), 1e-6, 1e3)?;
            check(&format!("{section}.period"), radar.period.unwrap_or(0.1), 1e-3, 10.0)?;
            check(&format!("{section}.time_offset"), radar.time_offset, -4e9, 4e9)?;
        }
        for (name, mount) in &self.mounts {
            for axis in 0..3 {
                check(&format!("mounts.{name}.xyz[{axis}], in metres,"), mount.xyz[axis], -100.0, 100.0)?;
                check(&format!("mounts.{name}.rpy_deg[{axis}]"), mount.rpy_deg[axis], -360.0, 360.0)?;
            }
        }
        Ok(())
    }
}
