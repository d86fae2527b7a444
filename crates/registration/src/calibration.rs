//! The small sensor errors that both methods estimate as they go.
//!
//! A radar that moves at v in its nominal frame shows v' = (1 + scale) T Rz(yaw)ᵀ v in its Doppler. `yaw` is that
//! radar's mount error and also turns its points. T adds tilt · vx to vz: the bias of poorly measured elevations.

use fogline_core::messages::{MAX_RADARS, Scan};
use fogline_core::{Mat3, Pose, Vec3, lie};
use nalgebra::{SMatrix, SVector};

pub(crate) const CALIBRATION: usize = YAW + MAX_RADARS;
pub(crate) const SCALE: usize = 0;
const TILT: usize = 1;
pub(crate) const YAW: usize = 2;

/// The standard deviation of a value that is not estimated.
const FIXED: f64 = 1e-6;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Calibration(pub SVector<f64, CALIBRATION>);

impl Calibration {
    pub fn prior_sigmas(is_estimated: bool, first: &Scan) -> SVector<f64, CALIBRATION> {
        SVector::from_fn(|index, _| match index {
            _ if !is_estimated => FIXED,
            SCALE => crate::knob("scale", 0.005),
            TILT => crate::knob("tilt", 0.01),
            // Without wheels nothing but the first radar says where forward is.
            YAW if !first.wheeled => FIXED,
            _ => crate::knob("yaw", 0.01),
        })
    }

    pub fn yaw(&self, radar: usize) -> f64 {
        self.0[YAW + radar]
    }

    /// Where the radar really looks, in its nominal frame.
    pub fn nominal_from_radar(&self, radar: usize) -> Pose {
        lie::pose(Vec3::zeros(), lie::exp(&(Vec3::z() * self.yaw(radar))))
    }

    /// v', ∂v'/∂v and ∂v'/∂calibration.
    pub fn apparent_velocity(&self, radar: usize, nominal: &Vec3) -> (Vec3, Mat3, SMatrix<f64, 3, CALIBRATION>) {
        let turn = lie::matrix(&self.nominal_from_radar(radar).rotation).transpose();
        let mut shear = Mat3::identity();
        shear.m31 = self.0[TILT];
        let (turned, gain) = (turn * nominal, 1.0 + self.0[SCALE]);
        let mut by_calibration = SMatrix::<f64, 3, CALIBRATION>::zeros();
        by_calibration.set_column(SCALE, &(shear * turned));
        by_calibration.set_column(TILT, &(Vec3::z() * gain * turned.x));
        by_calibration.set_column(YAW + radar, &(shear * turned.cross(&Vec3::z()) * gain));
        (shear * turned * gain, shear * turn * gain, by_calibration)
    }
}
