//! How the body frames of two trajectories of one vehicle are turned against each other.

use crate::{Mat3, Pose, Rotation, lie};

/// Steps span this many poses, and a turn in them counts as if it moved a point so many metres away.
const STRIDE: usize = 5;
const LEVER_M: f64 = 10.0;

/// Σ truth × ownᵀ over the steps of pairs of an estimate and its truth, by their size. Its dot product with a rotation is
/// the steps' correlation after that turn. It is zero if neither moves.
pub fn correlation(pairs: &[(Pose, Pose)]) -> Mat3 {
    let (mut sum, mut sizes) = (Mat3::zeros(), 0.0);
    for (from, to) in pairs.iter().zip(pairs.iter().skip(STRIDE.min(pairs.len().saturating_sub(1)))) {
        let [own, truth] = [from.0.inverse() * to.0, from.1.inverse() * to.1]
            .map(|step| [step.translation.vector, lie::log(&step.rotation) * LEVER_M]);
        for (own, truth) in own.iter().zip(&truth) {
            (sum, sizes) = (sum + truth * own.transpose(), sizes + 0.5 * (own.norm_squared() + truth.norm_squared()));
        }
    }
    sum / sizes.max(f64::MIN_POSITIVE)
}

/// `truth_body_from_own_body`. What a straight drive leaves open stays unturned.
pub fn best_turn(correlation: &Mat3) -> Option<Rotation> {
    lie::nearest_rotation(&(correlation + Mat3::identity() * 1e-4))
}
