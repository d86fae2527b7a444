//! A truth whose axes are not the estimate's, as a camera's are, or north-east-down.

use fogline_core::{Mat3, Pose, Rotation, body_axes, lie};

/// In rad. Less is taken for the estimate's own error.
const GROSS: f64 = 0.35;
/// The least correlation of the steps, once turned.
const MIN_CORRELATION: f64 = 0.9;

/// `truth_body_from_own_body`, from pairs of an estimate and its truth, if it is gross.
pub(super) fn body_turn(pairs: &[(Pose, Pose)]) -> Option<Rotation> {
    let steps = body_axes::correlation(pairs);
    let (turn, explained) = (body_axes::best_turn(&steps)?, |turn: &Rotation| lie::matrix(turn).dot(&steps));
    (turn.angle() > GROSS
        && explained(&turn) > MIN_CORRELATION
        && explained(&turn) > explained(&Rotation::identity()) + 0.02)
        .then_some(turn)
}

/// Gives the truth the estimate's body axes, and its vertical where the two are far apart.
pub(super) fn align(pairs: &mut [(Pose, Pose)], body_turn: Option<Rotation>) {
    pairs.iter_mut().for_each(|(_, truth)| *truth *= body_turn.unwrap_or_default());
    let sum: Mat3 = pairs.iter().map(|(own, truth)| lie::matrix(&(own.rotation * truth.rotation.inverse()))).sum();
    if let Some(own_from_truth) = lie::nearest_rotation(&sum).filter(|turn| lie::matrix(turn).m33 < GROSS.cos()) {
        pairs.iter_mut().for_each(|(_, truth)| *truth = own_from_truth * *truth);
    }
}
