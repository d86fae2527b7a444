//! The velocity of a frame on the vehicle, some time T after a state, in that frame's axes:
//!
//! v_frame = R_frame_imu (ΔRᵀ (Rᵀ (v + g T) + Δv) + ω × lever).
//!
//! A Doppler residual is linear in this, so all of a scan's weighted residuals enter as one 3 × 3 block.

use fogline_core::imu_delta::ImuDelta;
use fogline_core::lie::{self, matrix, skew};
use fogline_core::messages::ImuMotion;
use fogline_core::{GRAVITY, Mat3, Pose, Vec3};
use nalgebra::SMatrix;

use crate::calibration::{CALIBRATION, Calibration};
use crate::vgc::state::{BIAS, ROTATION, STATE, State, VELOCITY};

/// Which part of the calibration applies to a frame.
#[derive(Clone, Copy)]
pub(in crate::vgc) enum Kind {
    Base,
    Axle,
    Radar(usize),
}

/// A frame on the vehicle at one scan's time, reached from the newest state by an IMU delta.
#[derive(Clone)]
pub(in crate::vgc) struct Viewpoint {
    delta: ImuDelta,
    /// Corrected once and for all. Left to depend on the bias, it would read every small Doppler error of a radar
    /// on a long lever as gyro bias.
    pub rate_imu: Vec3,
    imu_from_frame: Pose,
    kind: Kind,
    /// What the IMU's noise since the state adds to the velocity's covariance.
    pub noise: Mat3,
}

impl Viewpoint {
    pub fn new(delta: &ImuDelta, imu: &ImuMotion, base_from_frame: &Pose, kind: Kind) -> Self {
        let imu_from_frame = imu.base_from_imu.inverse() * base_from_frame;
        let back = matrix(&imu_from_frame.rotation).transpose();
        let (by_delta, by_gyro) =
            (back * matrix(&delta.rotation).transpose(), back * skew(&imu_from_frame.translation.vector));
        let noise = by_delta * delta.covariance.fixed_view::<3, 3>(6, 6) * by_delta.transpose()
            + by_gyro * Mat3::from_diagonal(&imu.gyro_variance) * by_gyro.transpose();
        Self {
            delta: delta.clone(),
            rate_imu: imu.gyro_imu - delta.bias.fixed_rows::<3>(0),
            imu_from_frame,
            kind,
            noise,
        }
    }

    /// `odom_from_frame`.
    pub fn pose(&self, state: &State, calibration: &Calibration) -> Pose {
        let nav = self.delta.with_bias(&state.bias).predict(&state.nav);
        let error =
            if let Kind::Radar(radar) = self.kind { calibration.nominal_from_radar(radar) } else { Pose::identity() };
        lie::pose(nav.position, nav.rotation) * self.imu_from_frame * error
    }

    /// The velocity, and its Jacobians by the state and by the calibration.
    pub fn velocity(
        &self,
        state: &State,
        calibration: &Calibration,
    ) -> (Vec3, SMatrix<f64, 3, STATE>, SMatrix<f64, 3, CALIBRATION>) {
        let delta = self.delta.with_bias(&state.bias);
        let (back, delta_back) = (matrix(&state.nav.rotation).transpose(), matrix(&delta.rotation).transpose());
        let lever = self.imu_from_frame.translation.vector;
        let falling = back * (state.nav.velocity + GRAVITY * delta.duration_s);
        let velocity_imu = delta_back * (falling + delta.velocity);

        let by_bias = delta_back * delta.bias_jacobian.fixed_rows::<3>(6)
            + skew(&velocity_imu) * delta.bias_jacobian.fixed_rows::<3>(0);

        let mut by_state = SMatrix::<f64, 3, STATE>::zeros();
        by_state.fixed_columns_mut::<3>(ROTATION).copy_from(&(delta_back * skew(&falling)));
        by_state.fixed_columns_mut::<3>(VELOCITY).copy_from(&(delta_back * back));
        by_state.fixed_columns_mut::<6>(BIAS).copy_from(&by_bias);

        let frame_from_imu = matrix(&self.imu_from_frame.rotation).transpose();
        let nominal = frame_from_imu * (velocity_imu + self.rate_imu.cross(&lever));
        let (velocity, by_nominal, by_calibration) = match self.kind {
            Kind::Axle => calibration.rolling_velocity(&nominal),
            Kind::Radar(radar) => calibration.apparent_velocity(radar, &nominal),
            Kind::Base => (nominal, Mat3::identity(), SMatrix::zeros()),
        };

        (velocity, by_nominal * frame_from_imu * by_state, by_calibration)
    }
}

#[cfg(test)]
mod tests {
    use fogline_core::{Vec6, numeric::assert_jacobian};
    use nalgebra::SVector;

    use super::*;

    #[test]
    fn jacobians_match_finite_differences() {
        let gyro_imu = Vec3::new(0.5, -0.8, 0.3);
        let delta = ImuDelta::step(&gyro_imu, &Vec3::new(1.0, 2.0, 9.0), 0.3, &Vec6::zeros());
        let base_from_imu = Pose::new(Vec3::new(1.0, 0.2, 0.4), Vec3::new(2.9, 0.3, 0.0));
        let imu = ImuMotion {
            base_from_imu,
            delta: delta.clone(),
            gyro_imu,
            gyro_variance: Vec3::zeros(),
            has_accel: true,
            track: vec![],
        };
        let (state, calibration) = (State::example(1.0), Calibration(SVector::from_fn(|i, _| 0.05 * (i as f64).cos())));
        for kind in [Kind::Base, Kind::Axle, Kind::Radar(2)] {
            let frame =
                Viewpoint::new(&delta, &imu, &Pose::new(Vec3::new(3.0, -0.7, 0.5), Vec3::new(0.1, 0.2, -0.9)), kind);

            let (_, by_state, by_calibration) = frame.velocity(&state, &calibration);
            assert_jacobian(&by_state, |step| frame.velocity(&state.plus(step), &calibration).0);
            assert_jacobian(&by_calibration, |step| frame.velocity(&state, &Calibration(calibration.0 + step)).0);
        }
    }
}
