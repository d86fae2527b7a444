//! A truth whose axes are not the estimate's, as a camera's are, or north-east-down.

use fogline_core::{Mat3, Pose, Rotation, lie};

/// In rad. Less is taken for the estimate's own error.
const GROSS: f64 = 0.35;
/// Steps span this many poses, and a turn in them counts as if it moved a point so many metres away.
const STRIDE: usize = 5;
const LEVER_M: f64 = 10.0;
/// The least correlation of the steps, once turned.
const MIN_CORRELATION: f64 = 0.9;

/// `truth_body_from_own_body`, from pairs of an estimate and its truth, if it is gross.
pub(super) fn body_turn(pairs: &[(Pose, Pose)]) -> Option<Rotation> {
    let (mut sum, mut sizes) = (Mat3::zeros(), 0.0);
    for (from, to) in pairs.iter().zip(pairs.iter().skip(STRIDE.min(pairs.len() - 1))) {
        let [own, truth] = [from.0.inverse() * to.0, from.1.inverse() * to.1]
            .map(|step| [step.translation.vector, lie::log(&step.rotation) * LEVER_M]);
        for (own, truth) in own.iter().zip(&truth) {
            (sum, sizes) = (sum + truth * own.transpose(), sizes + 0.5 * (own.norm_squared() + truth.norm_squared()));
        }
    }
    // What a straight drive leaves open stays unturned.
    let turn = lie::nearest_rotation(&(sum + Mat3::identity() * (1e-4 * sizes)))?;
    let explained = |turn: &Rotation| lie::matrix(turn).dot(&sum) / sizes;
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
