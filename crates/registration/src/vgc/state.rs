//! One state of the window.

use fogline_core::imu_delta::NavState;
use fogline_core::{Mat3, Vec3, Vec6, lie};
use nalgebra::SVector;

/// Errors are ordered rotation (in the IMU frame), position, velocity, gyro bias, accelerometer bias.
pub(super) const STATE: usize = 15;
pub(super) const ROTATION: usize = 0;
pub(super) const POSITION: usize = 3;
pub(super) const VELOCITY: usize = 6;
pub(super) const BIAS: usize = 9;

#[derive(Clone, Copy, Debug)]
pub(super) struct State {
    pub nav: NavState,
    pub bias: Vec6,
}

impl State {
    pub fn plus(&self, step: &SVector<f64, STATE>) -> Self {
        let nav = NavState {
            rotation: lie::turned(&self.nav.rotation, &step.fixed_rows::<3>(ROTATION).into()),
            position: self.nav.position + step.fixed_rows::<3>(POSITION),
            velocity: self.nav.velocity + step.fixed_rows::<3>(VELOCITY),
        };
        Self { nav, bias: self.bias + step.fixed_rows::<6>(BIAS) }
    }

    pub fn minus(&self, origin: &Self) -> SVector<f64, STATE> {
        let turn = lie::log(&(origin.nav.rotation.inverse() * self.nav.rotation));
        let parts = [turn, self.nav.position - origin.nav.position, self.nav.velocity - origin.nav.velocity];
        SVector::from_iterator(parts.iter().flatten().chain(&(self.bias - origin.bias)).copied())
    }

    /// Projects a rotation error on roll and pitch.
    pub fn across_gravity(&self) -> Mat3 {
        let up = self.nav.rotation.inverse() * Vec3::z();
        Mat3::identity() - up * up.transpose()
    }

    /// Far from the identity, where sign errors show.
    #[cfg(test)]
    pub fn example(seed: f64) -> Self {
        let zero = Vec3::zeros();
        let origin = Self {
            nav: NavState { rotation: Default::default(), position: zero, velocity: zero },
            bias: Vec6::zeros(),
        };
        origin.plus(&SVector::from_fn(|i, _| (seed + 2.3 * i as f64).sin() * if i < BIAS { 1.2 } else { 0.1 }))
    }
}
