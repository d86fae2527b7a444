//! The Doppler's sign and unit, from the radar alone: a target's range changes by its range rate times the time.
//!
//! Any two points of nearby scans with a like bearing and Doppler vote for the scale Δr / (ṙ Δt). Those that are not one
//! target vote as often for −s as for s, so the true scale is where the votes most exceed those of its negative.

use fogline_core::numeric::{quantile, thinned};

use crate::Echoes;

const LAGS_S: [f64; 2] = [0.25, 0.5];
const POINTS: usize = 80;
/// Two points may be one target within this angle, in rad, and this share of their Doppler.
const LIKE: (f64, f64) = (0.12, 0.15);
/// The votes go into bins of ln |s|, and a peak is so many bins wide to each side.
const LOG_RANGE: (f64, f64) = (-10.0, 8.0);
const BIN: f64 = 0.02;
const HALF_WIDTH: usize = 7;
const MIN_SIGNIFICANCE: f64 = 7.0;
/// The scales that are likely, and how near one the votes must peak to be taken for it.
const UNITS: [(f64, &str); 11] = [
    (1.0, "m/s"),
    (1.0 / 3.6, "km/h"),
    (0.447_04, "miles an hour"),
    (0.1, "dm/s"),
    (0.01, "cm/s"),
    (0.001, "mm/s"),
    (0.5, "twice the range rate"),
    (2.0, "half the range rate"),
    (3.6, "m/s divided by 3.6"),
    (10.0, "tens of m/s"),
    (100.0, "hundreds of m/s"),
];
const NEAR_UNIT: f64 = 0.15;

pub struct DopplerScale {
    /// Multiplies the Doppler to give the range rate.
    pub measured: f64,
    /// In standard deviations.
    pub significance: f64,
}

impl DopplerScale {
    /// The likeliest true scale, for Doppler that has already been multiplied by `applied`; and its unit, if it has a name.
    pub fn rounded(&self, applied: f64) -> (f64, Option<&'static str>) {
        let whole = self.measured * applied;
        let distance = |scale: f64| (whole.abs() / scale).ln().abs();
        let known = UNITS.into_iter().map(|(scale, name)| (scale, Some(name))).chain([(applied.abs(), None)]);
        let nearest = known
            .filter(|(scale, _)| distance(*scale) < NEAR_UNIT)
            .min_by(|a, b| distance(a.0).total_cmp(&distance(b.0)));
        nearest.map_or((whole, None), |(scale, name)| (scale.copysign(whole), name))
    }

    pub fn is_right(&self) -> bool {
        self.measured > 0.0 && self.measured.ln().abs() < NEAR_UNIT
    }
}

/// Compares at most `most_scans` with later ones. `None` where nothing moves enough to tell.
pub fn doppler_scale(scans: &[Echoes], most_scans: usize) -> Option<DopplerScale> {
    let rates: Vec<f64> = scans.iter().map(Echoes::typical_rate).collect();
    let brisk = 0.4 * quantile(rates.iter().copied(), 0.9);
    let chosen: Vec<_> = scans.iter().zip(rates).filter(|(_, rate)| *rate > brisk).collect();
    // For each bin: the votes for s less those for −s, and their variance.
    let mut bins = vec![(0.0, 0.0); ((LOG_RANGE.1 - LOG_RANGE.0) / BIN) as usize];
    let mut scales = Vec::new();
    for (scan, typical) in thinned(&chosen, most_scans) {
        for (later, dt) in LAGS_S.iter().filter_map(|lag_s| scan.later(scans, *lag_s)) {
            for ray in thinned(&scan.rays, POINTS).filter(|ray| ray.range_rate.abs() > 0.5 * typical) {
                let like = later.rays.iter().filter(|other| {
                    (other.range_rate - ray.range_rate).abs() < LIKE.1 * ray.range_rate.abs()
                        && (other.bearing - ray.bearing).norm_squared() < LIKE.0 * LIKE.0
                });
                scales.clear();
                scales.extend(
                    like.map(|other| (other.range - ray.range) / (0.5 * (ray.range_rate + other.range_rate) * dt)),
                );
                let vote = (scales.len() as f64).recip();
                for scale in scales.iter().filter(|scale| scale.abs().ln() > LOG_RANGE.0) {
                    if let Some(bin) = bins.get_mut(((scale.abs().ln() - LOG_RANGE.0) / BIN) as usize) {
                        *bin = (bin.0 + vote.copysign(*scale), bin.1 + vote * vote);
                    }
                }
            }
        }
    }
    let significance = |window: &[(f64, f64)]| {
        let weight = |k: usize| 1.0 - ((k as f64 - HALF_WIDTH as f64) / (HALF_WIDTH + 1) as f64).powi(2);
        let (excess, variance) = window
            .iter()
            .enumerate()
            .fold((0.0, 1.0), |sum, (k, bin)| (sum.0 + weight(k) * bin.0, sum.1 + weight(k).powi(2) * bin.1));
        (excess, excess / f64::sqrt(variance))
    };
    let peaks = bins.windows(2 * HALF_WIDTH + 1).map(significance).zip(HALF_WIDTH..);
    let ((excess, sigmas), bin) = peaks
        .filter(|((_, sigmas), _)| sigmas.abs() > MIN_SIGNIFICANCE)
        .max_by(|a, b| a.0.0.abs().total_cmp(&b.0.0.abs()))?;
    Some(DopplerScale {
        measured: (LOG_RANGE.0 + (bin as f64 + 0.5) * BIN).exp().copysign(excess),
        significance: sigmas.abs(),
    })
}
