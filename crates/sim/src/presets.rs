//! The scenarios that have a name. Each is the town, with changes.

use crate::scenario::{ImuModel, Platform, RadarModel, Scenario, Scenery, SpinningModel};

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
}
