//! Every setting, with its default. `docs/configuration.md` explains each key.

mod validation;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::axes::Axes;
use crate::frames::plain_name;
use crate::input::ImuSample;
use crate::{Pose, Rotation, Vec3, lie};
pub use validation::{ConfigError, check_ranges};

/// The base frame, where TF has it and `frames.base` names no other.
pub const BASE_LINK: &str = "base_link";

/// Declares a section with the default beside each field.
macro_rules! section {
    ($(#[$doc:meta])* pub struct $name:ident { $($(#[$field_doc:meta])* $field:ident: $type:ty = $default:expr,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
        #[serde(default, deny_unknown_fields)]
        #[non_exhaustive]
        pub struct $name {
            $(
                $(#[$field_doc])*
                #[doc = concat!("\n\nDefault: `", stringify!($default), "`")]
                pub $field: $type,
            )*
        }

        impl Default for $name {
            fn default() -> Self {
                Self { $($field: $default,)* }
            }
        }
    };
}

section! {
    /// Every setting. The defaults work for most sensors; start from them and change fields.
    ///
    /// The fields are the keys of a parameter file, which `docs/configuration.md` explains. Units are SI unless a name
    /// says otherwise. An empty name is found from the data.
    pub struct Config {
        /// Which part of a recording is read.
        recording: RecordingConfig = RecordingConfig::default(),
        /// The names of frames.
        frames: FramesConfig = FramesConfig::default(),
        /// How the vehicle moves.
        vehicle: VehicleConfig = VehicleConfig::default(),
        /// All radars.
        radar: RadarConfig = RadarConfig::default(),
        /// Exceptions for single radars, under any names.
        radars: BTreeMap<String, OneRadar> = BTreeMap::new(),
        /// A spinning radar.
        spinning: SpinningConfig = SpinningConfig::default(),
        /// The IMU.
        imu: ImuConfig = ImuConfig::default(),
        /// The sensors' mounts, by name. They override TF.
        mounts: BTreeMap<String, Mount> = BTreeMap::new(),
        /// The Doppler stage.
        doppler: DopplerConfig = DopplerConfig::default(),
        /// The registration stage.
        registration: RegistrationConfig = RegistrationConfig::default(),
        /// The method `vgc_rio`.
        vgc: VgcConfig = VgcConfig::default(),
        /// The method `doppler_icp`.
        icp: IcpConfig = IcpConfig::default(),
        /// The method `dro`.
        dro: DroConfig = DroConfig::default(),
        /// Loop closure.
        loops: LoopsConfig = LoopsConfig::default(),
        /// The map's grid and journal.
        map: MapConfig = MapConfig::default(),
    }
}

section! {
    /// The keys under `recording`.
    pub struct RecordingConfig {
        /// The drive in a data set's folder, by name or number; else the first.
        sequence: String = String::new(),
    }
}

section! {
    /// The keys under `frames`. Only `base` matters without ROS.
    pub struct FramesConfig {
        /// The frame whose pose is estimated.
        base: String = String::new(),
        /// The frame of odometry.
        odom: String = "odom".into(),
        /// The frame in which loops are closed.
        map: String = "map".into(),
        /// Whether the nodes publish odom → base.
        publish_odom_tf: bool = true,
        /// Whether the nodes publish map → odom.
        publish_map_tf: bool = true,
    }
}

section! {
    /// The keys under `vehicle`.
    pub struct VehicleConfig {
        /// Whether it rolls on wheels.
        motion: MotionKind = MotionKind::Auto,
    }
}

section! {
    /// The keys under `radar`.
    pub struct RadarConfig {
        /// The topics to read from a recording or from ROS.
        topics: Vec<String> = Vec::new(),
        /// A cloud's Doppler field.
        doppler_field: String = String::new(),
        /// A cloud's strength field.
        rcs_field: String = String::new(),
        /// Multiplies the Doppler to give m/s, positive when the target recedes.
        doppler_scale: f64 = 1.0,
        /// For Doppler that wraps: the distance between its limits, in m/s after scaling.
        doppler_span: Option<f64> = None,
        /// The Doppler has been divided by the azimuth's cosine.
        doppler_over_cosine: bool = false,
        /// Where a point's true x, y and z come from.
        axes: Axes = Axes::SAME,
        /// Which times the scans of a recording or from ROS get.
        stamps: Stamps = Stamps::Auto,
        /// In a ROS 1 bag, the topic that gives each scan its stamp.
        trigger_topic: String = String::new(),
        /// Seconds between scans. If set, stamps are moved back onto that beat.
        period: Option<f64> = None,
        /// Seconds added to every stamp.
        time_offset: f64 = 0.0,
        /// Nearer points are dropped.
        min_range: f64 = 0.3,
        /// Further points are dropped.
        max_range: f64 = 250.0,
        /// The width of an angular cell.
        azimuth_cell_deg: f64 = 10.0,
        /// The height of an angular cell.
        elevation_cell_deg: f64 = 5.0,
        /// Standard deviation of one detection, in m.
        range_noise: f64 = 0.15,
        /// Standard deviation of one detection, from which learning starts.
        azimuth_noise_deg: f64 = 0.5,
        /// Standard deviation of one detection, from which learning starts.
        elevation_noise_deg: f64 = 1.0,
        /// Standard deviation of one detection in m/s, from which learning starts.
        doppler_noise: f64 = 0.08,
    }
}

section! {
    /// The keys under `radars.NAME`.
    pub struct OneRadar {
        /// On this topic, the other keys take the place of those in `radar`.
        topic: String = String::new(),
        /// As [`RadarConfig::doppler_scale`].
        doppler_scale: Option<f64> = None,
        /// As [`RadarConfig::axes`].
        axes: Option<Axes> = None,
        /// As [`RadarConfig::period`].
        period: Option<f64> = None,
        /// As [`RadarConfig::time_offset`].
        time_offset: Option<f64> = None,
    }
}

section! {
    /// The keys under `spinning`.
    pub struct SpinningConfig {
        /// Metres a bin; needed unless the image has a geometry.
        range_resolution: Option<f64> = None,
        /// Bin j lies at (j + ½) × resolution + offset.
        range_offset: Option<f64> = None,
        /// Seconds: on an up-chirp, measured range = range + beta × range rate.
        doppler_beta: Option<f64> = None,
        /// Nearer bins are dropped.
        min_range: f64 = 4.0,
        /// Further bins are dropped.
        max_range: f64 = 120.0,
        /// What an image's rows are.
        layout: ImageLayout = ImageLayout::Auto,
        /// The way that azimuth runs, seen from above.
        clockwise: bool = true,
        /// Seconds a turn, for images without row times.
        sweep_time: f64 = 0.25,
        /// Where in the turn such an image is stamped, from 0 to 1.
        stamp_at: f64 = 0.5,
    }
}

section! {
    /// The keys under `imu`.
    pub struct ImuConfig {
        /// If false, its samples are ignored.
        enabled: bool = true,
        /// The topic to read from a recording or from ROS.
        topic: String = String::new(),
        /// Its frame, whatever its samples say.
        frame: String = String::new(),
        /// Which times the samples of a recording or from ROS get.
        stamps: Stamps = Stamps::Auto,
        /// Seconds added to every stamp.
        time_offset: f64 = 0.0,
        /// Multiplies the rates to give rad/s.
        gyro_scale: f64 = 1.0,
        /// Multiplies the acceleration to give m/s².
        accel_scale: f64 = 1.0,
        /// Where the true rates come from.
        gyro_axes: Axes = Axes::SAME,
        /// Where the true acceleration comes from.
        accel_axes: Axes = Axes::SAME,
        /// Least noise density, rad/s/√Hz.
        gyro_noise: f64 = 1.5e-4,
        /// Least noise density, m/s²/√Hz.
        accel_noise: f64 = 3e-3,
        /// Standard deviation at the start, rad/s.
        gyro_bias: f64 = 0.002,
        /// Standard deviation at the start, m/s².
        accel_bias: f64 = 0.1,
        /// rad/s/√s.
        gyro_bias_walk: f64 = 2e-5,
        /// m/s²/√s.
        accel_bias_walk: f64 = 1e-3,
    }
}

section! {
    /// The keys under `mounts.NAME`.
    pub struct Mount {
        /// The sensor's frame; the mount's name unless given.
        frame: Option<String> = None,
        /// The frame that the mount is given in; the base frame unless given.
        parent: Option<String> = None,
        /// Scans on this topic are in the mount's frame, whatever their header says.
        topic: Option<String> = None,
        /// The sensor's position.
        xyz: [f64; 3] = [0.0; 3],
        /// Its roll, pitch and yaw: R = Rz(yaw) Ry(pitch) Rx(roll).
        rpy_deg: [f64; 3] = [0.0; 3],
    }
}

section! {
    /// The keys under `doppler`.
    pub struct DopplerConfig {
        /// How velocity is found.
        method: DopplerMethod = DopplerMethod::Robust,
        /// For `deepego`, a file from `fogline train`; empty for the shipped weights.
        weights: String = String::new(),
        /// How `deepego` joins scans.
        fusion: Fusion = Fusion::Filter,
        /// Learn each radar's angle and Doppler noise.
        learn_noise: bool = true,
        /// Warn when the data contradict the configuration.
        watch: bool = true,
    }
}

section! {
    /// The keys under `registration`.
    pub struct RegistrationConfig {
        /// How the pose is found.
        method: RegistrationMethod = RegistrationMethod::Auto,
        /// For `dnoi` and `hero`, a file from `fogline train`; empty for the shipped weights.
        weights: String = String::new(),
        /// Estimate small errors of Doppler scale and mount yaw.
        calibrate: bool = true,
    }
}

section! {
    /// The keys under `vgc`.
    pub struct VgcConfig {
        /// States in the sliding window.
        window_states: usize = 10,
        /// Seconds between them.
        state_interval: f64 = 0.4,
        /// Use Doppler residuals.
        doppler: bool = true,
        /// Weigh them by angular cell.
        cell_weights: bool = true,
        /// Drop points that the last two scans had nothing near.
        remove_random: bool = true,
        /// How near, in m.
        random_radius: f64 = 1.5,
        /// Drop points whose Doppler contradicts the predicted velocity.
        remove_dynamic: bool = true,
        /// Use point-to-point residuals.
        landmarks: bool = true,
        /// So many of a cell's strongest points are key points.
        key_points_per_cell: usize = 30,
        /// Match key points by LGC histogram.
        histograms: bool = true,
        /// Neighbours in a histogram.
        histogram_neighbours: usize = 12,
        /// A histogram's bin of distance, in m.
        distance_bin: f64 = 0.5,
        /// A histogram's bin of strength.
        rcs_bin_db: f64 = 3.0,
        /// Points whose strengths differ by more do not match.
        rcs_gate_db: f64 = 9.0,
        /// The least similarity of a match, from 0 to 1.
        min_similarity: f64 = 0.25,
        /// Drop matches that no common motion explains.
        ransac: bool = true,
        /// Let other points become landmarks too.
        non_key_points: bool = true,
        /// Keep what a state knew when it leaves the window.
        marginalise: bool = true,
    }
}

section! {
    /// The keys under `dro`.
    pub struct DroConfig {
        /// Of the local map, in m.
        cell_size: f64 = 0.125,
        /// Each sweep's share in the local map.
        blend: f64 = 0.1,
    }
}

section! {
    /// The keys under `loops`.
    pub struct LoopsConfig {
        /// If false, the map is that of the odometry.
        enabled: bool = true,
        /// The most that odometry may have drifted, as a share of the distance driven.
        max_drift: f64 = 0.05,
        /// The least score of a loop, from 0 to 1; else chosen by the kind of radar.
        min_score: Option<f64> = None,
    }
}

section! {
    /// The keys under `map`.
    pub struct MapConfig {
        /// Of the occupancy grid, in m; else the local maps' cell.
        resolution: Option<f64> = None,
        /// Lower points, from the base frame, are no obstacles.
        min_height: f64 = -1.0,
        /// Nor are higher ones that are near enough to be a roof.
        max_height: f64 = 3.0,
        /// The file in which the nodes keep their journal, `auto` or `none`.
        journal: String = "auto".into(),
    }
}

section! {
    /// The keys under `icp`.
    pub struct IcpConfig {
        /// Of the local map, in m.
        voxel_size: f64 = 0.5,
        /// So many are registered from each scan.
        max_points: usize = 250,
    }
}

/// The values of `vehicle.motion`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum MotionKind {
    /// Wheeled if the base frame is `base_link` and a radar is mounted well ahead of or behind it.
    Auto,
    /// The base frame is on an axle that does not slip sideways.
    Wheeled,
    /// Any motion, as in the hand or in the air.
    Free,
}

/// The values of `doppler.method`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum DopplerMethod {
    /// A robust fit to the range rates.
    Robust,
    /// DeepEgo+. It needs the cargo feature `learned`.
    Deepego,
}

