//! The Doppler's sign and unit, from the radar alone: a target's range changes by its range rate times the time.
//!
//! Any two points of nearby scans with a like bearing and Doppler vote for the scale Δr / (ṙ Δt). Those that are not one
//! target vote as often for −s as for s, so the true scale is where the votes most exceed those of its negative.

use fogline_core::Vec3;
use fogline_core::doppler::Ray;
use fogline_core::numeric::{quantile, thinned};
use wide::f32x8;

use crate::Echoes;

/// The seconds between the scans that are compared, with the fastest change of range in m/s: for any rig, and for one
/// that is too slow to tell by the first.
const PASSES: [([f64; 3], f64); 2] = [([0.12, 0.25, 0.5], 50.0), ([0.9, 1.4, 2.0], 3.0)];
const POINTS: usize = 80;
/// Two points may be one target within this angle, in rad, and this share of their Doppler.
const LIKE: (f64, f64) = (0.12, 0.15);
/// The votes go into bins of ln |s|, and a peak is so many bins wide to each side.
const LOG_RANGE: (f64, f64) = (-10.0, 8.0);
const BIN: f64 = 0.02;
const HALF_WIDTH: usize = 7;
/// A peak must stand this many standard deviations above chance; and the votes of so many parts of the drive must agree
/// on it, since things that stay in view vote again and again.
const MIN_SIGNIFICANCE: f64 = 6.0;
const PARTS: usize = 10;
const MIN_AGREEMENT: f64 = 0.7;
/// It must be twice as high as what lies this many bins to each side.
const FLANK: usize = 30;
/// The mean of the bearings, each with its Doppler's sign, is longer than this where they show one motion.
const MIN_COHERENCE: f64 = 0.35;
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
}

impl DopplerScale {
    /// The likeliest true scale, for Doppler that has already been multiplied by `applied`; and its unit, if it has a name.
    pub fn rounded(&self, applied: f64) -> (f64, Option<&'static str>) {
        let whole = if self.is_right() { 1.0 } else { self.measured } * applied;
        let distance = |scale: f64| (whole.abs() / scale).ln().abs();
        let known = UNITS.into_iter().map(|(scale, name)| (scale, Some(name))).chain([(applied.abs(), None)]);
        let nearest = known
            .filter(|(scale, _)| distance(*scale) < NEAR_UNIT)
            .min_by(|a, b| distance(a.0).total_cmp(&distance(b.0)));
        nearest.map_or((whole, None), |(scale, name)| (scale.copysign(whole), name))
    }

    pub fn is_right(&self) -> bool {
        self.measured > 0.0 && self.measured.ln().abs() < 2.0 * NEAR_UNIT
    }
}

/// Compares at most `most_scans` with later ones. `None` where nothing moves enough to tell.
pub fn doppler_scale(scans: &[Echoes], most_scans: usize) -> Option<DopplerScale> {
    let pass = |(lags_s, max_speed): ([f64; 3], f64)| best_peak(&vote(scans, most_scans, &lags_s, max_speed));
    // Over long lags a rig also turns and sways, so only a gross error of scale is believed.
    let coarse = |DopplerScale { measured }| DopplerScale {
        measured: if (0.55..1.8).contains(&f64::abs(measured)) { measured.signum() } else { measured },
    };
    let found = pass(PASSES[0]).or_else(|| pass(PASSES[1]).map(coarse))?;
    // What compensation leaves of the Doppler is small too, but its signs are noise.
    let coherence = |scan: &Echoes| {
        scan.rays.iter().map(|ray| ray.bearing * ray.range_rate.signum()).sum::<Vec3>().norm() / scan.rays.len() as f64
    };
    (found.measured.abs() < 2.5 || quantile(thinned(scans, most_scans).map(coherence), 0.7) > MIN_COHERENCE)
        .then_some(found)
}

/// The votes for s less those for −s in each part of the drive, and their variance.
type Bin = ([f64; PARTS], f64);

fn numbers(ray: &Ray) -> [f32; 5] {
    [ray.range, ray.range_rate, ray.bearing.x, ray.bearing.y, ray.bearing.z].map(|value| value as f32)
}

/// Eight rays at a time. Spare lanes are like no ray.
fn side_by_side(rays: &[Ray]) -> Vec<[f32x8; 5]> {
    let mut packed = vec![[f32x8::NAN; 5]; rays.len().div_ceil(8)];
    for (index, ray) in rays.iter().enumerate() {
        packed[index / 8].iter_mut().zip(numbers(ray)).for_each(|(lanes, own)| lanes.as_mut_array()[index % 8] = own);
    }
    packed
}

