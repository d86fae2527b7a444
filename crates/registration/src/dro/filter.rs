//! The radar's planar state from sweep to sweep, with its covariance against the local map.

use fogline_core::config::Config;
use fogline_core::kalman::Evidence;
use fogline_core::lie::left_of;
use fogline_core::messages::Twist;
use fogline_core::sweep::Vec2;
use fogline_core::{Pose, Vec3, lie};
use nalgebra::{Matrix2, Rotation2, SMatrix};

use super::motion::{ACCELERATION, GYRO_BIAS, Gyro, HEADING, LATERAL_BIAS, RATE, SPIN, STATES, Square, State, VX, X};
use super::solver::Solution;
use crate::drift::{DriftRate, ERRORS_LAST_S};

/// Noise densities of the velocity, m/s/√s, and of the rate, rad/s/√s.
const AGILITY: (f64, f64) = (0.15, 0.04);
/// The standard deviations of the acceleration, m/s², and of the spin, rad/s², and how long both last, in seconds.
const MANOEUVRE: (f64, f64, f64) = (0.8, 0.22, 1.5);
/// The map shifts as it is blended: m/√s and rad/√s.
const MAP_WALK: (f64, f64) = (0.005, 2e-4);
/// What a sweep's errors have in common, so that their scatter does not show it, for each part of the state.
const SHARED_ERROR: [f64; STATES] = [0.004, 0.004, 2e-4, 0.045, 0.05, 0.008, 2e-3, 0.0, 0.0, 0.0];
/// The lateral bias at the start, m/s, and its walk, m/s/√s.
const LATERAL_MODEL: (f64, f64) = (0.1, 0.003);

#[derive(Clone)]
pub(super) struct SweepFilter {
    pub state: State,
    pub covariance: Square,
    gyro_bias_walk: f64,
    /// Of the radar above the odom frame.
    height: f64,
}

impl SweepFilter {
    pub fn new(config: &Config, odom_from_radar: &Pose) -> Self {
        let place = odom_from_radar.translation.vector;
        let state = place.xy().push(lie::heading(&odom_from_radar.rotation)).fixed_resize(0.0);
        let sigmas = State::from([
            1e-4,
            1e-4,
            1e-5,
            0.0,
            0.0,
            0.0,
            config.imu.gyro_bias,
            LATERAL_MODEL.0,
            MANOEUVRE.0,
            MANOEUVRE.1,
        ]);
        let covariance = Square::from_diagonal(&sigmas.component_mul(&sigmas));
        Self { state, covariance, gyro_bias_walk: config.imu.gyro_bias_walk, height: place.z }
    }

    /// Sets the twist before the first sweep.
    pub fn start_at(&mut self, velocity: &Vec2, velocity_sigma: f64, rate: f64, rate_sigma: f64) {
        self.state.fixed_rows_mut::<3>(VX).copy_from(&velocity.push(rate));
        self.covariance
            .fixed_view_mut::<3, 3>(VX, VX)
            .set_diagonal(&Vec3::new(velocity_sigma, velocity_sigma, rate_sigma).map(|s| s * s));
    }

    pub fn pose(&self) -> Pose {
        Pose::new(self.state.fixed_rows::<2>(X).push(self.height), Vec3::z() * self.state[HEADING])
    }

    pub fn gyro_bias(&self) -> f64 {
        self.state[GYRO_BIAS]
    }