/// The values of `doppler.fusion`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Fusion {
    /// Each scan stands alone.
    PerRadar,
    /// With the scans before it.
    Filter,
    /// Also with later scans, which it waits for.
    Smoother,
}

/// The values of `registration.method`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum RegistrationMethod {
    /// DRO for a spinning radar; else VGC-RIO with an IMU, and Doppler ICP without.
    Auto,
    /// VGC-RIO, for point radars with an IMU.
    VgcRio,
    /// Doppler-aided scan-to-map matching, for point radars alone.
    DopplerIcp,
    /// DRO, for a spinning radar.
    Dro,
    /// DNOI-4DRO, for a 4D radar. It needs the cargo feature `learned`.
    Dnoi,
    /// HERO, for a spinning radar. It needs the cargo feature `learned`.
    Hero,
}

/// The values of `spinning.layout`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ImageLayout {
    /// The longer side is range.
    Auto,
    /// A row for each azimuth.
    AzimuthRows,
    /// A row for each range bin.
    RangeRows,
}

/// The values of `radar.stamps` and `imu.stamps`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Stamps {
    /// The header's, unless they stand still.
    Auto,
    /// The header's.
    Header,
    /// The time at which the message came.
    Arrival,
}

impl ImuConfig {
    #[doc(hidden)]
    pub fn frame_or<'a>(&'a self, header_frame: &'a str) -> &'a str {
        if self.frame.is_empty() { header_frame } else { &self.frame }
    }

    /// A driver's sample in SI units, on the true axes and on the radars' clock.
    #[doc(hidden)]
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

impl Config {
    /// The settings of the radar on one topic.
    #[doc(hidden)]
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
}
