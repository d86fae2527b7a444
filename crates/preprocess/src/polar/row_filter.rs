//! DRO's row filter: keep what is two standard deviations above the row's mean, blur it along range, and scale it to 1.

use std::ops::Range;

use multiversion::multiversion;

pub(super) const TAPS: usize = 9;
/// Three bins of a Navtech radar at its finest. Coarser bins are blurred by fewer.
const BLUR_M: f64 = 0.13;

pub(super) struct RowFilter {
    taps: [f32; TAPS],
    /// With half the taps' worth of zeros at each end.
    clipped: Vec<f32>,
    filtered: Vec<f32>,
}

impl RowFilter {
    pub fn new(bin_m: f64) -> Self {
        let sigma = (BLUR_M / bin_m).clamp(0.7, 3.0);
        let taps = std::array::from_fn(|k| (-0.5 * ((k as f64 - (TAPS / 2) as f64) / sigma).powi(2)).exp() as f32);
        Self { taps, clipped: Vec::new(), filtered: Vec::new() }
    }

    /// The `kept` bins, filtered. The threshold comes from the whole row.
    pub fn apply(&mut self, power: &[u8], kept: Range<usize>) -> &[f32] {
        let (sum, squares) = moments(power);
        let mean = sum as f64 / power.len() as f64;
        let threshold = mean + 2.0 * (squares as f64 / power.len() as f64 - mean * mean).max(0.0).sqrt();
        self.above(power[kept].iter().map(|value| f32::from(*value)), threshold as f32)
    }

    /// The filter from the threshold on.
    #[inline]
    pub fn above(&mut self, values: impl ExactSizeIterator<Item = f32>, threshold: f32) -> &[f32] {
        self.filtered.clear();
        self.filtered.resize(values.len(), 0.0);
        self.clipped.clear();
        self.clipped.extend([0.0; TAPS / 2]);
        self.clipped.extend(values.map(|value| (value - threshold).max(0.0)));
        self.clipped.extend([0.0; TAPS / 2]);
        add_convolution(&mut self.filtered, &self.clipped, &self.taps);
        normalise(&mut self.filtered);
        &self.filtered
    }
}

#[multiversion(targets("x86_64+avx512f+avx512bw", "x86_64+avx2"))]
fn moments(power: &[u8]) -> (u64, u64) {
    // Short enough for 32-bit sums.
    power.chunks(4096).fold((0, 0), |(sum, squares), chunk| {
        let own = chunk
            .iter()
            .map(|value| u32::from(*value))
            .fold((0u32, 0u32), |(a, b), value| (a.wrapping_add(value), b.wrapping_add(value * value)));
        (sum + u64::from(own.0), squares + u64::from(own.1))
    })
}

/// `padded` is `TAPS - 1` longer than `sums`.
#[multiversion(targets("x86_64+avx512f+avx512bw", "x86_64+avx2"))]
pub(super) fn add_convolution(sums: &mut [f32], padded: &[f32], taps: &[f32; TAPS]) {
    for (offset, tap) in taps.iter().enumerate() {
        sums.iter_mut().zip(&padded[offset..]).for_each(|(sum, value)| *sum += tap * value);
    }
}

#[multiversion(targets("x86_64+avx512f+avx512bw", "x86_64+avx2"))]
fn normalise(values: &mut [f32]) {
    // Floats that are not negative order as their bits do, and an integer maximum can be vectorised.
    let peak = f32::from_bits(values.iter().map(|value| value.to_bits()).max().unwrap_or(0));
    let scale = if peak > 0.0 { peak.recip() } else { 0.0 };
    values.iter_mut().for_each(|value| *value *= scale);
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

    use super::*;

    /// The plain reference, step by step in f64.
    fn reference(power: &[u8], kept: Range<usize>) -> Vec<f64> {
        let values: Vec<f64> = power.iter().map(|value| f64::from(*value)).collect();
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        let deviation = (values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / values.len() as f64).sqrt();
        let blur = |bin: usize| {
            let near = kept.clone().filter(|other| other.abs_diff(bin) <= 4);
            near.map(|other| {
                (values[other] - mean - 2.0 * deviation).max(0.0) * (-(other.abs_diff(bin).pow(2) as f64) / 18.0).exp()
            })
            .sum()
        };
        let blurred: Vec<f64> = kept.clone().map(blur).collect();
        let peak = blurred.iter().copied().fold(1e-30, f64::max);
        blurred.iter().map(|value| value / peak).collect()
    }

    #[test]
    fn equals_the_scalar_reference() {
        let (mut rng, mut filter) = (Xoshiro256PlusPlus::seed_from_u64(13), RowFilter::new(0.04));
        for length in [30, 577, 5000] {
            let noisy: Vec<u8> = (0..length).map(|_| (255.0 * rng.random::<f64>().powi(6)) as u8).collect();
            for power in [noisy, vec![40; length]] {
                let (own, expected) = (filter.apply(&power, 7..length - 3), reference(&power, 7..length - 3));
                assert!(
                    own.len() == expected.len()
                        && own.iter().zip(expected).all(|(a, b)| (f64::from(*a) - b).abs() < 1e-5)
                );
            }
        }
    }
}
