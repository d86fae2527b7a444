//! The error-state Kalman filter behind Doppler ICP.
//!
//! R' = R Exp(ω T), p' = p + R Exp(½ ω T) (v + ½ a T) T, v' = v + a T, with v, ω and a in the base frame.
//! A wheeled vehicle also obeys vy = pivot · ωz, where `pivot` is how far its base frame lies ahead of the fixed axle.

use fogline_core::doppler::{VelocityFit, slip_variance};
use fogline_core::kalman::{self, Evidence};
use fogline_core::lie::{self, exp, matrix, right_jacobian, skew};
use fogline_core::messages::{LabelledScan, Scan, Twist};
use fogline_core::{Mat3, Mat6, Pose, Rotation, Vec3};
use nalgebra::{DMatrix, DVector, SMatrix, SVector};

use crate::calibration::{CALIBRATION, Calibration, SCALE, YAW};
use crate::drift::DriftRate;
use crate::knob;

const R: usize = 0;
const P: usize = 3;
const V: usize = 6;
const W: usize = 9;
const A: usize = 12;
const PIVOT: usize = 15;
const C: usize = 16;
const STATES: usize = C + CALIBRATION;

/// Acceleration decays with this time constant, in seconds.
const ACCELERATION_S: f64 = 1.0;
/// A vehicle whose no-slip rule is broken by this χ² is skidding, or has wheels that roll sideways.
const SLIP_GATE: f64 = 12.0;

#[derive(Clone, Copy)]
struct State {
    rotation: Rotation,
    /// Everything else, at its place in the error state.
    rest: SVector<f64, STATES>,
}

impl State {
    fn block(&self, at: usize) -> Vec3 {
        self.rest.fixed_rows::<3>(at).into()
    }

    fn calibration(&self) -> Calibration {
        Calibration(self.rest.fixed_rows::<CALIBRATION>(C).into())
    }

    fn plus(&self, step: &[f64]) -> Self {
        let mut rest = self.rest + SVector::from_column_slice(step);
        rest.fixed_rows_mut::<3>(R).fill(0.0);
        Self { rotation: lie::turned(&self.rotation, &Vec3::from_column_slice(&step[R..R + 3])), rest }
    }

    /// The state `dt` later, and the transition of the first `PIVOT` errors; the others are constant.
    fn advanced(&self, dt: f64) -> (Self, SMatrix<f64, PIVOT, PIVOT>) {
        let (turn, kept) = (self.block(W) * dt, (-dt / ACCELERATION_S).exp());
        let gained = ACCELERATION_S * (1.0 - kept);
        let travel = (self.block(V) + self.block(A) * (0.5 * gained)) * dt;
        let (rotation, half) = (matrix(&self.rotation), matrix(&exp(&(0.5 * turn))));
        let mut next = Self { rotation: lie::turned(&self.rotation, &turn), rest: self.rest };
        next.rest.fixed_rows_mut::<3>(P).copy_from(&(self.block(P) + rotation * half * travel));
        next.rest.fixed_rows_mut::<3>(V).copy_from(&(self.block(V) + self.block(A) * gained));
        next.rest.fixed_rows_mut::<3>(A).scale_mut(kept);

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
        ] {
            transition.fixed_view_mut::<3, 3>(row, column).copy_from(&block);
        }
        (next, transition)
    }

    /// The velocity that a radar's Doppler should show.
    fn radar_velocity(&self, radar: usize, base_from_radar: &Pose) -> (Vec3, DMatrix<f64>) {
        let (back, lever) = (matrix(&base_from_radar.rotation).transpose(), base_from_radar.translation.vector);
        let nominal = back * (self.block(V) + self.block(W).cross(&lever));
        let (velocity, by_nominal, by_calibration) = self.calibration().apparent_velocity(radar, &nominal);
        let mut jacobian = DMatrix::zeros(3, STATES);
        jacobian.fixed_view_mut::<3, 3>(0, V).copy_from(&(by_nominal * back));
        jacobian.fixed_view_mut::<3, 3>(0, W).copy_from(&(-by_nominal * back * skew(&lever)));
        jacobian.fixed_view_mut::<3, CALIBRATION>(0, C).copy_from(&by_calibration);
        (velocity, jacobian)
    }

    /// `odom_from_radar`, and the Jacobian of its rotation and translation, both in the radar frame.
    fn radar_pose(&self, radar: usize, base_from_nominal: &Pose) -> (Pose, DMatrix<f64>) {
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
    fn slip(&self) -> (SVector<f64, 2>, DMatrix<f64>) {
        let (pivot, yaw_rate) = (self.rest[PIVOT], self.rest[W + 2]);
        let mut jacobian = DMatrix::zeros(2, STATES);
        for (row, column, value) in [(0, V + 1, 1.0), (0, W + 2, -pivot), (0, PIVOT, -yaw_rate), (1, V + 2, 1.0)] {
            jacobian[(row, column)] = value;
        }
        ([self.rest[V + 1] - pivot * yaw_rate, self.rest[V + 2]].into(), jacobian)
    }
}

