//! Keeps the published pose still while the vehicle stands, and free of jumps.

use fogline_core::clock::OUTAGE_S;
use fogline_core::{Pose, lie};

/// A gap between the estimate and the published pose is taken in with this time constant, in seconds.
const CATCH_UP_S: f64 = 0.3;

/// A step this much further, in metres and radians, than any acceleration explains is a correction.
const JUMP: (f64, f64) = (0.05, 0.005);

#[derive(Default)]
pub(crate) struct Follower {
    published: Option<Pose>,
    estimate_from_published: Pose,
    /// The next estimate comes from a method that has just started, and may have levelled itself anew.
    pub is_method_new: bool,
}

impl Follower {
    pub fn starting_at(published: Pose) -> Self {
        Self { published: Some(published), ..Self::default() }
    }

    /// `expected` is the last published pose, carried on by the last twist.
    pub fn follow(&mut self, estimate: &Pose, expected: &Pose, standing: bool, dt: f64) -> Pose {
        if let Some(held) = self.published.filter(|_| standing && dt <= OUTAGE_S) {
            self.estimate_from_published = estimate.inverse() * held;
            return held;
        }
        // The first bend reveals the accelerometer's bias, and may correct tilt and position at once.
        let surprise = self.estimate_from_published.inverse() * estimate.inverse() * expected;
        let is_jump = surprise.translation.vector.norm() > JUMP.0 + 5.0 * dt * dt
            || surprise.rotation.angle() > JUMP.1 + 20.0 * dt * dt;
        if (std::mem::take(&mut self.is_method_new) || is_jump) && self.published.is_some() {
            self.estimate_from_published = estimate.inverse() * expected;
        }
        let kept = (-dt / CATCH_UP_S).exp();
        self.estimate_from_published = lie::interpolate(&Pose::identity(), &self.estimate_from_published, kept);
        *self.published.insert(estimate * self.estimate_from_published)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn holds_then_catches_up_without_a_jump() {
        let mut follower = Follower::default();
        let mut x = |estimate, last, standing| {
            follower
                .follow(&Pose::translation(estimate, 0.0, 0.0), &Pose::translation(last, 0.0, 0.0), standing, 0.05)
                .translation
                .x
        };
        assert_eq!([x(1.0, 0.0, false), x(1.2, 1.0, true)], [1.0, 1.0]);
        let mut last = 1.0;
        for estimate in [1.2; 60].into_iter().chain([1.6; 60]) {
            let next = x(estimate, last, false);
            assert!(next - last < 0.07);
            last = next;
        }
        assert!((last - 1.6).abs() < 1e-4);
    }
}
