//! What to simulate. `docs/simulator.md` explains each key.

use fogline_core::config::check_ranges;
use fogline_core::{Pose, Rotation};
use nalgebra::Translation3;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Platform {
    Car,
    Handheld,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Scenery {
    Streets,
    IdenticalBlocks,
    Room,
    Tunnel,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Scenario {
    pub platform: Platform,
    pub scenery: Scenery,
    pub trajectory: String,
    pub imu_log: String,
    pub length: f64,
    pub max_duration: f64,
    pub block_size: f64,
    pub winding: f64,
    pub mirrored: bool,
    pub speed: f64,
    pub rest: f64,
    pub stops: bool,
    pub hills: f64,
    pub shake: f64,
    pub slip: f64,
    pub unrest: f64,
    pub traffic: f64,
    pub buses: f64,
    pub lorry: bool,
    pub visit: u32,
    pub changed_cars: f64,
    pub starts_after: f64,
    pub radar: RadarModel,
    pub spinning: SpinningModel,
    pub imu: ImuModel,
}

/// x, y, z in metres, then roll, pitch, yaw in degrees.
type Mount = [f64; 6];

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RadarModel {
    pub mounts: Vec<Mount>,
    pub rate: f64,
    pub max_points: usize,
    pub max_range: f64,
    pub azimuth_fov_deg: f64,
    pub elevation_fov_deg: f64,
    pub measures_elevation: bool,
    pub range_noise: f64,
    pub azimuth_noise_deg: f64,
    pub elevation_noise_deg: f64,
    pub doppler_noise: f64,
    pub doppler_step: f64,
    pub rcs_noise_db: f64,
    pub ghosts: f64,
    pub latency: f64,
    pub yaw_errors_deg: Vec<f64>,
    pub azimuth_warp_deg: f64,
}

/// When enabled, it takes the place of the point radars.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SpinningModel {
    pub enabled: bool,
    pub mount: Mount,
    pub rate: f64,
    pub azimuths: usize,
    pub bins: usize,
    pub range_resolution: f64,
    pub beam_width_deg: f64,
    pub doppler_beta: f64,
    pub alternating: bool,
    pub plain_image: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ImuModel {
    pub enabled: bool,
    pub mount: Mount,
    pub rate: f64,
    pub gyro_noise: f64,
    pub accel_noise: f64,
    pub gyro_bias: f64,
    pub accel_bias: f64,
    pub gyro_bias_walk: f64,
    pub accel_bias_walk: f64,
}

fn pose([x, y, z, roll, pitch, yaw]: &Mount) -> Pose {
    let rotation = Rotation::from_euler_angles(roll.to_radians(), pitch.to_radians(), yaw.to_radians());
    Pose::from_parts(Translation3::new(*x, *y, *z), rotation)
}

impl RadarModel {
    pub(crate) fn poses(&self) -> impl Iterator<Item = Pose> {
        self.mounts.iter().map(pose)
    }
}

impl SpinningModel {
    pub(crate) fn pose(&self) -> Pose {
        pose(&self.mount)
    }
}

impl ImuModel {
    pub(crate) fn pose(&self) -> Pose {
        pose(&self.mount)
    }
}

impl Scenario {
    pub(crate) fn validate(&self) -> Result<(), String> {
        let (radar, imu) = (&self.radar, &self.imu);
        let limits = [
            ("length", self.length, 5.0, 1e5),
            ("max_duration", self.max_duration, 0.5, 86_400.0),
            ("block_size", self.block_size, 3.0, 5e3),
            ("winding", self.winding, 0.0, 0.4),
            ("speed", self.speed, 0.01, 70.0),
            ("length / speed", self.length / self.speed, 1.0, 2e4),
            ("rest", self.rest, 0.0, 3600.0),
            ("hills", self.hills, 0.0, 20.0),
            ("shake", self.shake, 0.0, 5.0),
            ("traffic", self.traffic, 0.0, 200.0),
            ("buses", self.buses, 0.0, 1.0),
            ("slip", self.slip, 0.0, 0.05),
            ("unrest", self.unrest, 0.0, 2.0),
            ("radar.latency", radar.latency, 0.0, 1.0),
            ("radar.azimuth_warp_deg", radar.azimuth_warp_deg, 0.0, 10.0),
            ("visit", f64::from(self.visit), 0.0, 1000.0),
            ("changed_cars", self.changed_cars, 0.0, 1.0),
            ("starts_after", self.starts_after, 0.0, 86_400.0),
            ("the number of radar.mounts", radar.mounts.len() as f64, 1.0, 8.0),
            ("radar.rate", radar.rate, 0.5, 100.0),
            ("radar.max_points", radar.max_points as f64, 1.0, 1e5),
            ("radar.max_range", radar.max_range, 2.0, 400.0),
            ("radar.azimuth_fov_deg", radar.azimuth_fov_deg, 1.0, 360.0),
            ("radar.elevation_fov_deg", radar.elevation_fov_deg, 1.0, 170.0),
            ("radar.ghosts", radar.ghosts, 0.0, 0.9),
            ("spinning.rate", self.spinning.rate, 1.0, 20.0),
            ("spinning.azimuths", self.spinning.azimuths as f64, 32.0, 1400.0),
            ("spinning.bins", self.spinning.bins as f64, 32.0, 2e4),
            ("spinning.range_resolution", self.spinning.range_resolution, 0.01, 1.0),
            ("spinning.beam_width_deg", self.spinning.beam_width_deg, 0.2, 20.0),
            ("imu.rate", imu.rate, 5.0, 2000.0),
        ];
        check_ranges(&limits).map_err(|error| error.to_string())?;
        if self.trajectory.is_empty() && !self.imu_log.is_empty() {
            return Err("imu_log needs the trajectory that it was recorded on".into());
        }
        Ok(())
    }
}
