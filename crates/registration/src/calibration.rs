//! The small sensor errors that both methods estimate as they go.
//!
//! A radar that moves at v in its nominal frame shows v' = (1 + scale) T Rz(yaw)ᵀ v in its Doppler. `scale` has a
//! part that all radars share and one of its own. `yaw` is its mount error, which also turns its points. T adds
//! tilt · vx to vz, the bias of poorly measured elevations. Wheels roll at the angle `crab` to the x axis.

use fogline_core::config::Config;
use fogline_core::messages::MAX_RADARS;
use fogline_core::{Mat3, Pose, Rotation, Vec3, lie};
use nalgebra::{SMatrix, SVector};

pub(crate) const CALIBRATION: usize = OWN_SCALE + MAX_RADARS;
pub(crate) const SCALE: usize = 0;
const TILT: usize = 1;
pub(crate) const CRAB: usize = 2;
pub(crate) const YAW: usize = 3;
const OWN_SCALE: usize = YAW + MAX_RADARS;

pub(crate) type CalibrationSquare = SMatrix<f64, CALIBRATION, CALIBRATION>;

/// The standard deviation of a value that is not estimated.
const FIXED: f64 = 1e-6;
/// How far, in radians, a radar's stated yaw and the wheels' direction of travel are typically off.
const MOUNT_YAW: f64 = 0.01;
const WHEEL_YAW: f64 = 0.005;
const SHARED_SCALE_SIGMA: f64 = 0.005;
const OWN_SCALE_SIGMA: f64 = 0.002;
/// The least, and a share of the elevation noise.
const TILT_SIGMA: (f64, f64) = (0.01, 0.55);

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Calibration(pub SVector<f64, CALIBRATION>);

impl Calibration {
    /// The covariance before any scan. The yaw errors of the first `radars` add up to zero, so the methods work in a
    /// frame whose forward is the radars' mean. An accelerometer could tell the rest, but too often tells it wrong.
    pub fn prior(config: &Config, radars: usize, has_scale: bool) -> CalibrationSquare {
        let mut covariance = CalibrationSquare::identity() * FIXED * FIXED;
        if config.registration.calibrate {
            let tilt = TILT_SIGMA.0.max(TILT_SIGMA.1 * config.radar.elevation_noise_deg.to_radians());
            let shared = MOUNT_YAW.powi(2) / radars as f64;
            let sigmas = [if has_scale { SHARED_SCALE_SIGMA } else { 0.0 }, tilt, (shared + WHEEL_YAW.powi(2)).sqrt()];
            covariance += SMatrix::from_diagonal(&SVector::from_fn(|i, _| {
                sigmas.get(i).unwrap_or(if i < OWN_SCALE { &MOUNT_YAW } else { &OWN_SCALE_SIGMA }).powi(2)
            }));
            covariance.view_mut((YAW, YAW), (radars, radars)).add_scalar_mut(-shared);
            covariance
                .view_mut((OWN_SCALE, OWN_SCALE), (radars, radars))
                .add_scalar_mut(-OWN_SCALE_SIGMA.powi(2) / radars as f64);
        }
        covariance
    }

    /// From the base frame to that working frame. Radars and wheels each say where forward is; this weighs the two.
    pub fn working_from_base(&self, radars: usize) -> Rotation {
        let shared = MOUNT_YAW.powi(2) / radars as f64;
        lie::exp(&(Vec3::z() * (self.0[CRAB] * shared / (shared + WHEEL_YAW.powi(2)))))
    }

    pub fn yaw(&self, radar: usize) -> f64 {
        self.0[YAW + radar]
    }

    /// Where the radar really looks, in its nominal frame.
    pub fn nominal_from_radar(&self, radar: usize) -> Pose {
        lie::pose(Vec3::zeros(), lie::exp(&(Vec3::z() * self.yaw(radar))))
    }

    /// The velocity in the direction that the wheels roll, with Jacobians as for `apparent_velocity`.
    pub fn rolling_velocity(&self, nominal: &Vec3) -> (Vec3, Mat3, SMatrix<f64, 3, CALIBRATION>) {
        let (mut shear, mut by_calibration) = (Mat3::identity(), SMatrix::<f64, 3, CALIBRATION>::zeros());
        (shear.m21, by_calibration[(1, CRAB)]) = (-self.0[CRAB], -nominal.x);
        (shear * nominal, shear, by_calibration)
    }

    /// v', ∂v'/∂v and ∂v'/∂calibration.
    pub fn apparent_velocity(&self, radar: usize, nominal: &Vec3) -> (Vec3, Mat3, SMatrix<f64, 3, CALIBRATION>) {
        let turn = lie::matrix(&self.nominal_from_radar(radar).rotation).transpose();
        let mut shear = Mat3::identity();
        shear.m31 = self.0[TILT];
        let (turned, gain) = (turn * nominal, 1.0 + self.0[SCALE] + self.0[OWN_SCALE + radar]);
        let mut by_calibration = SMatrix::<f64, 3, CALIBRATION>::zeros();
        by_calibration.set_column(SCALE, &(shear * turned));
        by_calibration.set_column(OWN_SCALE + radar, &(shear * turned));
        by_calibration.set_column(TILT, &(Vec3::z() * gain * turned.x));
        by_calibration.set_column(YAW + radar, &(shear * turned.cross(&Vec3::z()) * gain));
        (shear * turned * gain, shear * turn * gain, by_calibration)
    }
}
