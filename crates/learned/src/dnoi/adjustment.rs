//! The all-point, motion-only bundle adjustment: the poses of a window that best fit the revised places.
//!
//! It minimises Σ c r², for residuals r = A (goal − T p) with confidences c. A pose is stepped on the right, by a
//! translation and then a rotation. The first pose is held.

use fogline_core::{Mat3, Mat6, Pose, Vec3, Vec6, lie};
use nalgebra::{Cholesky, DMatrix, DVector, Dyn, Matrix3x6};

use super::cloud::Cloud;
use super::operator::Update;
use crate::layers::values;

/// Holds a step back where no point measures it: m⁻² and rad⁻².
const DAMPING: (f64, f64) = (1.0, 100.0);

struct Goal {
    point_source: Vec3,
    goal_target: Vec3,
    whitening: Mat3,
    confidence: Vec3,
}

impl Goal {
    /// The residual, and its Jacobian by the target's step.
    fn residual(&self, target_from_source: &Pose) -> (Vec3, Matrix3x6<f64>) {
        let place = lie::apply(target_from_source, &self.point_source);
        let mut jacobian = Matrix3x6::identity();
        jacobian.fixed_columns_mut::<3>(3).copy_from(&-lie::skew(&place));
        (self.whitening * (self.goal_target - place), self.whitening * jacobian)
    }
}

/// Between two poses of a window, by their indices.
pub struct Edge {
    pub source: usize,
    pub target: usize,
    goals: Vec<Goal>,
}

impl Edge {
    pub fn new([source, target]: [usize; 2], cloud: &Cloud, update: &Update) -> Self {
        let [revisions, confidences] = [&update.revision, &update.confidence].map(|own| values(own.clone()));
        let row = |all: &[f32], index: usize| Vec3::from_fn(|axis, _| all[3 * index + axis].into());
        let goal = |index: usize| {
            let place = update.places[index];
            let revision = place.whitening.try_inverse().unwrap_or_default() * row(&revisions, index);
            Goal {
                point_source: cloud.points[index].position_radar,
                goal_target: place.position_target + revision,
                whitening: place.whitening,
                confidence: row(&confidences, index),
            }
        };
        Self { source, target, goals: (0..cloud.points.len()).map(goal).collect() }
    }

    /// How many points' worth of confidence it has across the rays, where only matches give any.
    pub fn matches(&self) -> f64 {
        self.goals.iter().map(|own| own.confidence.y).sum()
    }

    /// `target_from_source`, and for both poses how their step acts as one of the target.
    fn ends(&self, poses: &[Pose]) -> (Pose, [(usize, Mat6); 2]) {
        let relative = poses[self.target].inv_mul(&poses[self.source]);
        (relative, [(self.source, -lie::adjoint(&relative)), (self.target, Mat6::identity())])
    }

    /// For each point and axis: how much the residual grows by these steps of the poses, to first order.
    pub fn growths(&self, poses: &[Pose], steps: &DVector<f64>) -> Vec<f64> {
        let (relative, ends) = self.ends(poses);
        let step: Vec6 = ends.iter().map(|(pose, effect)| effect * steps.fixed_rows::<6>(6 * pose)).sum();
        self.goals.iter().flat_map(|own| <[f64; 3]>::from(own.residual(&relative).1 * step)).collect()
    }
}

/// H, factored.
pub type Curvature = Cholesky<f64, Dyn>;

fn equations(poses: &[Pose], edges: &[Edge]) -> Option<(Curvature, DVector<f64>)> {
    let size = 6 * poses.len();
    let damping = |index: usize| if index < 6 { 1e14 } else { [DAMPING.0, DAMPING.1][index % 6 / 3] };
    let mut curvature = DMatrix::from_diagonal(&DVector::from_fn(size, |index, _| damping(index)));
    let mut pull = DVector::zeros(size);
    for edge in edges {
        let ((relative, ends), mut own_curvature, mut own_pull) = (edge.ends(poses), Mat6::zeros(), Vec6::zeros());
        for goal in &edge.goals {
            let (residual, jacobian) = goal.residual(&relative);
            let weighted = jacobian.transpose() * Mat3::from_diagonal(&goal.confidence);
            (own_curvature, own_pull) = (own_curvature + weighted * jacobian, own_pull - weighted * residual);
        }
        for (row, left) in &ends {
            let mut part = pull.fixed_rows_mut::<6>(6 * row);
            part += left.transpose() * own_pull;
            for (column, right) in &ends {
                let mut block = curvature.fixed_view_mut::<6, 6>(6 * row, 6 * column);
                block += left.transpose() * own_curvature * right;
            }
        }
    }
    pull.iter().all(|value| value.is_finite()).then_some((curvature.cholesky()?, pull))
}

pub fn stepped(pose: &Pose, step: &Vec6) -> Pose {
    lie::pose(lie::apply(pose, &step.xyz()), lie::turned(&pose.rotation, &step.fixed_rows::<3>(3).into()))
}

/// One Gauss-Newton step. A second would take the sharp ranges along rays that have turned since, and so spoil the
/// rotation. `None` if the network gave what is no number.
pub fn adjust(poses: &mut [Pose], edges: &[Edge]) -> Option<(Curvature, DVector<f64>)> {
    let (curvature, pull) = equations(poses, edges)?;
    let steps = curvature.solve(&pull);
    for (index, pose) in poses.iter_mut().enumerate().skip(1) {
        *pose = stepped(pose, &steps.fixed_rows::<6>(6 * index).into());
    }
    Some((curvature, steps))
}

#[cfg(test)]
mod tests {
    use fogline_core::numeric::assert_jacobian;
    use nalgebra::SMatrix;

    use super::*;

    #[test]
    fn jacobians_match_finite_differences() {
        let (point_source, whitening) =
            (Vec3::new(20.0, -4.0, 2.0), Mat3::from_fn(|row, column| (row + 2 * column) as f64 - 2.5));
        let goal = Goal { point_source, goal_target: Vec3::x(), whitening, confidence: Vec3::zeros() };
        let edge = Edge { source: 1, target: 0, goals: vec![goal] };
        let poses = [Pose::new(Vec3::y(), Vec3::new(0.1, 0.2, -0.4)), Pose::new(Vec3::x() * 3.0, Vec3::z() * 0.5)];
        let growth = |row, column| edge.growths(&poses, &DVector::from_fn(12, |own, _| f64::from(own == column)))[row];
        assert_jacobian(&SMatrix::<f64, 3, 12>::from_fn(growth), |step| {
            let moved = [0, 1].map(|pose| stepped(&poses[pose], &step.fixed_rows::<6>(6 * pose).into()));
            edge.goals[0].residual(&edge.ends(&moved).0).0
        });
    }
}
