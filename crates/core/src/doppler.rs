//! The radar's noise model, and its velocity from the range rates of fixed targets.
//!
//! r = ṙ + d·v in m/s, where d is the unit bearing and v the radar's velocity, both in the radar frame,
//! and ṙ is positive when the target recedes.

use crate::kalman::Evidence;
use crate::messages::{RadarPoint, Scan, Twist};
use crate::numeric::thinned;
use crate::rays::PackedRays;
use crate::{Mat3, Vec3};

/// Residuals beyond this many standard deviations are not from fixed targets.
pub const GATE_SIGMAS: f64 = 3.5;
/// A denser scan is sampled evenly. Its errors are shared between points, so the rest would add nothing.
const MAX_FITTED: usize = 600;
/// What no number of points averages away: a constant in m/s, and a share of the speed.
const SHARED_NOISE: (f64, f64) = (0.003, 3e-4);

/// A method that takes the place of the Doppler stage's own, for point radars on a wheeled vehicle.
pub trait LearnedVelocity: Send {
    /// Takes the next scan, and returns the radar's velocity in its own frame with the covariance.
    fn push(&mut self, scan: &Scan) -> (Vec3, Mat3);
    /// The twist at the last scan, or at one up to `delay_scans` before it.
    fn twist(&self, scans_ago: usize) -> Option<Twist>;
    /// How many later scans it wants to see before it gives a twist.
    fn delay_scans(&self) -> usize;
    fn reset(&mut self);
}

/// Standard deviations of one detection, in m, rad, rad and m/s.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct RadarNoise {
    pub range: f64,
    pub azimuth: f64,
    pub elevation: f64,
    pub range_rate: f64,
}

/// A detection with the directions in which range, azimuth and elevation errors move it.
#[derive(Clone, Copy, Debug)]
pub struct Ray {
    pub range: f64,
    pub range_rate: f64,
    pub bearing: Vec3,
    /// ∂bearing/∂azimuth.
    pub across: Vec3,
    /// ∂bearing/∂elevation.
    pub upward: Vec3,
    /// Its share in the fit, relative to the other rays.
    pub weight: f64,
}

impl Ray {
    #[inline]
    pub fn new(point: &RadarPoint) -> Self {
        let range = point.position_radar.norm();
        let bearing = point.position_radar * range.recip();
        let across = Vec3::new(-bearing.y, bearing.x, 0.0);
        let upward = bearing.cross(&across) * across.norm().max(1e-6).recip();
        Self { range, range_rate: point.range_rate, bearing, across, upward, weight: 1.0 }
    }

    #[inline]
    pub fn residual(&self, velocity_radar: &Vec3) -> f64 {
        self.range_rate + self.bearing.dot(velocity_radar)
    }
}

impl RadarNoise {
    /// The residual's variance from range rate, azimuth and elevation noise, apart.
    #[inline]
    pub fn residual_variances(&self, ray: &Ray, velocity_radar: &Vec3) -> Vec3 {
        let (across, upward) = (ray.across.dot(velocity_radar), ray.upward.dot(velocity_radar));
        Vec3::new(self.range_rate, self.azimuth * across, self.elevation * upward).map(|sigma| sigma * sigma)
    }

    /// Whether a fixed target could give this ray, for a velocity known to `covariance`.
    #[inline]
    pub fn is_static(&self, ray: &Ray, velocity_radar: &Vec3, covariance: &Mat3) -> bool {
        let variance =
            self.residual_variances(ray, velocity_radar).sum() + ray.bearing.dot(&(covariance * ray.bearing));
        ray.residual(velocity_radar).powi(2) < GATE_SIGMAS.powi(2) * variance
    }

    /// The covariance of the detection's position in the radar frame: narrow in range, wide across it.
    pub fn position_covariance(&self, ray: &Ray) -> Mat3 {
        let axes = [
            ray.bearing * self.range,
            ray.across * (ray.range * self.azimuth),
            ray.upward * (ray.range * self.elevation),
        ];
        axes.iter().map(|axis| axis * axis.transpose()).sum()
    }
}

/// What a scan says of the radar's velocity, as a cost on the step from `velocity_radar`.
#[derive(Clone, Debug)]
pub struct VelocityFit {
    pub velocity_radar: Vec3,
    pub evidence: Evidence<3>,
    pub inliers: usize,
}

impl VelocityFit {
    /// The evidence on a step from some other velocity.
    pub fn evidence_about(&self, velocity_radar: &Vec3) -> Evidence<3> {
        self.evidence.shifted(&(velocity_radar - self.velocity_radar))
    }
}

