//! A relative pose with its covariance, and how both compound.

use fogline_core::{Mat6, Pose};

use crate::solver::Group;

/// The true pose is `pose` · Exp(e), where e has this covariance.
#[derive(Clone, Debug, Default)]
pub(crate) struct Link {
    pub pose: Pose,
    pub covariance: Mat6,
}

impl Link {
    pub fn then(&self, next: &Self) -> Self {
        let carry = next.pose.inverse().adjoint();
        Self { pose: self.pose * next.pose, covariance: carry * self.covariance * carry.transpose() + next.covariance }
    }

    pub fn inverse(&self) -> Self {
        let carry = self.pose.adjoint();
        Self { pose: self.pose.inverse(), covariance: carry * self.covariance * carry.transpose() }
    }

    /// eᵀ Σ⁻¹ e of a link that should be no motion at all, as a whole cycle is.
    pub fn misclosure(&self) -> f64 {
        let error = self.pose.log();
        self.covariance.cholesky().map_or(f64::INFINITY, |factor| error.dot(&factor.solve(&error)))
    }
}

#[cfg(test)]
mod tests {
    use fogline_core::{Vec3, Vec6};

    use super::*;
    use crate::testing::{Random, noisy};
    use rand::SeedableRng;

    #[test]
    fn a_cycle_misses_closing_by_what_its_covariance_says() {
        let (mut random, sigmas) = (Random::seed_from_u64(3), Vec6::new(0.05, 0.02, 0.01, 0.001, 0.002, 0.004));
        let step = Pose::new(Vec3::new(8.0, 1.0, 0.3), Vec3::new(0.02, -0.05, 0.2));
        let misclosure = |_| {
            let mut link = |truth: Pose| Link {
                pose: noisy(&truth, &sigmas, &mut random),
                covariance: Mat6::from_diagonal(&sigmas.map(|sigma| sigma * sigma)),
            };
            let across = link((0..12).fold(Pose::identity(), |pose, _| pose * step));
            (0..12).fold(Link::default(), |chain, _| chain.then(&link(step))).then(&across.inverse()).misclosure()
        };
        let mean = (0..1000).map(misclosure).sum::<f64>() / 1000.0;
        assert!((mean - 6.0).abs() < 0.4, "{mean}");
    }
}