/// The indices of the rays that may be the same target as this one.
fn alike(packed: &[[f32x8; 5]], ray: &Ray, reach_m: f64) -> impl Iterator<Item = usize> {
    let (own, like_rate) = (numbers(ray), (LIKE.1 * ray.range_rate.abs()) as f32);
    let matches = move |other: &[f32x8; 5]| {
        let [range, rate, x, y, z] = std::array::from_fn(|part| other[part] - own[part]);
        let is_beside = (x * x + y * y + z * z).simd_lt((LIKE.0 * LIKE.0) as f32);
        (is_beside & range.abs().simd_lt(reach_m as f32) & rate.abs().simd_lt(like_rate)).to_bitmask()
    };
    let blocks = packed.iter().map(matches).enumerate().filter(|(_, lanes)| *lanes != 0);
    blocks
        .flat_map(|(block, lanes)| (0..8).filter(move |lane| lanes >> lane & 1 == 1).map(move |lane| 8 * block + lane))
}

fn vote(scans: &[Echoes], most_scans: usize, lags_s: &[f64], max_speed: f64) -> Vec<Bin> {
    let rates: Vec<f64> = scans.iter().map(Echoes::typical_rate).collect();
    let brisk = 0.4 * quantile(rates.iter().copied(), 0.9);
    let chosen: Vec<_> = scans.iter().zip(rates).filter(|(_, rate)| *rate > brisk).collect();
    let mut bins = vec![([0.0; PARTS], 0.0); ((LOG_RANGE.1 - LOG_RANGE.0) / BIN) as usize];
    let (tried, mut scales) = (thinned(&chosen, most_scans), Vec::new());
    let count = tried.len();
    for (number, (scan, typical)) in tried.enumerate() {
        for (later, dt) in lags_s.iter().filter_map(|lag_s| scan.later(scans, *lag_s)) {
            let packed = side_by_side(&later.rays);
            for ray in thinned(&scan.rays, POINTS).filter(|ray| ray.range_rate.abs() > 0.5 * typical) {
                let like = alike(&packed, ray, max_speed * dt).map(|index| &later.rays[index]);
                scales.clear();
                scales.extend(
                    like.map(|other| (other.range - ray.range) / (0.5 * (ray.range_rate + other.range_rate) * dt)),
                );
                let vote = (scales.len() as f64).recip();
                for (scale, log) in
                    scales.iter().map(|scale| (scale, scale.abs().ln())).filter(|own| own.1 > LOG_RANGE.0)
                {
                    if let Some((excess, variance)) = bins.get_mut(((log - LOG_RANGE.0) / BIN) as usize) {
                        excess[number * PARTS / count] += vote.copysign(*scale);
                        *variance += vote * vote;
                    }
                }
            }
        }
    }
    bins
}

/// The highest peak that is significant and stands alone.
fn best_peak(bins: &[Bin]) -> Option<DopplerScale> {
    let peak = |(window, bin): (&[Bin], usize)| {
        let weights = || {
            (0..window.len())
                .map(|k| 1.0 - ((k as f64 - HALF_WIDTH as f64) / (HALF_WIDTH + 1) as f64).powi(2))
                .zip(window)
        };
        let parts: [f64; PARTS] = std::array::from_fn(|part| weights().map(|(weight, bin)| weight * bin.0[part]).sum());
        let (excess, variance) =
            (parts.iter().sum::<f64>(), 1.0 + weights().map(|(weight, bin)| weight * weight * bin.1).sum::<f64>());
        let agreement = excess.abs() / (PARTS as f64 * parts.iter().map(|own| own * own).sum::<f64>()).sqrt();
        (excess.abs() > MIN_SIGNIFICANCE * variance.sqrt() && agreement > MIN_AGREEMENT).then_some((excess, bin))
    };
    let height = |bin: usize| {
        bins.iter().skip(bin.saturating_sub(HALF_WIDTH)).take(2 * HALF_WIDTH + 1).flat_map(|own| own.0).sum::<f64>()
    };
    let is_sharp = |(_, bin): &(f64, usize)| {
        [bin.saturating_sub(FLANK), bin + FLANK].iter().all(|side| height(*side) / height(*bin) < 0.5)
    };
    let peaks = bins.windows(2 * HALF_WIDTH + 1).zip(HALF_WIDTH..).filter_map(peak).filter(is_sharp);
    let (excess, bin) = peaks.max_by(|a, b| a.0.abs().total_cmp(&b.0.abs()))?;
    Some(DopplerScale { measured: (LOG_RANGE.0 + (bin as f64 + 0.5) * BIN).exp().copysign(excess) })
}