pub(super) struct MotionFilter {
    state: State,
    covariance: DMatrix<f64>,
    /// While every radar is 2D, height, roll and pitch have no variance and so never change.
    planar: bool,
}

impl MotionFilter {
    pub fn new(first: &LabelledScan, odom_from_base: &Pose, calibrates: bool) -> Self {
        let mut state = State { rotation: odom_from_base.rotation, rest: SVector::zeros() };
        state.rest.fixed_rows_mut::<3>(P).copy_from(&odom_from_base.translation.vector);
        state.rest.fixed_rows_mut::<6>(V).copy_from(&first.twist.value);
        let planar = first.scan.planar;
        let (linear, angular) = free_axes(planar);
        let mut sigmas = DVector::zeros(STATES);
        // One radar far from the base frame's origin leaves some of its velocity unknown.
        let unknown = Vec3::from_fn(|axis, _| if first.twist.is_observable(axis) { 1.0 } else { 20.0 });
        sigmas.fixed_rows_mut::<3>(V).copy_from(&linear.component_mul(&unknown));
        sigmas.fixed_rows_mut::<3>(W).copy_from(&angular.component_mul(&Vec3::new(0.1, 0.1, 0.3)));
        sigmas.fixed_rows_mut::<3>(A).copy_from(&linear);
        sigmas[PIVOT] = knob("pivot", 0.2);
        sigmas.fixed_rows_mut::<CALIBRATION>(C).copy_from(&Calibration::prior_sigmas(calibrates, &first.scan));
        Self { state, covariance: DMatrix::from_diagonal(&sigmas.component_mul(&sigmas)), planar }
    }

    pub fn pose(&self) -> Pose {
        lie::pose(self.state.block(P), self.state.rotation)
    }

    pub fn predict(&mut self, scan: &Scan, dt: f64) {
        self.planar &= scan.planar;
        let (next, transition) = self.state.advanced(dt);
        self.state = next;
        let rows = transition * self.covariance.fixed_view::<PIVOT, STATES>(0, 0);
        self.covariance.fixed_view_mut::<PIVOT, STATES>(0, 0).copy_from(&rows);
        let columns = self.covariance.fixed_view::<STATES, PIVOT>(0, 0) * transition.transpose();
        self.covariance.fixed_view_mut::<STATES, PIVOT>(0, 0).copy_from(&columns);
        self.add_process_noise(scan.wheeled || self.planar, dt);
        if scan.wheeled {
            self.hold_to_road(dt);
        }
    }