    pub fn predict(&mut self, dt: f64, gyro: Option<&Gyro>) {
        let (next, transition) = advanced(&self.state, dt, gyro.map(|gyro| (gyro.turn, gyro.rate)));
        let mut noise = Square::zeros();
        let (rotation, q) = (Rotation2::new(next[HEADING]).into_inner(), AGILITY.0.powi(2));
        for (row, column, block) in [
            (X, X, Matrix2::identity() * (q * dt.powi(3) / 3.0 + MAP_WALK.0.powi(2) * dt)),
            (X, VX, rotation * (q * dt * dt / 2.0)),
            (VX, X, rotation.transpose() * (q * dt * dt / 2.0)),
            (VX, VX, Matrix2::identity() * (q * dt)),
        ] {
            noise.fixed_view_mut::<2, 2>(row, column).copy_from(&block);
        }
        let q = AGILITY.1.powi(2);
        let (heading, cross, rate) = match gyro {
            Some(gyro) => (gyro.turn_variance, 0.0, gyro.rate_variance),
            None => (q * dt.powi(3) / 3.0, q * dt * dt / 2.0, q * dt),
        };
        (noise[(HEADING, HEADING)], noise[(RATE, RATE)]) = (heading + MAP_WALK.1.powi(2) * dt, rate);
        (noise[(HEADING, RATE)], noise[(RATE, HEADING)]) = (cross, cross);
        // A change of acceleration or spin comes, on average, halfway through the step.
        let (half, (.., ramped)) = (0.5 * dt, fading(0.5 * dt));
        let renewed = 1.0 - fading(dt).0.powi(2);
        let mut thrust = State::ith(ACCELERATION, 1.0) + State::ith(VX, fading(half).1);
        thrust.fixed_rows_mut::<2>(X).copy_from(&(rotation.column(0) * ramped));
        let steering = State::ith(SPIN, 1.0)
            + if gyro.is_some() {
                State::zeros()
            } else {
                State::ith(RATE, fading(half).1) + State::ith(HEADING, ramped)
            };
        noise.ger(MANOEUVRE.0.powi(2) * renewed, &thrust, &thrust, 1.0);
        noise.ger(MANOEUVRE.1.powi(2) * renewed, &steering, &steering, 1.0);
        noise[(GYRO_BIAS, GYRO_BIAS)] = self.gyro_bias_walk.powi(2) * dt;
        noise[(LATERAL_BIAS, LATERAL_BIAS)] = LATERAL_MODEL.1.powi(2) * dt;
        (self.state, self.covariance) = (next, transition * self.covariance * transition.transpose() + noise);
    }

    fn take(&mut self, evidence: &Evidence<STATES>) {
        let blurred = evidence.blurred(&self.covariance);
        self.state += self.covariance * blurred.pull;
        self.covariance = (self.covariance - self.covariance * blurred.information * self.covariance).symmetric_part();
    }

    /// The filter as it would be after the Doppler stage's velocity, which makes the first guess.
    pub fn told(&self, velocity: &Vec2) -> Self {
        let (mut told, mut evidence) = (self.clone(), Evidence::<STATES>::none());
        let information = 0.15f64.powi(-2);
        evidence.information.fixed_view_mut::<2, 2>(VX, VX).fill_diagonal(information);
        evidence.pull.fixed_rows_mut::<2>(VX).copy_from(&((velocity - self.state.fixed_rows::<2>(VX)) * information));
        told.take(&evidence);
        told
    }

    pub fn update(&mut self, solution: &Solution) {
        // The evidence about the prediction that has the solution as its optimum.
        let step = solution.state - self.state;
        let from_prior = self.covariance.cholesky().map_or(State::zeros(), |factor| factor.solve(&step));
        let evidence = Evidence { information: solution.information, pull: solution.information * step + from_prior };
        self.take(&evidence.blurred(&Square::from_diagonal(&SHARED_ERROR.map(|sigma| sigma * sigma).into())));
    }

    /// What a standing radar's gyro has turned by is its bias.
    pub fn rest(&mut self, gyro: &Gyro, dt: f64) {
        if dt > 0.0 {
            let mut variances = State::repeat(f64::INFINITY);
            variances[GYRO_BIAS] = (gyro.turn_variance + 1e-8) / (dt * dt);
            self.take(&Evidence::independent(&State::ith(GYRO_BIAS, gyro.turn / dt - self.gyro_bias()), &variances));
        }
    }

