//! The radar's planar state from sweep to sweep, with its covariance against the local map.

use fogline_core::config::Config;
use fogline_core::kalman::Evidence;
use fogline_core::messages::Twist;
use fogline_core::sweep::Vec2;
use fogline_core::{Pose, Vec3, lie};
use nalgebra::{Matrix2, Rotation2, SMatrix};

use super::motion::{GYRO_BIAS, Gyro, HEADING, LATERAL_BIAS, RATE, STATES, Square, State, VX, X, left_of};
use super::solver::Solution;
use crate::drift::DriftRate;

/// Noise densities of the velocity, m/s/√s, and of the rate, rad/s/√s.
const AGILITY: (f64, f64) = (0.8, 0.2);
/// The map shifts as it is blended: m/√s and rad/√s.
const MAP_WALK: (f64, f64) = (0.01, 2e-4);
/// What a sweep's errors have in common, so that their scatter does not show it, for each part of the state.
const SHARED_ERROR: [f64; STATES] = [0.01, 0.01, 3e-4, 0.02, 0.02, 2e-3, 2e-3, 0.0];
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
        let sigmas = State::from([1e-4, 1e-4, 1e-5, 0.0, 0.0, 0.0, config.imu.gyro_bias, LATERAL_MODEL.0]);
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
        let velocity = self.covariance.fixed_view::<2, 2>(VX, VX).diagonal() * 0.1;
        let position =
            (back * self.covariance.fixed_view::<2, 2>(X, X) * back.transpose()).diagonal().inf(&velocity) + velocity;
        let heading = self.covariance[(HEADING, HEADING)]
            + if has_gyro { 20.0 * self.covariance[(GYRO_BIAS, GYRO_BIAS)] } else { 0.0 };
        DriftRate { position: position.push(0.0), rotation: Vec3::z() * heading, tilt: None }
    }
}

/// The state `dt` later, and its Jacobian. A gyro gives the turn and the final rate, bias included.
fn advanced(state: &State, dt: f64, gyro: Option<(f64, f64)>) -> (State, Square) {
    let (mut next, mut transition) = (*state, Square::identity());
    let (turn, by, slope) = match gyro {
        Some((turn, rate)) => {
            (next[RATE], transition[(RATE, RATE)], transition[(RATE, GYRO_BIAS)]) =
                (rate - state[GYRO_BIAS], 0.0, -1.0);
            (turn - state[GYRO_BIAS] * dt, GYRO_BIAS, -dt)
        }
        None => (state[RATE] * dt, RATE, dt),
    };
    let chord = Rotation2::new(state[HEADING] + 0.5 * turn).into_inner() * dt;
    let travel = chord * state.fixed_rows::<2>(VX);
    next += travel.push(turn).fixed_resize(0.0);
    transition.fixed_view_mut::<2, 2>(X, VX).copy_from(&chord);
    transition.fixed_view_mut::<2, 1>(X, HEADING).copy_from(&left_of(&travel));
    transition.fixed_view_mut::<3, 1>(X, by).copy_from(&((left_of(&travel) * 0.5).push(1.0) * slope));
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
