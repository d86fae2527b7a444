//! What the states that have left the window say of those that remain.
//!
//! A plain quadratic about the old estimates is blind to a turn of the whole window only at those estimates. Once they
//! move, it would claim to know tilt and heading, and accelerometer bias with them. So position and velocity errors
//! are taken after undoing each state's own turn, which keeps a common turn free wherever the estimates go.
//! Likewise a tilt and the accelerometer bias that hides it trade along a sphere, not a plane; on a straight road
//! the two would otherwise run away together.

use fogline_core::lie::{matrix, skew};
use fogline_core::{GRAVITY, Mat3, Vec3};
use nalgebra::{DMatrix, DVector, SMatrix, SVector};

use super::state::{BIAS, POSITION, ROTATION, STATE, State, VELOCITY};
use super::system::System;
use crate::calibration::{CALIBRATION, Calibration, CalibrationSquare};

/// A system about the values at which it was made.
#[derive(Clone)]
pub(super) struct Prior {
    pub system: System,
    pub states: Vec<State>,
    pub calibration: Calibration,
}

/// A covariance or an information matrix of one state and the calibration. Of the attitude it has roll and pitch only.
pub(super) fn at_start(
    state: &State,
    of_state: &SVector<f64, STATE>,
    of_calibration: &CalibrationSquare,
) -> DMatrix<f64> {
    let mut matrix = DMatrix::zeros(STATE + CALIBRATION, STATE + CALIBRATION);
    matrix.fixed_view_mut::<STATE, STATE>(0, 0).set_diagonal(of_state);
    matrix.fixed_view_mut::<3, 3>(ROTATION, ROTATION).copy_from(&(state.across_gravity() * of_state[ROTATION]));
    matrix.fixed_view_mut::<CALIBRATION, CALIBRATION>(STATE, STATE).copy_from(of_calibration);
    matrix
}

impl Prior {
    pub fn first(state: &State, (of_state, of_calibration): &(SVector<f64, STATE>, CalibrationSquare)) -> Self {
        let system =
            System { hessian: at_start(state, of_state, of_calibration), pull: DVector::zeros(STATE + CALIBRATION) };
        Self { system, states: vec![*state], calibration: Calibration::default() }
    }

    /// The system about other values, with room for the states that were added since.
    pub fn about(&self, states: &[State], calibration: &Calibration) -> System {
        let origin = self.states[0].nav.position;
        let moves: Vec<_> = states.iter().zip(&self.states).map(|(now, then)| moved(now, then, &origin)).collect();
        let recalibrated = calibration.0 - self.calibration.0;
        let step = moves.iter().flat_map(|(step, _)| step).chain(&recalibrated).copied();
        let step = DVector::from_iterator(self.system.pull.len(), step);
        let (mut hessian, mut pull) = (self.system.hessian.clone(), &self.system.pull - &self.system.hessian * step);
        for (at, (_, by_turn)) in (0..).step_by(STATE).zip(&moves) {
            let columns = hessian.fixed_columns::<STATE>(at) * by_turn;
            hessian.fixed_columns_mut::<3>(at).copy_from(&columns);
            let rows = by_turn.tr_mul(&hessian.fixed_rows::<STATE>(at));
            hessian.fixed_rows_mut::<3>(at).copy_from(&rows);
            let own = by_turn.tr_mul(&pull.fixed_rows::<STATE>(at));
            pull.fixed_rows_mut::<3>(at).copy_from(&own);
        }
        (self.states.len()..states.len()).fold(System { hessian, pull }, |system, _| system.grown())
    }
}

/// The step from `then` to `now`, and how it changes with a further turn of `now`.
fn moved(now: &State, then: &State, origin: &Vec3) -> (SVector<f64, STATE>, SMatrix<f64, STATE, 3>) {
    let mut step = now.minus(then);
    let (rotation, turn) = (matrix(&now.nav.rotation), now.nav.rotation * then.nav.rotation.inverse());
    let turn_odom = then.nav.rotation * Vec3::from(step.fixed_rows::<3>(ROTATION));
    let mut by_turn = SMatrix::<f64, STATE, 3>::zeros();
    let own: Mat3 = matrix(&then.nav.rotation).tr_mul(&rotation);
    by_turn.fixed_rows_mut::<3>(ROTATION).copy_from(&own);
    for (at, now, then) in [
        (POSITION, now.nav.position - origin, then.nav.position - origin),
        (VELOCITY, now.nav.velocity, then.nav.velocity),
    ] {
        step.fixed_rows_mut::<3>(at).copy_from(&(turn.inverse() * now - then + turn_odom.cross(&then)));
        by_turn.fixed_rows_mut::<3>(at).copy_from(&(skew(&(now - then)) * rotation));
    }
    let [felt_now, felt_then] = [now, then].map(|state| state.nav.rotation.inverse() * GRAVITY);
    let curvature = felt_now - felt_then - felt_then.cross(&step.fixed_rows::<3>(ROTATION));
    let mut accel_bias = step.fixed_rows_mut::<3>(BIAS + 3);
    accel_bias -= curvature;
    by_turn.fixed_rows_mut::<3>(BIAS + 3).copy_from(&(skew(&felt_then) * own - skew(&felt_now)));
    (step, by_turn)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How the states change when the whole window turns about an axis, and the bias hides it.
    fn common_turn(states: &[State], axis: &Vec3) -> DVector<f64> {
        let of_state = |state: &State| {
            let nav = state.nav;
            [
                nav.rotation.inverse() * axis,
                axis.cross(&nav.position),
                axis.cross(&nav.velocity),
                Vec3::zeros(),
                nav.rotation.inverse() * GRAVITY.cross(axis),
            ]
        };
        let values: Vec<f64> = states.iter().flat_map(of_state).flat_map(<[f64; 3]>::from).collect();
        DVector::from_vec(values).resize_vertically(states.len() * STATE + CALIBRATION, 0.0)
    }

    #[test]
    fn a_common_turn_stays_free_when_the_estimates_move() {
        let (then, axis) = ([0.0, 0.4].map(State::example), Vec3::new(0.3, -0.8, 0.5));
        let free = common_turn(&then, &axis).normalize();
        let hessian = DMatrix::identity(free.len(), free.len()) - &free * free.transpose();
        let prior = Prior {
            system: System { hessian, pull: free * 0.0 },
            states: then.to_vec(),
            calibration: Calibration::default(),
        };
        let now = [0.05, 0.47].map(State::example);
        assert!((&prior.system.hessian * common_turn(&now, &axis)).norm() > 0.01);
        assert!((prior.about(&now, &prior.calibration).hessian * common_turn(&now, &axis)).norm() < 1e-12);
    }
}
