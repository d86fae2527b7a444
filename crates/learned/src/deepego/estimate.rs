//! What one scan says of the vehicle's motion, and the plain trend through several such estimates.

use fogline_core::Stamp;
use nalgebra::{Matrix4, Vector4};

use super::cloud::{Cloud, Mount};
use super::points::{Batch, Guided, PointNetwork};
use super::{Mat2, Vec2};
use crate::layers::values;

/// What no number of points averages away: m/s, and a share of the speed. It is in the velocity once, as from a mount,
/// and once in the range rates, as from the heights of a scene, where a narrow view magnifies it.
const SHARED_NOISE: (f64, f64) = (0.005, 0.0012);
/// A scan's residuals are judged as if it also had so many points that scatter by so much, in m/s.
const USUAL_SCATTER: (f64, f64) = (5.0, 0.07);
/// The information, in s²/m², of the belief that the motion is the expected one.
pub const WEAK_PRIOR: f64 = 0.25;
/// An estimate this far from the trend, in m/s, counts half.
const STRAY: f64 = 0.3;
/// Accelerations are taken to be about this large, m/s².
const ACCELERATION: f64 = 2.0;
/// Seconds in which the guide forgets a scan, and after which it is no longer carried on.
pub const RECENT_S: f64 = 0.15;
/// After this long, earlier scans say nothing.
pub const FORGOTTEN_S: f64 = 1.5;

#[derive(Clone, Copy)]
pub struct Estimate {
    pub stamp: Stamp,
    pub mount: Mount,
    /// The radar's, along the base's axes, and its covariance.
    pub velocity: Vec2,
    pub velocity_covariance: Mat2,
    pub motion: Vec2,
    /// It is singular for a radar on the axle, and near zero for one that sees nothing fixed.
    pub information: Mat2,
    /// The sum of the points' weights.
    pub mass: f64,
}

fn inverse(matrix: Mat2) -> Mat2 {
    matrix.try_inverse().unwrap_or_default()
}

impl Estimate {
    /// `earlier` are the estimates of the last scans, of any radar, oldest first.
    pub fn of(cloud: &Cloud, earlier: &[Estimate], network: &PointNetwork) -> Self {
        let expected = Trend::fit(earlier, RECENT_S).map(|trend| trend.at(cloud.stamp));
        let jacobian = cloud.mount.velocity_from_motion();
        let scan = Guided::new(cloud, expected.map(|motion| jacobian * motion));
        let (mut velocity, mut weights) = (scan.anchor, Vec::new());
        if !cloud.points.is_empty() {
            let fit = network.forward(&Batch::new(std::slice::from_ref(&scan), &burn::tensor::Device::flex()));
            let step = Vec2::from_iterator(values(fit.step).into_iter().map(f64::from));
            if step.norm().is_finite() {
                (velocity, weights) = (velocity + step, values(fit.weights));
            }
        }

        let (mut normal, mut mass, mut squares) =
            (Mat2::identity() * 1e-6, 0.0, USUAL_SCATTER.0 * USUAL_SCATTER.1.powi(2));
        for (point, weight) in cloud.points.iter().zip(weights.into_iter().map(f64::from)) {
            normal += point.bearing * point.bearing.transpose() * weight;
            mass += weight;
            squares += weight * point.residual(&velocity).powi(2);
        }
        let shared = SHARED_NOISE.0.powi(2) + (SHARED_NOISE.1 * velocity.norm()).powi(2);
        let velocity_covariance =
            inverse(normal) * (squares / (mass + USUAL_SCATTER.0) + shared * mass) + Mat2::identity() * shared;
        let weighted = jacobian.transpose() * inverse(velocity_covariance);
        let (information, expected) = (weighted * jacobian, expected.unwrap_or(Vec2::new(velocity.x, 0.0)));
        let motion = expected
            + inverse(information + Mat2::identity() * WEAK_PRIOR) * weighted * (velocity - jacobian * expected);
        Self { stamp: cloud.stamp, mount: cloud.mount, velocity, velocity_covariance, motion, information, mass }
    }

    pub fn covariance(&self) -> Mat2 {
        inverse(self.information + Mat2::identity() * WEAK_PRIOR)
    }

    /// From 1 down to 0, as the radar's velocity strays from that of a motion.
    pub fn agreement(&self, motion: &Vec2) -> f64 {
        let gap = self.motion - motion;
        let size = gap.dot(&(self.information * gap)) / (0.5 * self.information.trace() + WEAK_PRIOR);
        1.0 / (1.0 + size / STRAY.powi(2))
    }
}

/// A motion that changes steadily.
pub struct Trend {
    stamp: Stamp,
    motion: Vec2,
    pub acceleration: Vec2,
}

impl Trend {
    /// Robustly, about the last estimate. The weight of an earlier one fades in `memory_s`.
    pub fn fit(estimates: &[Estimate], memory_s: f64) -> Option<Self> {
        Self::fit_about(estimates, estimates.last()?.stamp, memory_s)
    }

    pub fn fit_about(estimates: &[Estimate], stamp: Stamp, memory_s: f64) -> Option<Self> {
        let faded = |own: &Estimate| (-own.stamp.seconds_since(stamp).abs() / memory_s).exp();
        let support = |motion: &Vec2| -> f64 {
            estimates.iter().map(|own| faded(own) * own.mass.sqrt() * own.agreement(motion)).sum()
        };
        let supported = estimates.iter().map(|own| (support(&own.motion), own.motion));
        let mut trend =
            Self { stamp, motion: supported.max_by(|a, b| a.0.total_cmp(&b.0))?.1, acceleration: Vec2::zeros() };
        for _ in 0..4 {
            let prior = Vector4::new(WEAK_PRIOR, WEAK_PRIOR, ACCELERATION.powi(-2), ACCELERATION.powi(-2));
            let (mut normal, mut pull) = (Matrix4::from_diagonal(&prior), Vector4::zeros());
            for own in estimates {
                let dt = own.stamp.seconds_since(stamp);
                let jacobian = nalgebra::Matrix2x4::new(1.0, 0.0, dt, 0.0, 0.0, 1.0, 0.0, dt);
                let weight = faded(own) * own.agreement(&trend.line_at(own.stamp)).powi(2);
                let weighted = jacobian.transpose() * own.information * weight;
                normal += weighted * jacobian;
                pull += weighted * (own.motion - trend.motion);
            }
            let solution = normal.cholesky().map_or_else(Vector4::zeros, |own| own.solve(&pull));
            (trend.motion, trend.acceleration) = (trend.motion + solution.xy(), Vec2::new(solution.z, solution.w));
        }
        Some(trend)
    }

    pub fn line_at(&self, stamp: Stamp) -> Vec2 {
        self.motion + self.acceleration * stamp.seconds_since(self.stamp)
    }

    fn at(&self, stamp: Stamp) -> Vec2 {
        self.line_at(stamp.min(self.stamp.plus_seconds(RECENT_S)))
    }
}
