//! The error-state Kalman filter behind Doppler ICP.

use fogline_core::doppler::{VelocityFit, slip_variance};
use fogline_core::kalman::{self, Evidence};
use fogline_core::lie::{self, matrix};
use fogline_core::messages::{LabelledScan, Scan, Twist};
use fogline_core::numeric::median;
use fogline_core::{Mat3, Mat6, Pose, Vec3};
use nalgebra::{DMatrix, DVector, SVector};

use super::state::{A, B, C, P, PIVOT, R, STATES, State, V, VEER, W};
use crate::calibration::{CALIBRATION, Calibration, CalibrationSquare, SCALE};
use crate::drift::{DriftRate, ERRORS_LAST_S};

/// A vehicle whose no-slip rule is broken by this χ² is skidding, or has wheels that roll sideways.
const SLIP_GATE: f64 = 12.0;
/// The share of the sideways slip's variance that pivot, crab and veer leave unexplained.
const SLIP_LEFT: f64 = 0.1;
/// A jolt changes the velocity by more than both: m/s, and standard deviations.
const JOLT: (f64, f64) = (0.3, 3.0);
const PIVOT_SIGMA_M: f64 = 0.2;

/// Veer's standard deviation, and the distance in metres over which it changes.
const VEER_MODEL: (f64, f64) = (1e-3, 300.0);
/// The map shifts as it is rebuilt: m/√s and rad/√s.
const MAP_WALK: (f64, f64) = (0.005, 5e-4);
/// The noise density of α, rad/s²/√s.
const SPIN_NOISE: f64 = 0.5;
/// 2D radars take raised targets for level ones, and so read speeds low by about this share. It is not estimated.
const PLANAR_SCALE_ERROR: f64 = 0.0015;
/// The least noise density of a free rig's rates, rad/s/√s.
const MIN_AGILITY: f64 = 0.2;

pub(super) struct MotionFilter {
    state: State,
    covariance: DMatrix<f64>,
    /// While every radar is 2D, height, roll and pitch have no variance and so never change.
    planar: bool,
    /// For a rig that is not on the ground: how fast its rates have been changing, in rad²/s³.
    agility_squared: f64,
    last_dt: f64,
    /// The last scan's Doppler velocity was far from the prediction.
    was_far: bool,
}

impl MotionFilter {
    pub fn new(ahead: &[&LabelledScan], odom_from_base: &Pose, calibration: &CalibrationSquare) -> Self {
        let last = ahead[ahead.len() - 1];
        let mut state = State { rotation: odom_from_base.rotation, rest: SVector::zeros() };
        state.rest.fixed_rows_mut::<3>(P).copy_from(&odom_from_base.translation.vector);
        state.rest.fixed_rows_mut::<6>(V).copy_from(&median(ahead.iter().map(|scan| scan.twist.value)));
        let planar = ahead.iter().all(|scan| scan.scan.planar);
        let (linear, angular) = free_axes(planar);
        let mut sigmas = DVector::zeros(STATES);
        // One radar far from the base frame's origin leaves some of its velocity unknown.
        let unknown = Vec3::from_fn(|axis, _| if last.twist.is_observable(axis) { 0.3 } else { 20.0 });
        sigmas.fixed_rows_mut::<3>(V).copy_from(&linear.component_mul(&unknown));
        sigmas.fixed_rows_mut::<3>(W).copy_from(&angular.component_mul(&Vec3::new(0.1, 0.1, 0.3)));
        sigmas.fixed_rows_mut::<3>(A).copy_from(&linear);
        sigmas.fixed_rows_mut::<3>(B).copy_from(&(angular * 0.2));
        sigmas[PIVOT] = PIVOT_SIGMA_M;

        sigmas[VEER] = VEER_MODEL.0;
        let mut covariance = DMatrix::from_diagonal(&sigmas.component_mul(&sigmas));

        covariance.fixed_view_mut::<CALIBRATION, CALIBRATION>(C, C).copy_from(calibration);
        Self { state, covariance, planar, agility_squared: 1.0, last_dt: 0.0, was_far: false }
    }

    pub fn pose(&self) -> Pose {
        lie::pose(self.state.block(P), self.state.rotation)
    }

    pub fn calibration(&self) -> Calibration {
        self.state.calibration()
    }

    pub fn predict(&mut self, scan: &Scan, dt: f64) {
        self.planar &= scan.planar;
        self.last_dt = dt;
        let (next, transition) = self.state.advanced(dt);
        self.state = next;
        kalman::propagate(&mut self.covariance, &transition);
        self.add_process_noise(scan.wheeled || self.planar, dt);
        if scan.wheeled {
            self.hold_to_road(dt);
        }
    }

