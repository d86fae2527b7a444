//! Motion that is slower than one step of Doppler, and so reads as zero.
//!
//! While many range rates are exactly zero, the velocity is fitted to how the ranges have changed over the last
//! seconds: Δr = −d·v Δt. If that shows a creep, it takes the place of those range rates.

use std::collections::VecDeque;

use fogline_core::doppler::{RadarNoise, Ray};
use fogline_core::numeric::thinned;
use fogline_core::{Mat3, Stamp, Vec3};

/// The least share of zeros; and the range rate, in m/s, up to which a ray may be from a fixed target meanwhile.
const ZEROS: f64 = 0.3;
const SLOW: f64 = 0.15;
/// A scan is compared with one that is this much older: at least, and at most.
const AGE_S: (f64, f64) = (1.5, 4.0);
/// The fit is made this often, to the comparisons of so long.
const FIT_PERIOD_S: f64 = 0.5;
const MEMORY_S: f64 = 3.0;
/// The points of the new scan and of the old one that are compared.
const POINTS: (usize, usize) = (80, 600);
/// A creep has at least this speed, in m/s, and this χ².
const MIN_CREEP: (f64, f64) = (0.012, 60.0);

/// Two points that may be one target: −d Δt, and Δr.
struct Pair {
    stamp: Stamp,
    jacobian: Vec3,
    change_m: f64,
}

#[derive(Default)]
pub(crate) struct Creep {
    scans: VecDeque<(Stamp, Vec<Ray>)>,
    pairs: VecDeque<Pair>,
    fitted_at: Option<Stamp>,
    velocity_radar: Vec3,
    is_creeping: bool,
}

impl Creep {
    pub fn correct(&mut self, stamp: Stamp, rays: &mut [Ray], noise: &RadarNoise) {
        let is_slow = |ray: &Ray| ray.range_rate.abs() < SLOW;
        if (rays.iter().filter(|ray| ray.range_rate == 0.0).count() as f64) < ZEROS * rays.len() as f64 {
            // One scan may be full of a passer-by.
            if self.scans.back().is_some_and(|(last, _)| stamp.seconds_since(*last) > FIT_PERIOD_S) {
                *self = Self::default();
            }
            return;
        }
        self.compare(stamp, thinned(rays, POINTS.1).copied().filter(is_slow).collect(), noise);
        if self.fitted_at.is_none_or(|last| stamp.seconds_since(last) >= FIT_PERIOD_S) {
            self.fitted_at = Some(stamp);
            self.fit(noise);
        }
        if self.is_creeping {
            rays.iter_mut()
                .filter(|ray| is_slow(ray))
                .for_each(|ray| ray.range_rate = -ray.bearing.dot(&self.velocity_radar));
        }
    }

    fn compare(&mut self, stamp: Stamp, rays: Vec<Ray>, noise: &RadarNoise) {
        while self.scans.front().is_some_and(|(old, _)| stamp.seconds_since(*old) > AGE_S.1) {
            self.scans.pop_front();
        }
        while self.pairs.front().is_some_and(|pair| stamp.seconds_since(pair.stamp) > MEMORY_S) {
            self.pairs.pop_front();
        }
        let oldest_s = self.scans.front().map_or(0.0, |(old, _)| stamp.seconds_since(*old));
        if oldest_s >= AGE_S.0 {
            // Until the oldest scan changes by itself, the first few take turns, so that one's errors do not repeat.
            let index = if oldest_s < AGE_S.1 - FIT_PERIOD_S { self.scans.len() % 5 } else { 0 };
            let (old, earlier) = &self.scans[index.min(self.scans.len() - 1)];
            let age_s = stamp.seconds_since(*old);
            for ray in thinned(&rays, POINTS.0) {
                let is_near = |other: &&Ray| {
                    let (turn, slack) = (other.bearing - ray.bearing, 0.5 * SLOW * age_s / ray.range);
                    (ray.range - other.range).abs() < SLOW * age_s + 3.0 * noise.range
                        && turn.dot(&ray.across).abs() < 3.0 * noise.azimuth + slack
                        && turn.norm() < 3.0 * (noise.azimuth + noise.elevation) + slack
                };
                let pair =
                    |other: &Ray| Pair { stamp, jacobian: -ray.bearing * age_s, change_m: ray.range - other.range };
                self.pairs.extend(earlier.iter().filter(is_near).take(4).map(pair));
            }
        }
        self.scans.push_back((stamp, rays));
    }

    /// Mean shift, with a sandwich covariance. Only the speed in the radar's plane is sought.
    fn fit(&mut self, noise: &RadarNoise) {
        let (mut velocity, mut chi_squared) = (self.velocity_radar, 0.0);
        for _ in 0..10 {
            let (mut information, mut curvature, mut scatter) =
                (Mat3::identity(), Mat3::identity(), Mat3::identity() * 1e-6);
            let mut pull = Vec3::zeros();
            for Pair { jacobian, change_m, .. } in &self.pairs {
                let (jacobian, residual) = (jacobian.xy().push(0.0), change_m - jacobian.dot(&velocity));
                let squared = residual.powi(2) / (3.0 * noise.range.powi(2));
                let weight = (-0.5 * squared).exp();
                information.ger(weight, &jacobian, &jacobian, 1.0);
                curvature.ger(weight * (1.0 - squared), &jacobian, &jacobian, 1.0);
                scatter.ger((weight * residual).powi(2), &jacobian, &jacobian, 1.0);
                pull += jacobian * (weight * residual);
            }
            velocity += information.try_inverse().unwrap_or_default() * pull;
            let force = curvature * velocity;
            chi_squared =
                curvature.cholesky().and(scatter.try_inverse()).map_or(0.0, |inverse| force.dot(&(inverse * force)));
        }
        let (least_speed, least_chi_squared) =
            if self.is_creeping { (0.5 * MIN_CREEP.0, 0.25 * MIN_CREEP.1) } else { MIN_CREEP };
        self.is_creeping = (least_speed..SLOW).contains(&velocity.norm()) && chi_squared > least_chi_squared;
        self.velocity_radar = if self.is_creeping { velocity } else { Vec3::zeros() };
    }
}