    /// The base frame's twist.
    pub fn twist(&self, base_from_radar: &Pose) -> Twist {
        let mut jacobian = SMatrix::<f64, 6, STATES>::zeros();
        jacobian
            .fixed_view_mut::<2, 2>(0, VX)
            .copy_from(Rotation2::new(lie::heading(&base_from_radar.rotation)).matrix());
        jacobian.fixed_view_mut::<2, 1>(0, RATE).copy_from(&-left_of(&base_from_radar.translation.vector.xy()));
        jacobian[(5, RATE)] = 1.0;
        let mut twist =
            Twist { value: jacobian * self.state, covariance: jacobian * self.covariance * jacobian.transpose() };
        (2..5).for_each(|component| twist.mark_unobservable(component));
        twist
    }

    pub fn drift_rate(&self, has_gyro: bool) -> DriftRate {
        let back = Rotation2::new(-self.state[HEADING]).into_inner();
        let velocity = self.covariance.fixed_view::<2, 2>(VX, VX).diagonal() * 0.05;
        let position =
            (back * self.covariance.fixed_view::<2, 2>(X, X) * back.transpose()).diagonal().inf(&velocity) + velocity;
        let heading = 0.4 * self.covariance[(HEADING, HEADING)]
            + if has_gyro { ERRORS_LAST_S * self.covariance[(GYRO_BIAS, GYRO_BIAS)] } else { 0.0 };
        DriftRate { position: position.push(0.0), rotation: Vec3::z() * heading, tilt: None }
    }
}

/// What is left after `dt` of an acceleration of 1, and its first and second integrals.
fn fading(dt: f64) -> (f64, f64, f64) {
    let kept = (-dt / MANOEUVRE.2).exp();
    let gained = MANOEUVRE.2 * (1.0 - kept);
    (kept, gained, MANOEUVRE.2 * (dt - gained))
}

/// The state `dt` later, and its Jacobian. A gyro gives the turn and the final rate, bias included.
fn advanced(state: &State, dt: f64, gyro: Option<(f64, f64)>) -> (State, Square) {
    let (kept, gained, ramped) = fading(dt);
    let mut linear = Square::identity();
    (linear[(ACCELERATION, ACCELERATION)], linear[(SPIN, SPIN)], linear[(VX, ACCELERATION)]) = (kept, kept, gained);
    match gyro {
        Some(_) => (linear[(RATE, RATE)], linear[(RATE, GYRO_BIAS)], linear[(HEADING, GYRO_BIAS)]) = (0.0, -1.0, -dt),
        None => (linear[(RATE, SPIN)], linear[(HEADING, RATE)], linear[(HEADING, SPIN)]) = (gained, dt, ramped),
    }
    let (turn, rate) = gyro.unwrap_or_default();
    let mut next = linear * state + State::ith(HEADING, turn) + State::ith(RATE, rate);

    let midway = Rotation2::new(0.5 * (state[HEADING] + next[HEADING])).into_inner();
    let travel = midway * (state.fixed_rows::<2>(VX) * dt + Vec2::x() * (state[ACCELERATION] * ramped));
    next += travel.fixed_resize(0.0);
    let mut transition = linear;
    transition.fixed_view_mut::<2, 2>(X, VX).copy_from(&(midway * dt));
    transition.fixed_view_mut::<2, 1>(X, ACCELERATION).copy_from(&(midway.column(0) * ramped));
    let mut position = transition.fixed_rows_mut::<2>(X);
    position += left_of(&travel) * (linear.row(HEADING) + State::ith(HEADING, 1.0).transpose()) * 0.5;
    (next, transition)
}

#[cfg(test)]
mod tests {
    use fogline_core::numeric::assert_jacobian;

    use super::super::motion::tests::state;
    use super::*;

    #[test]
    fn transition_matches_finite_differences() {
        for gyro in [None, Some((0.1, 0.5))] {
            assert_jacobian(&advanced(&state(), 0.25, gyro).1, |step| advanced(&(state() + step), 0.25, gyro).0);
        }
    }
}