    fn add_process_noise(&mut self, on_ground: bool, dt: f64) {
        let (linear, angular) = free_axes(self.planar);
        // Noise densities of velocity, rates and acceleration.
        let (velocity, rates, jerk) = match on_ground {
            true => (Vec3::new(0.1, 0.1, 0.2), Vec3::new(0.1, 0.1, 0.005), 1.0),
            false => (Vec3::repeat(0.7), Vec3::repeat(self.agility_squared.sqrt().max(MIN_AGILITY)), 2.0),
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
        add(B, B, squared(Vec3::repeat(SPIN_NOISE), &angular) * dt);

        add(P, P, squared(Vec3::repeat(MAP_WALK.0), &linear) * dt);
        add(R, R, squared(Vec3::repeat(MAP_WALK.1), &angular) * dt);
        let kept = (-dt * self.state.block(V).norm() / VEER_MODEL.1).exp();
        self.state.rest[VEER] *= kept;
        self.covariance.row_mut(VEER).scale_mut(kept);
        self.covariance.column_mut(VEER).scale_mut(kept);
        self.covariance[(VEER, VEER)] += VEER_MODEL.0.powi(2) * (1.0 - kept * kept);
    }

    fn hold_to_road(&mut self, dt: f64) {
        let (slip, jacobian) = self.state.slip();
        let mut variance = SVector::from(slip_variance(self.state.rest[V], self.state.rest[W + 2], dt));
        variance.x *= SLIP_LEFT;
        if slip.x.powi(2) > SLIP_GATE * (variance.x + kalman::project::<2>(&self.covariance, &jacobian).m11) {
            variance.x = f64::INFINITY;
        }
        self.update(&jacobian, &Evidence::independent(&-slip, &variance));
    }

    fn update<const N: usize>(&mut self, jacobian: &DMatrix<f64>, evidence: &Evidence<N>) {
        self.state = self.state.plus(kalman::update(&mut self.covariance, jacobian, evidence).as_slice());
    }

    /// A jolt, such as an emergency stop, is far outside the motion model. The Doppler stage has already told it from
    /// traffic, so the filter makes room for the change.
    pub fn allow_for(&mut self, scan: &Scan, velocity_radar: &Vec3) {
        let (predicted, covariance) = self.radar_velocity(scan);
        let gap = (velocity_radar - predicted).xy().push(0.0);
        let is_far = gap.norm_squared() > JOLT.0.powi(2) + JOLT.1.powi(2) * covariance.fixed_view::<2, 2>(0, 0).trace();
        // One scan alone may be wrong.
        if std::mem::replace(&mut self.was_far, is_far) && is_far {
            let gap = (scan.base_from_radar.rotation * gap).component_mul(&free_axes(self.planar).0);
            let mut change = DVector::zeros(STATES);
            change.fixed_rows_mut::<3>(V).copy_from(&gap);
            self.covariance.ger(1.0, &change, &change, 1.0);
            change.fixed_rows_mut::<3>(A).copy_from(&(gap / self.last_dt.max(0.1)));
            change.fixed_rows_mut::<3>(P).copy_from(&(self.state.rotation * gap * (0.5 * self.last_dt)));
            self.covariance.ger(1.0, &change, &change, 1.0);
        }
    }

    pub fn radar_velocity(&self, scan: &Scan) -> (Vec3, Mat3) {
        let (velocity, jacobian) = self.state.radar_velocity(scan.radar, &scan.base_from_radar);
        (velocity, kalman::project(&self.covariance, &jacobian))
    }

    pub fn update_velocity(&mut self, scan: &Scan, fit: &VelocityFit) {
        let (velocity, jacobian) = self.state.radar_velocity(scan.radar, &scan.base_from_radar);
        self.update(&jacobian, &fit.evidence_about(&velocity));
    }

    pub fn radar_pose(&self, scan: &Scan) -> (Pose, Mat6) {
        let (pose, jacobian) = self.state.radar_pose(scan.radar, &scan.base_from_radar);
        (pose, kalman::project(&self.covariance, &jacobian))
    }

    pub fn update_pose(&mut self, scan: &Scan, evidence: &Evidence<6>) {
        let rates = self.state.block(W);
        self.update(&self.state.radar_pose(scan.radar, &scan.base_from_radar).1, evidence);
        self.agility_squared += ((self.state.block(W) - rates).norm_squared() - self.agility_squared * self.last_dt)
            / self.last_dt.max(1.0);
    }

    pub fn twist(&self) -> Twist {
        let mut twist = Twist {
            value: self.state.rest.fixed_rows::<6>(V).into(),
            covariance: self.covariance.fixed_view::<6, 6>(V, V).into(),
        };
        if self.planar {
            (2..5).for_each(|component| twist.mark_unobservable(component));
            let along = twist.linear().fixed_resize::<6, 1>(0.0) * PLANAR_SCALE_ERROR;
            twist.covariance += along * along.transpose();
        }
        twist
    }

    pub fn drift_rate(&self) -> DriftRate {
        let speed = self.state.block(V).norm();
        let variances = |at: usize| self.covariance.fixed_view::<3, 3>(at, at).diagonal();
        let scale_variance =
            if self.planar { PLANAR_SCALE_ERROR.powi(2) } else { self.covariance[(C + SCALE, C + SCALE)] };
        let scale = Vec3::x() * (speed * speed * scale_variance * ERRORS_LAST_S);
        DriftRate { position: variances(P) + scale, rotation: variances(R) * 0.5, tilt: None }
    }
}

/// Ones for the linear and the angular axes that can move.
fn free_axes(planar: bool) -> (Vec3, Vec3) {
    if planar { (Vec3::new(1.0, 1.0, 0.0), Vec3::z()) } else { (Vec3::repeat(1.0), Vec3::repeat(1.0)) }
}