    fn add_process_noise(&mut self, on_ground: bool, dt: f64) {
        let (linear, angular) = free_axes(self.planar);
        // Noise densities of velocity, rates and acceleration.
        let (velocity, rates, jerk) = match on_ground {
            true => (
                Vec3::new(knob("qv", 0.1), knob("qvy", 0.1), 0.2),
                Vec3::new(0.1, 0.1, knob("qw", 0.1)),
                knob("qa", 1.0),
            ),
            false => (Vec3::repeat(knob("fv", 0.5)), Vec3::repeat(knob("fw", 0.3)), 2.0),
        };
        let squared = |density: Vec3, free: &Vec3| Mat3::from_diagonal(&density.component_mul(free).map(|d| d * d));
        let mut add = |row: usize, column: usize, block: Mat3| {
            let mut view = self.covariance.fixed_view_mut::<3, 3>(row, column);
            view += block;
        };
        let rotation = matrix(&self.state.rotation);
        for (integral, rate, turn, noise) in
            [(P, V, rotation, squared(velocity, &linear)), (R, W, Mat3::identity(), squared(rates, &angular))]
        {
            add(rate, rate, noise * dt);
            add(integral, rate, turn * noise * (dt * dt / 2.0));
            add(rate, integral, noise * turn.transpose() * (dt * dt / 2.0));
            add(integral, integral, turn * noise * turn.transpose() * (dt.powi(3) / 3.0));
        }
        add(A, A, squared(Vec3::repeat(jerk), &linear) * dt);
        // The map itself shifts as it is rebuilt.
        add(P, P, squared(Vec3::repeat(knob("qp", 0.02)), &linear) * dt);
        add(R, R, squared(Vec3::repeat(knob("qr", 5e-4)), &angular) * dt);
    }

    fn hold_to_road(&mut self, dt: f64) {
        let (slip, jacobian) = self.state.slip();
        let mut variance =
            SVector::from(slip_variance(self.state.rest[V], self.state.rest[W + 2], dt)) * knob("slip", 1.0);
        if slip.x.powi(2) > SLIP_GATE * (variance.x + kalman::project::<2>(&self.covariance, &jacobian).m11) {
            variance.x = f64::INFINITY;
        }
        self.update(&jacobian, &Evidence::independent(&-slip, &variance));
    }

    fn update<const N: usize>(&mut self, jacobian: &DMatrix<f64>, evidence: &Evidence<N>) {
        self.state = self.state.plus(kalman::update(&mut self.covariance, jacobian, evidence).as_slice());
    }

    pub fn radar_velocity(&self, scan: &Scan) -> (Vec3, Mat3) {
        let (velocity, jacobian) = self.state.radar_velocity(scan.radar, &scan.base_from_radar);
        (velocity, kalman::project(&self.covariance, &jacobian))
    }

    pub fn update_velocity(&mut self, scan: &Scan, fit: &VelocityFit) {
        let (velocity, jacobian) = self.state.radar_velocity(scan.radar, &scan.base_from_radar);
        self.update(&jacobian, &fit.evidence_about(&velocity).blurred(&(Mat3::identity() * knob("bvel", 0.0).powi(2))));
    }

    pub fn radar_pose(&self, scan: &Scan) -> (Pose, Mat6) {
        let (pose, jacobian) = self.state.radar_pose(scan.radar, &scan.base_from_radar);
        (pose, kalman::project(&self.covariance, &jacobian))
    }

    pub fn update_pose(&mut self, scan: &Scan, evidence: &Evidence<6>) {
        self.update(&self.state.radar_pose(scan.radar, &scan.base_from_radar).1, evidence);
        if scan.sequence % 200 == 0 && knob("dbg", 0.0) > 0.0 {
            eprintln!("{:.4}", self.state.rest.rows(PIVOT, 8).transpose());
        } // KNOB
    }

    pub fn twist(&self) -> Twist {
        let mut twist = Twist {
            value: self.state.rest.fixed_rows::<6>(V).into(),
            covariance: self.covariance.fixed_view::<6, 6>(V, V).into(),
        };
        if self.planar {
            (2..5).for_each(|component| twist.mark_unobservable(component));
        }
        twist
    }

    pub fn drift_rate(&self) -> DriftRate {
        let speed = self.state.block(V).norm();
        let variances = |at: usize| self.covariance.fixed_view::<3, 3>(at, at).diagonal();
        let scale = Vec3::x() * (speed * speed * self.covariance[(C + SCALE, C + SCALE)] * 20.0);
        DriftRate { position: variances(P) + scale, rotation: variances(R) * 0.5, tilt: None }
    }
}

/// Ones for the linear and the angular axes that can move.
fn free_axes(planar: bool) -> (Vec3, Vec3) {
    if planar { (Vec3::new(1.0, 1.0, 0.0), Vec3::z()) } else { (Vec3::repeat(1.0), Vec3::repeat(1.0)) }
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
