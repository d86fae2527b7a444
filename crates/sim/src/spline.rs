//! The true motion: a cubic B-spline of poses. Sensors take its derivatives by differences, not by formulas.

use fogline_core::{Pose, Rotation, Stamp, Vec3};
use nalgebra::Quaternion;

/// Seconds between the samples of a derivative.
const H: f64 = 1e-3;

pub(crate) struct Spline {
    step_s: f64,
    /// With one more at each end than the times that they span.
    knots: Vec<(Vec3, Quaternion<f64>)>,
}

impl Spline {
    /// Takes at least two poses, `step_s` apart.
    pub fn new(step_s: f64, poses: &[Pose]) -> Self {
        let mut knots: Vec<(Vec3, Quaternion<f64>)> = Vec::with_capacity(poses.len() + 2);
        for pose in poses {
            let quaternion = pose.rotation.into_inner();
            let is_flipped = knots.last().is_some_and(|(_, last)| last.dot(&quaternion) < 0.0);
            knots.push((pose.translation.vector, if is_flipped { -quaternion } else { quaternion }));
        }
        let beyond =
            |end: usize, inner: usize| (2.0 * knots[end].0 - knots[inner].0, knots[end].1 * 2.0 - knots[inner].1);
        let (before, after) = (beyond(0, 1), beyond(poses.len() - 1, poses.len() - 2));
        Self { step_s, knots: [vec![before], knots, vec![after]].concat() }
    }

    /// Resamples a recorded trajectory evenly, and moves its start to x = y = 0.
    pub fn through(poses: &[(Stamp, Pose)]) -> Option<(Stamp, Self)> {
        let (start, origin) = poses.first().map(|(stamp, pose)| (*stamp, pose.translation.vector.xy().push(0.0)))?;
        let duration_s =
            Some(poses.last()?.0.seconds_since(start)).filter(|seconds| (1.0..=86_400.0).contains(seconds))?;
        let steps = (poses.len() - 1).min((duration_s / 0.02) as usize);
        let step_s = duration_s / steps as f64;
        let resample = |k: usize| {
            let stamp = start.plus_seconds(k as f64 * step_s);
            let after = poses.partition_point(|(own, _)| *own < stamp).clamp(1, poses.len() - 1);
            let ((from_stamp, from), (to_stamp, to)) = (poses[after - 1], poses[after]);
            let share = stamp.seconds_since(from_stamp) / to_stamp.seconds_since(from_stamp);
            let position = from.translation.vector.lerp(&to.translation.vector, share) - origin;
            Pose::from_parts(
                position.into(),
                from.rotation.try_slerp(&to.rotation, share, 1e-9).unwrap_or(from.rotation),
            )
        };
        Some((start, Self::new(step_s, &(0..=steps).map(resample).collect::<Vec<_>>())))
    }

    pub fn duration_s(&self) -> f64 {
        (self.knots.len() - 3) as f64 * self.step_s
    }

    pub fn pose(&self, seconds: f64) -> Pose {
        let first = ((seconds / self.step_s).max(0.0) as usize).min(self.knots.len() - 4);
        let u = seconds / self.step_s - first as f64;
        let inner = |u: f64| 4.0 - 6.0 * u * u + 3.0 * u.powi(3);
        let weights = [(1.0 - u).powi(3), inner(u), inner(1.0 - u), u.powi(3)].map(|weight| weight / 6.0);
        let (mut position, mut quaternion) = (Vec3::zeros(), Quaternion::new(0.0, 0.0, 0.0, 0.0));
        for (weight, (knot_position, knot_quaternion)) in weights.iter().zip(&self.knots[first..]) {
            position += knot_position * *weight;
            quaternion += knot_quaternion * *weight;
        }
        Pose::from_parts(position.into(), Rotation::new_normalize(quaternion))
    }

    fn position(&self, seconds: f64, mount: &Pose) -> Vec3 {
        (self.pose(seconds) * mount).translation.vector
    }

    /// Of a mounted sensor, in the world frame.
    pub fn velocity(&self, seconds: f64, mount: &Pose) -> Vec3 {
        (self.position(seconds + H, mount) - self.position(seconds - H, mount)) / (2.0 * H)
    }

    /// Of a mounted sensor, in the world frame.
    pub fn acceleration(&self, seconds: f64, mount: &Pose) -> Vec3 {
        (self.velocity(seconds + H, mount) - self.velocity(seconds - H, mount)) / (2.0 * H)
    }

    /// In the sensor's frame.
    pub fn rates(&self, seconds: f64, mount: &Pose) -> Vec3 {
        let (before, after) = (self.pose(seconds - H) * mount, self.pose(seconds + H) * mount);
        (before.rotation.inverse() * after.rotation).imag() / H
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_circle_has_the_textbook_derivatives_at_a_lever() {
        let on_circle = |k: i32| Pose::rotation(Vec3::z() * 0.01 * f64::from(k)) * Pose::translation(0.0, -20.0, 0.0);
        let spline = Spline::new(0.02, &(0..1000).map(on_circle).collect::<Vec<_>>());
        let (mount, back) = (Pose::translation(3.0, 0.0, 0.0), spline.pose(13.0).rotation.inverse());
        assert!((back * spline.velocity(13.0, &mount) - Vec3::new(10.0, 1.5, 0.0)).norm() < 1e-3);
        assert!((back * spline.acceleration(13.0, &mount) - Vec3::new(-0.75, 5.0, 0.0)).norm() < 1e-3);
        assert!((spline.rates(13.0, &mount) - Vec3::z() * 0.5).norm() < 1e-6);
    }
}
