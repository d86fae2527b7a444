//! Whether Doppler wraps around: it has a hard limit on both sides, and the fixed world fits only across that limit.

use fogline_core::aliasing;
use fogline_core::numeric::thinned;

use crate::Echoes;

/// The least share of the points in the outer twentieth of the span, on each side.
const AT_EACH_LIMIT: f64 = 0.002;
const SCANS_TRIED: usize = 8;
/// A scan wraps if this share of it fits one velocity, and this share of those points only across the limit.
const FITTING: (f64, f64) = (0.4, 0.15);
const MIN_WRAPPED_SCANS: usize = 4;

/// The distance between the limits, in the Doppler's own unit.
pub fn doppler_span(scans: &[Echoes]) -> Option<f64> {
    let rates = || scans.iter().flat_map(|scan| &scan.rays).map(|ray| ray.range_rate);
    let (low, high) = (rates().reduce(f64::min)?, rates().reduce(f64::max)?);
    let (span, least) = (high - low, AT_EACH_LIMIT * rates().count() as f64);
    let is_reached = |limit: f64| rates().filter(|rate| (rate - limit).abs() < 0.05 * span).count() as f64 > least;
    if !(span > 0.0 && (high + low).abs() < 0.05 * span && is_reached(low) && is_reached(high)) {
        return None;
    }
    // Those with most points at both limits, and some from all along.
    let at_both = |scan: &&Echoes| {
        [-1.0, 1.0]
            .map(|side| scan.rays.iter().filter(|ray| side * ray.range_rate > 0.35 * span).count())
            .into_iter()
            .min()
    };
    let mut likeliest: Vec<&Echoes> = scans.iter().collect();
    likeliest.sort_by_cached_key(|scan| std::cmp::Reverse(at_both(scan)));
    let wraps = |scan: &&Echoes| {
        let (velocity, width) = (aliasing::search(&scan.rays, span), span / 25.0);
        let [modular, plain] = [span, f64::MAX].map(|span| aliasing::agreement(&scan.rays, span, &velocity, width));
        scan.rays.len() >= 15 && modular > FITTING.0 && modular - plain > FITTING.1 * modular
    };
    let tried = likeliest.into_iter().take(SCANS_TRIED).chain(thinned(scans, SCANS_TRIED));
    (tried.filter(wraps).count() >= MIN_WRAPPED_SCANS).then_some(span)
}
