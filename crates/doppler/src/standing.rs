//! Whether the radars stand still. Evidence adds up over scans, so that a slow creep is not taken for rest.

use fogline_core::doppler::{GATE_SIGMAS, RadarNoise, Ray, VelocityFit, fit_velocity};
use fogline_core::kalman::Evidence;
use fogline_core::{Mat3, Stamp, Vec3};

/// χ² of three dimensions that rest exceeds about once in ten thousand scans.
const REST_GATE: f64 = 21.0;
/// Rest must last this long before it counts, and evidence fades over about as long.
const SETTLE_S: f64 = 0.3;
/// A radar that has had no fit for this long has no say.
const STALE_S: f64 = 0.5;

#[derive(Default)]
pub(crate) struct StandingDetector {
    last_fit: Option<Stamp>,
    /// Since when the radar has rested, and the evidence since then on its velocity.
    rest: Option<(Stamp, Evidence<3>)>,
}

impl StandingDetector {
    pub fn push(&mut self, stamp: Stamp, rays: &[Ray], noise: &RadarNoise, fit: &VelocityFit) {
        let previous = self.last_fit.replace(stamp);
        let mut evidence = sharpened(rays, noise, fit).unwrap_or_else(|| fit.evidence_about(&Vec3::zeros()));
        let is_calm = evidence.chi_squared() < REST_GATE;
        // A radar that rests from its first scan on has nothing to settle from.
        let mut since = if previous.is_none() { stamp.plus_seconds(-SETTLE_S) } else { stamp };
        if let Some(((start, earlier), previous)) = self.rest.zip(previous) {
            // The pull fades by k and its covariance, which is the information, by k².
            let kept = (-stamp.seconds_since(previous) / SETTLE_S).exp();
            evidence.pull += earlier.pull * kept;
            evidence.information += earlier.information * kept * kept;
            since = start;
        }
        self.rest = (is_calm && evidence.chi_squared() < REST_GATE).then_some((since, evidence));
    }
}

/// At rest a good radar's range rates are far quieter than its noise model, whose gate then lets in people who
/// move slowly. If so, this is the evidence of the quiet points alone.
fn sharpened(rays: &[Ray], noise: &RadarNoise, fit: &VelocityFit) -> Option<Evidence<3>> {
    if fit.velocity_radar.xy().norm() > noise.range_rate {
        return None;
    }
    let mut rates: Vec<f64> =
        rays.iter().map(|ray| ray.range_rate.abs()).filter(|rate| *rate < GATE_SIGMAS * noise.range_rate).collect();
    rates.sort_unstable_by(f64::total_cmp);
    let range_rate = rates.get(rates.len() * 3 / 4).filter(|quartile| **quartile < 0.4 * noise.range_rate)?.max(0.003);
    let zero = Vec3::zeros();
    Some(fit_velocity(rays, &RadarNoise { range_rate, ..*noise }, &zero, (&zero, &Mat3::zeros())).evidence)
}

pub(crate) fn all_standing<'a>(radars: impl Iterator<Item = &'a StandingDetector>, now: Stamp) -> bool {
    let mut live =
        radars.filter(|radar| radar.last_fit.is_some_and(|last| now.seconds_since(last) < STALE_S)).peekable();
    live.peek().is_some() && live.all(|radar| radar.rest.is_some_and(|(since, _)| now.seconds_since(since) >= SETTLE_S))
}
