//! Keeps the published pose still while the vehicle stands, and free of jumps when it drives off.

use fogline_core::{Pose, lie};

/// What the estimate has moved during a stop is taken in with this time constant, in seconds.
const CATCH_UP_S: f64 = 0.3;

#[derive(Default)]
pub(crate) struct Follower {
    published: Option<Pose>,
    estimate_from_published: Pose,
}

impl Follower {
    pub fn follow(&mut self, estimate: &Pose, standing: bool, dt: f64) -> Pose {
        if let Some(held) = self.published.filter(|_| standing) {
            self.estimate_from_published = estimate.inverse() * held;
            return held;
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
        let mut x =
            |estimate, standing| follower.follow(&Pose::translation(estimate, 0.0, 0.0), standing, 0.05).translation.x;
        assert_eq!([x(1.0, false), x(1.2, true)], [1.0, 1.0]);
        assert!(x(1.2, false) < 1.04);
        assert!(((0..60).map(|_| x(1.2, false)).fold(0.0, f64::max) - 1.2).abs() < 1e-4);
    }
}
