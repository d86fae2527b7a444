//! Doppler ICP's state, with its motion and measurement models.
//!
//! Over a time T, with v, ω and their rates of change a and α in the base frame, and ω̄ = ω + ½ α T:
//! R' = R Exp(ω̄ T), p' = p + R Exp(½ ω̄ T) (v + ½ a T) T, v' = v + a T, ω' = ω + α T. Both a and α decay.

use fogline_core::lie::{self, exp, matrix, right_jacobian, skew};
use fogline_core::{Mat3, Pose, Rotation, Vec3};
use nalgebra::{DMatrix, SMatrix, SVector};

use crate::calibration::{CALIBRATION, CRAB, Calibration, YAW};

// Where each part lies in the error state: rotation, position, v, ω, a, α, and then the slow ones.
pub(super) const R: usize = 0;
pub(super) const P: usize = 3;
pub(super) const V: usize = 6;
pub(super) const W: usize = 9;
pub(super) const A: usize = 12;
pub(super) const B: usize = 15;
/// How far a wheeled vehicle's base frame lies ahead of its fixed axle, m.
pub(super) const PIVOT: usize = 18;

/// The false curvature, in rad/m, that small Doppler errors at the end of a lever suggest. It leaves the slow part
/// of the heading to the map.
pub(super) const VEER: usize = 19;
pub(super) const C: usize = 20;
pub(super) const STATES: usize = C + CALIBRATION;

/// The time constants of a and α, in seconds.
const ACCELERATION_S: f64 = 1.0;
const SPIN_S: f64 = 0.5;

#[derive(Clone, Copy)]
pub(super) struct State {
    pub rotation: Rotation,
    /// Everything else, at its place in the error state.
    pub rest: SVector<f64, STATES>,
}

impl State {
    pub fn block(&self, at: usize) -> Vec3 {
        self.rest.fixed_rows::<3>(at).into()
    }

    pub fn calibration(&self) -> Calibration {
        Calibration(self.rest.fixed_rows::<CALIBRATION>(C).into())
    }

    pub fn plus(&self, step: &[f64]) -> Self {
        let mut rest = self.rest + SVector::from_column_slice(step);
        rest.fixed_rows_mut::<3>(R).fill(0.0);
        Self { rotation: lie::turned(&self.rotation, &Vec3::from_column_slice(&step[R..R + 3])), rest }
    }

    /// The state `dt` later, and the transition of the first `PIVOT` errors; the others are constant.
    pub fn advanced(&self, dt: f64) -> (Self, SMatrix<f64, PIVOT, PIVOT>) {
        let (kept, spin_kept) = ((-dt / ACCELERATION_S).exp(), (-dt / SPIN_S).exp());
        let spin_gained = SPIN_S * (1.0 - spin_kept);
        let turn = (self.block(W) + self.block(B) * (0.5 * spin_gained)) * dt;
        let gained = ACCELERATION_S * (1.0 - kept);
        let travel = (self.block(V) + self.block(A) * (0.5 * gained)) * dt;
        let (rotation, half) = (matrix(&self.rotation), matrix(&exp(&(0.5 * turn))));
        let mut next = Self { rotation: lie::turned(&self.rotation, &turn), rest: self.rest };
        next.rest.fixed_rows_mut::<3>(P).copy_from(&(self.block(P) + rotation * half * travel));
        next.rest.fixed_rows_mut::<3>(V).copy_from(&(self.block(V) + self.block(A) * gained));
        next.rest.fixed_rows_mut::<3>(A).scale_mut(kept);
        next.rest.fixed_rows_mut::<3>(W).copy_from(&(self.block(W) + self.block(B) * spin_gained));
        next.rest.fixed_rows_mut::<3>(B).scale_mut(spin_kept);

        let mut transition = SMatrix::<f64, PIVOT, PIVOT>::identity();
        for (row, column, block) in [
            (R, R, matrix(&exp(&-turn))),
            (R, W, right_jacobian(&turn) * dt),
            (P, R, -rotation * skew(&(half * travel))),
            (P, V, rotation * half * dt),
            (P, W, -rotation * half * skew(&travel) * right_jacobian(&(0.5 * turn)) * (0.5 * dt)),
            (P, A, rotation * half * (0.5 * gained * dt)),
            (V, A, Mat3::identity() * gained),
            (A, A, Mat3::identity() * kept),
            (W, B, Mat3::identity() * spin_gained),
            (B, B, Mat3::identity() * spin_kept),
        ] {
            transition.fixed_view_mut::<3, 3>(row, column).copy_from(&block);
        }
        let by_spin = transition.fixed_view::<6, 3>(R, W) * (0.5 * spin_gained);
        transition.fixed_view_mut::<6, 3>(R, B).copy_from(&by_spin);
        (next, transition)
    }

