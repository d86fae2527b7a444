//! Learns one radar's range-rate and angle noise from its Doppler residuals.
//!
//! A residual's variance is a sum of three parts that depend differently on the bearing, so they can be told
//! apart. Each part is scaled by the mean of r²/σ² over the points, weighted by its share of their σ².

use fogline_core::Vec3;
use fogline_core::doppler::{GATE_SIGMAS, RadarNoise, Ray, VelocityFit};

/// Below this speed, in m/s, quantised range rates are all alike and hide the noise.
const MIN_SPEED: f64 = 0.4;
/// The present value weighs as much as this many points.
const INERTIA_POINTS: f64 = 1000.0;
/// Limits, as multiples of the configured noise.
const LIMITS: (f64, f64) = (0.3, 8.0);
/// Elevation noise is at most this share of the elevations' spread. Near 0.7 it would explain all of the spread, and
/// the fit's vertical speed would run away.
const MOST_OF_SPREAD: f64 = 0.5;
/// The mean square of a Gaussian that is cut at the gate, less a margin for heavy tails.
const EXPECTED_SQUARE: f64 = 0.99;

pub(crate) struct NoiseLearner {
    configured: RadarNoise,
    /// For range rate, azimuth and elevation.
    factors: Vec3,
    /// The variance of the elevations, smoothed over some tens of scans.
    spread: Option<f64>,
}

impl NoiseLearner {
    pub fn new(configured: RadarNoise) -> Self {
        Self { configured, factors: Vec3::repeat(1.0), spread: None }
    }

    /// A 2D radar's bearings lie exactly in its plane, and must not seem to say anything of vertical speed.
    pub fn current(&self, planar: bool) -> RadarNoise {
        RadarNoise {
            range: self.configured.range,
            range_rate: self.configured.range_rate * self.factors.x,
            azimuth: self.configured.azimuth * self.factors.y,
            elevation: if planar { 0.0 } else { self.configured.elevation * self.factors.z },
        }
    }

    pub fn learn(&mut self, rays: &[Ray], fit: &VelocityFit, planar: bool) {
        if fit.velocity_radar.norm() < MIN_SPEED || fit.inliers < 10 {
            return;
        }
        let noise = self.current(planar);
        // The fit used up three degrees of freedom.
        let expected = EXPECTED_SQUARE * (1.0 - 3.0 / fit.inliers as f64);
        let (mut seen, mut shares) = (Vec3::zeros(), Vec3::zeros());
        for ray in rays.iter().step_by(rays.len().div_ceil(500)) {
            let parts = noise.residual_variances(ray, &fit.velocity_radar);
            let squared = ray.residual(&fit.velocity_radar).powi(2) / parts.sum();
            if squared < GATE_SIGMAS.powi(2) {
                seen += parts * (squared / expected / parts.sum());
                shares += parts / parts.sum();
            }
        }
        let inertia = Vec3::new(1.0, 0.3, 0.3) * INERTIA_POINTS;
        let ratios = (seen + inertia).component_div(&(shares + inertia));
        self.factors = self.factors.zip_map(&ratios, |factor, ratio| (factor * ratio.sqrt()).clamp(LIMITS.0, LIMITS.1));

        let mean = |power: i32| rays.iter().map(|ray| ray.bearing.z.powi(power)).sum::<f64>() / rays.len() as f64;
        let own = (mean(2) - mean(1).powi(2)).max(0.0);
        let spread = *self.spread.insert(self.spread.map_or(own, |known| known + 0.05 * (own - known)));
        self.factors.z = self.factors.z.min((MOST_OF_SPREAD * spread.sqrt() / self.configured.elevation).max(LIMITS.0));
    }
}

#[cfg(test)]
mod tests {
    use fogline_core::{kalman::Evidence, messages::RadarPoint};
    use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

    use super::*;

    #[test]
    fn tells_range_rate_noise_from_azimuth_noise() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(8);
        let mut learner =
            NoiseLearner::new(RadarNoise { range: 0.1, azimuth: 0.008, elevation: 0.02, range_rate: 0.08 });
        let fit = VelocityFit { velocity_radar: Vec3::x() * 10.0, evidence: Evidence::none(), inliers: 200 };
        for _ in 0..300 {
            let mut draw = |_| {
                let azimuth: f64 = rng.random_range(-1.0..1.0);
                let [a, b]: [f64; 2] = std::array::from_fn(|_| rng.sample(rand_distr::StandardNormal));
                let (seen, range_rate) = (azimuth + 0.02 * a, -10.0 * azimuth.cos() + 0.04 * b);
                let position_radar = Vec3::new(seen.cos(), seen.sin(), 0.0);
                Ray::new(&RadarPoint { position_radar, range_rate, rcs_db: 0.0, azimuth_cell: 0, elevation_cell: 0 })
            };
            learner.learn(&(0..200).map(&mut draw).collect::<Vec<_>>(), &fit, true);
        }
        let noise = learner.current(true);
        assert!((noise.azimuth - 0.02).abs() < 0.002 && (noise.range_rate - 0.04).abs() < 0.005, "{noise:?}");
    }
}
