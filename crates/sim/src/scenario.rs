//! What to simulate. `docs/simulator.md` explains each key.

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
    pub const NAMES: [&str; 9] =
        ["town", "town-2d", "town-spinning", "identical-blocks", "tunnel", "lorry", "handheld", "room", "demo"];

    pub fn named(name: &str) -> Option<Self> {
        let town = Self::town();
        let walk = Self {
            platform: Platform::Handheld,
            length: 200.0,
            block_size: 30.0,
            speed: 1.3,
            hills: 0.0,
            traffic: 0.0,
            ..town.clone()
        };
        let at_hand = ImuModel { mount: [0.0; 6], ..town.imu.clone() };
        Some(match name {
            "town" => town,
            "town-spinning" => Self { spinning: SpinningModel { enabled: true, ..town.spinning }, ..town },
            "identical-blocks" => Self { scenery: Scenery::IdenticalBlocks, block_size: 70.0, hills: 0.0, ..town },
            "tunnel" => {
                let spinning = SpinningModel { enabled: true, alternating: true, ..town.spinning };
                Self {
                    scenery: Scenery::Tunnel,
                    length: 900.0,
                    block_size: 1200.0,
                    speed: 20.0,
                    stops: false,
                    hills: 0.0,
                    traffic: 10.0,
                    spinning,
                    ..town
                }
            }
            "demo" => Self { length: 900.0, block_size: 80.0, ..town },
            "lorry" => Self { length: 400.0, block_size: 450.0, stops: false, lorry: true, ..town },
            "town-2d" => {
                let corner = |x: f64, y: f64, yaw: f64| [x, y, 0.5, 0.0, 0.0, yaw];
                let mounts = vec![
                    corner(3.6, 0.7, 30.0),
                    corner(3.6, -0.7, -30.0),
                    corner(-0.8, 0.7, 140.0),
                    corner(-0.8, -0.7, -140.0),
                ];
                let radar = RadarModel {
                    mounts,
                    rate: 13.0,
                    max_points: 120,
                    elevation_fov_deg: 14.0,
                    measures_elevation: false,
                    azimuth_noise_deg: 0.6,
                    ..town.radar
                };
                Self { radar, ..town }
            }
            "handheld" => Self {
                radar: RadarModel { mounts: vec![[0.1, 0.0, 0.08, 0.0, 0.0, 0.0]], ..town.radar },
                imu: at_hand,
                ..walk
            },
            "room" => {
                // A single-chip radar: few points, coarse angles and coarse Doppler.
                let radar = RadarModel {
                    mounts: vec![[0.05, 0.0, 0.05, 0.0, 0.0, 0.0]],
                    max_points: 45,
                    max_range: 20.0,
                    elevation_fov_deg: 80.0,
                    range_noise: 0.05,
                    azimuth_noise_deg: 2.0,
                    elevation_noise_deg: 2.0,
                    doppler_noise: 0.03,
                    doppler_step: 0.125,
                    ..town.radar
                };
                Self {
                    scenery: Scenery::Room,
                    length: 40.0,
                    block_size: 5.0,
                    speed: 0.8,
                    rest: 2.0,
                    radar,
                    imu: at_hand,
                    ..walk
                }
            }
            _ => return None,
        })
    }

    fn town() -> Self {
        Self {
            platform: Platform::Car,
            scenery: Scenery::Streets,
            trajectory: String::new(),
            imu_log: String::new(),
            length: 1800.0,
            max_duration: 86_400.0,
            block_size: 120.0,
            winding: 0.0,
            mirrored: false,
            speed: 12.0,
            rest: 0.0,
            stops: true,
            hills: 4.0,
            shake: 1.0,
            slip: 0.003,
            unrest: 0.0,
            traffic: 25.0,
            buses: 0.0,
            lorry: false,
            visit: 0,
            changed_cars: 0.2,
            starts_after: 0.0,
            radar: RadarModel {
                mounts: vec![[3.6, 0.0, 0.6, 0.0, 0.0, 0.0]],
                rate: 10.0,
                max_points: 300,
                max_range: 120.0,
                azimuth_fov_deg: 120.0,
                elevation_fov_deg: 30.0,
                measures_elevation: true,
                range_noise: 0.15,
                azimuth_noise_deg: 0.3,
                elevation_noise_deg: 0.9,
                doppler_noise: 0.05,
                doppler_step: 0.05,
                rcs_noise_db: 3.0,
                ghosts: 0.1,
                latency: 0.0,
                yaw_errors_deg: Vec::new(),
                azimuth_warp_deg: 0.0,
            },
            spinning: SpinningModel {
                enabled: false,
                mount: [0.5, 0.0, 2.0, 0.0, 0.0, 0.0],
                rate: 4.0,
                azimuths: 400,
                bins: 1680,
                range_resolution: 0.0596,
                beam_width_deg: 1.8,
                doppler_beta: 0.049,
                alternating: false,
                plain_image: false,
            },
            imu: ImuModel {
                enabled: true,
                mount: [1.2, 0.1, 0.4, 0.0, 0.0, 0.0],
                rate: 100.0,
                gyro_noise: 2e-4,
                accel_noise: 4e-3,
                gyro_bias: 1e-3,
                accel_bias: 0.05,
                gyro_bias_walk: 1e-5,
                accel_bias_walk: 3e-4,
            },
        }
    }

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
        match limits.into_iter().find(|(_, value, low, high)| !(low..=high).contains(&value)) {
            Some((key, value, low, high)) => Err(format!("{key} is {value}, but must be from {low} to {high}")),
            None if self.trajectory.is_empty() && !self.imu_log.is_empty() => {
                Err("imu_log needs the trajectory that it was recorded on".into())
            }
            None => Ok(()),
        }
    }
}