    /// The velocity that a radar's Doppler should show.
    pub fn radar_velocity(&self, radar: usize, base_from_radar: &Pose) -> (Vec3, DMatrix<f64>) {
        let (back, lever) = (matrix(&base_from_radar.rotation).transpose(), base_from_radar.translation.vector);
        let veer = Vec3::z().cross(&lever);
        let forward = self.rest[V];
        let nominal = back * (self.block(V) + self.block(W).cross(&lever) + veer * (self.rest[VEER] * forward));
        let (velocity, by_nominal, by_calibration) = self.calibration().apparent_velocity(radar, &nominal);
        let mut jacobian = DMatrix::zeros(3, STATES);
        jacobian
            .fixed_view_mut::<3, 3>(0, V)
            .copy_from(&(by_nominal * back * (Mat3::identity() + veer * Vec3::x().transpose() * self.rest[VEER])));
        jacobian.fixed_view_mut::<3, 1>(0, VEER).copy_from(&(by_nominal * back * veer * forward));
        jacobian.fixed_view_mut::<3, 3>(0, W).copy_from(&(-by_nominal * back * skew(&lever)));
        jacobian.fixed_view_mut::<3, CALIBRATION>(0, C).copy_from(&by_calibration);
        (velocity, jacobian)
    }

    /// `odom_from_radar`, and the Jacobian of its rotation and translation, both in the radar frame.
    pub fn radar_pose(&self, radar: usize, base_from_nominal: &Pose) -> (Pose, DMatrix<f64>) {
        let base_from_radar = base_from_nominal * self.calibration().nominal_from_radar(radar);
        let back = matrix(&base_from_radar.rotation).transpose();
        let mut jacobian = DMatrix::zeros(6, STATES);
        jacobian.fixed_view_mut::<3, 3>(0, R).copy_from(&back);
        jacobian[(2, C + YAW + radar)] = 1.0;
        jacobian.fixed_view_mut::<3, 3>(3, R).copy_from(&(-back * skew(&base_from_radar.translation.vector)));
        jacobian.fixed_view_mut::<3, 3>(3, P).copy_from(&(back * matrix(&self.rotation).transpose()));
        (lie::pose(self.block(P), self.rotation) * base_from_radar, jacobian)
    }

    /// The sideways and vertical speed at the fixed axle.
    pub fn slip(&self) -> (SVector<f64, 2>, DMatrix<f64>) {
        let (yaw_rate, crab, speed) = (self.rest[W + 2], self.rest[C + CRAB], self.rest[V]);
        let pivot = self.rest[PIVOT];
        let mut jacobian = DMatrix::zeros(2, STATES);
        for (row, column, value) in [
            (0, V + 1, 1.0),
            (0, W + 2, -pivot),
            (0, PIVOT, -yaw_rate),
            (0, V, -crab),
            (0, C + CRAB, -speed),
            (1, V + 2, 1.0),
        ] {
            jacobian[(row, column)] = value;
        }
        ([self.rest[V + 1] - pivot * yaw_rate - crab * speed, self.rest[V + 2]].into(), jacobian)
    }
}

#[cfg(test)]
mod tests {
    use fogline_core::{Vec6, numeric::assert_jacobian};

    use super::*;

    fn state() -> State {
        let rest = SVector::from_fn(|i, _| (1.7 * i as f64).sin() * if i < C { 2.0 } else { 0.05 });
        State { rotation: exp(&Vec3::new(0.3, -0.5, 1.2)), rest }
    }

    fn fixed<const N: usize>(jacobian: &DMatrix<f64>) -> SMatrix<f64, N, STATES> {
        jacobian.fixed_view::<N, STATES>(0, 0).into()
    }

    #[test]
    fn transition_matches_finite_differences() {
        let (next, transition) = state().advanced(0.2);
        assert_jacobian(&transition, |step| {
            let moved = state().plus(step.resize_vertically(STATES, 0.0).as_slice()).advanced(0.2).0;
            let mut error: SVector<f64, PIVOT> = (moved.rest - next.rest).fixed_rows::<PIVOT>(0).into();
            error.fixed_rows_mut::<3>(R).copy_from(&lie::log(&(next.rotation.inverse() * moved.rotation)));
            error
        });
    }

    #[test]
    fn measurements_match_finite_differences() {
        let mount = Pose::new(Vec3::new(3.0, -0.7, 0.5), Vec3::new(0.1, 0.2, -0.9));
        let at = |step: &SVector<f64, STATES>| state().plus(step.as_slice());
        assert_jacobian(&fixed(&state().radar_velocity(1, &mount).1), |step| at(step).radar_velocity(1, &mount).0);
        assert_jacobian(&fixed(&state().slip().1), |step| at(step).slip().0);
        let (pose, jacobian) = state().radar_pose(1, &mount);
        assert_jacobian(&fixed(&jacobian), |step| {
            let change = pose.inverse() * at(step).radar_pose(1, &mount).0;
            Vec6::from_iterator(lie::log(&change.rotation).iter().chain(&change.translation.vector).copied())
        });
    }
}