/// Gated, reweighted least squares from `start`. The prior steadies weak directions and is not in the result.
pub fn fit_velocity(rays: &[Ray], noise: &RadarNoise, start: &Vec3, prior: (&Vec3, &Mat3)) -> VelocityFit {
    let (prior_velocity, prior_covariance) = prior;
    let rays = PackedRays::new(thinned(rays, MAX_FITTED), noise);
    let linearise = |velocity: &Vec3, gate_sigmas: f64| {
        let fit = rays.linearise(velocity, gate_sigmas);
        let shared = SHARED_NOISE.0.powi(2) + (SHARED_NOISE.1 * velocity.norm()).powi(2);
        VelocityFit { evidence: fit.evidence.blurred(&(Mat3::identity() * shared)), ..fit }
    };
    let mut fit = linearise(start, 1.5 * GATE_SIGMAS);
    for _ in 0..8 {
        let next =
            prior_velocity + prior_covariance * fit.evidence_about(prior_velocity).blurred(prior_covariance).pull;
        let step = next - fit.velocity_radar;
        let is_settled = step.dot(&(fit.evidence.information * step)) < 0.1;
        fit = linearise(&next, GATE_SIGMAS);
        if is_settled {
            break;
        }
    }
    fit
}

/// The variance of a wheeled vehicle's sideways and vertical speed at its fixed axle, for one scan `dt` after the last.
///
/// Tyres slip in proportion to the sideways acceleration. Slip changes slowly, so frequent scans add nothing.
pub fn slip_variance(speed: f64, yaw_rate: f64, dt: f64) -> [f64; 2] {
    let sideways = 0.012 + 0.004 * (speed * speed * yaw_rate).abs();
    let vertical = 0.03 + 0.005 * speed.abs();
    [sideways, vertical].map(|sigma| sigma * sigma * (0.075 / dt.max(1e-4)).max(1.0))
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};
    use rand_distr::StandardNormal;

    use super::*;
    use crate::numeric::assert_jacobian;

    const NOISE: RadarNoise = RadarNoise { range: 0.15, azimuth: 0.006, elevation: 0.016, range_rate: 0.05 };

    fn position(polar: Vec3) -> Vec3 {
        Vec3::new(polar.z.cos() * polar.y.cos(), polar.z.cos() * polar.y.sin(), polar.z.sin()) * polar.x
    }

    fn ray(polar: Vec3, range_rate: f64) -> Ray {
        let position_radar = position(polar);
        Ray::new(&RadarPoint { position_radar, range_rate, rcs_db: 0.0, azimuth_cell: 0, elevation_cell: 0 })
    }

    fn noisy(polar: Vec3, rng: &mut Xoshiro256PlusPlus) -> Vec3 {
        polar + Vec3::new(NOISE.range, NOISE.azimuth, NOISE.elevation).map(|s| s * rng.sample::<f64, _>(StandardNormal))
    }

    #[test]
    fn position_covariance_matches_finite_differences_and_monte_carlo() {
        let polar = Vec3::new(40.0, 0.7, 0.3);
        let exact = ray(polar, 0.0);
        let jacobian = Mat3::from_columns(&[exact.bearing, exact.across * 40.0, exact.upward * 40.0]);
        assert_jacobian(&jacobian, |step| position(polar + step));
        let information = NOISE.position_covariance(&exact).try_inverse().unwrap();
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(3);
        let errors = (0..2000).map(|_| position(noisy(polar, &mut rng)) - position(polar));
        let nees = errors.map(|e| e.dot(&(information * e))).sum::<f64>() / 2000.0;
        assert!((nees - 3.0).abs() < 0.2, "{nees}");
    }

    #[test]
    fn the_fit_is_unbiased_and_its_covariance_honest_with_uneven_weights() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(4);
        let (velocity, runs) = (Vec3::new(12.0, 0.5, 1.0), 600);
        let (mut nees, mut mean) = (0.0, Vec3::zeros());
        for _ in 0..runs {
            let mut draw = |_| {
                let polar = Vec3::new(1.0, rng.random_range(-0.9..0.9), rng.random_range(-0.02..0.2));
                let rate = -position(polar).dot(&velocity) + NOISE.range_rate * rng.sample::<f64, _>(StandardNormal);
                Ray { weight: rng.random_range(1.0..10.0), ..ray(noisy(polar, &mut rng), rate) }
            };
            let rays: Vec<Ray> = (0..150).map(&mut draw).collect();
            let start = velocity + Vec3::new(0.1, 0.0, -0.2);
            let fit = fit_velocity(&rays, &NOISE, &start, (&start, &(Mat3::identity() * 100.0)));
            nees += fit.evidence_about(&velocity).chi_squared() / runs as f64;
            mean += fit.velocity_radar / runs as f64;
        }
        assert!((2.2..3.8).contains(&nees), "{nees}");
        assert!((mean - velocity).norm() < 0.012, "{mean}");
    }
}
