//! RaPlace (Jang, Jung and Kim, 2023): a descriptor that no shift changes, and that a turn only rolls.
//!
//! It is the size of the spectrum of each projection in the local map's Radon transform. Two are compared at every
//! roll along the angle axis, which gives the turn between the maps up to half a circle.

use std::f32::consts::PI;
use std::sync::Arc;

use realfft::num_complex::Complex32;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};
use wide::f32x8;

use crate::image::Dot;

/// Projections over half a circle, and the bins of each over the map's width.
const ANGLES: usize = 120;
const OFFSETS: usize = 192;
/// The frequencies used. The lowest only tell how the radar's view is shaped.
const FREQUENCIES: std::ops::Range<usize> = 4..68;
const HARMONICS: usize = ANGLES / 2 + 1;
const MAX_DOTS: usize = 2000;

pub(crate) struct Descriptor {
    /// For each frequency, the spectrum along the angle axis. The whole has a mean of 0 and a norm of 1.
    spectra: Vec<Complex32>,
    /// What neither a shift nor a turn changes, to shortlist by: each frequency's mean and its contrast over the angles.
    key: Vec<f32>,
}

pub(crate) struct RaPlace {
    along_offsets: Arc<dyn RealToComplex<f32>>,
    along_angles: Arc<dyn RealToComplex<f32>>,
    back: Arc<dyn ComplexToReal<f32>>,
}

/// The correlation of two descriptors, from −1 to 1, by the turn between their maps.
pub(crate) struct Similarity([f32; ANGLES]);

impl Default for RaPlace {
    fn default() -> Self {
        let mut planner = RealFftPlanner::new();
        Self {
            along_offsets: planner.plan_fft_forward(OFFSETS),
            along_angles: planner.plan_fft_forward(ANGLES),
            back: planner.plan_fft_inverse(ANGLES),
        }
    }
}

// The transforms fail only on buffers of the wrong length, and these have constant lengths.
impl RaPlace {
    pub fn describe(&self, dots: &[Dot], reach_m: f32) -> Descriptor {
        let dots: Vec<_> = dots[..dots.len().min(MAX_DOTS)].chunks(8).map(side_by_side).collect();
        let mut rows = vec![[0.0; ANGLES]; FREQUENCIES.len()];
        let mut spectrum = [Complex32::ZERO; OFFSETS / 2 + 1];
        for angle in 0..ANGLES {
            _ = self.along_offsets.process(&mut projection(&dots, reach_m, angle), &mut spectrum);
            rows.iter_mut().zip(&spectrum[FREQUENCIES]).for_each(|(row, value)| row[angle] = value.norm_sqr().sqrt());
        }
        // Each frequency gets an equal say, or the low ones, which all streets share, would decide.
        let (mut spectra, mut means, mut contrasts) = (Vec::new(), Vec::new(), Vec::new());
        for row in &mut rows {
            let mean = row.iter().sum::<f32>() / ANGLES as f32 + 1e-6;
            row.iter_mut().for_each(|value| *value = (*value / mean).sqrt());
            let mut harmonics = [Complex32::ZERO; HARMONICS];
            _ = self.along_angles.process(row, &mut harmonics);
            (harmonics[0], harmonics[HARMONICS - 1]) = (Complex32::ZERO, Complex32::ZERO);
            means.push(mean.ln());
            contrasts.push((harmonics.iter().map(Complex32::norm_sqr).sum::<f32>() + 1e-6).ln() / 2.0);
            spectra.extend(harmonics);
        }
        let norm = (2.0 * spectra.iter().map(Complex32::norm_sqr).sum::<f32>()).sqrt().max(1e-9);
        spectra.iter_mut().for_each(|value| *value /= norm);
        let level = means.iter().sum::<f32>() / means.len() as f32;
        Descriptor { spectra, key: means.iter().map(|mean| mean - level).chain(contrasts).collect() }
    }

    pub fn compare(&self, earlier: &Descriptor, later: &Descriptor) -> Similarity {
        let (mut products, mut scores) = ([Complex32::ZERO; HARMONICS], [0.0; ANGLES]);
        for (earlier, later) in earlier.spectra.chunks_exact(HARMONICS).zip(later.spectra.chunks_exact(HARMONICS)) {
            products.iter_mut().zip(earlier.iter().zip(later)).for_each(|(sum, (a, b))| *sum += a * b.conj());
        }
        _ = self.back.process(&mut products, &mut scores);
        Similarity(scores)
    }
}

/// One column of the Radon transform.
fn projection(dots: &[EightDots], reach_m: f32, angle: usize) -> [f32; OFFSETS] {
    let ((sine, cosine), half) = ((angle as f32 * PI / ANGLES as f32).sin_cos(), (OFFSETS / 2 - 1) as f32);
    // Each bin with the share of the next, so that a dot is one addition. A byte can index it without a check.
    let (mut pairs, per_metre) = ([[0.0; 2]; 256], half / reach_m);
    for [x, y, strength] in dots {
        let at =
            ((*x * cosine + *y * sine) * per_metre + half).fast_max(f32x8::ZERO).fast_min(f32x8::splat(2.0 * half));
        let bins = at.fast_trunc_int();
        let upper = *strength * (at - f32x8::from_i32x8(bins));
        let (bins, lower, upper) = (bins.to_array(), (*strength - upper).to_array(), upper.to_array());
        for lane in 0..8 {
            let pair = &mut pairs[bins[lane] as u8 as usize];
            *pair = [pair[0] + lower[lane], pair[1] + upper[lane]];
        }
    }
    std::array::from_fn(|bin| pairs[bin][0] + if bin > 0 { pairs[bin - 1][1] } else { 0.0 })
}

/// x, y and strength.
type EightDots = [f32x8; 3];

fn side_by_side(dots: &[Dot]) -> EightDots {
    let lanes = |value: fn(&Dot) -> f32| f32x8::new(std::array::from_fn(|lane| dots.get(lane).map_or(0.0, value)));
    [lanes(|dot| dot.place.x), lanes(|dot| dot.place.y), lanes(|dot| dot.strength)]
}

impl Descriptor {
    pub fn key_distance(&self, other: &Self) -> f32 {
        self.key.iter().zip(&other.key).map(|(a, b)| (a - b) * (a - b)).sum()
    }
}

impl Similarity {
    pub fn best(&self) -> f32 {
        self.0.iter().copied().fold(-1.0, f32::max)
    }

    /// The later map's likeliest headings in the earlier one's frame, best first. Each peak gives two.
    pub fn turns(&self) -> impl Iterator<Item = f32> + use<> {
        let at = |index: usize| self.0[index % ANGLES];
        let is_peak =
            |index: &usize| (1..=4).all(|k| at(*index) > at(index + k) && at(*index) >= at(index + ANGLES - k));
        let mut peaks: Vec<usize> = (0..ANGLES).filter(is_peak).collect();
        peaks.sort_by(|a, b| at(*b).total_cmp(&at(*a)));
        peaks.into_iter().map(|index| index as f32 * PI / ANGLES as f32).flat_map(|turn| [turn, turn - PI])
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::Isometry2;

    use super::*;
    use crate::testing::{seen_from, street};

    #[test]
    fn a_place_is_known_at_any_heading_and_offset_and_the_turn_is_found() {
        let (raplace, here) = (RaPlace::default(), street(1));
        let own = raplace.describe(&here, 100.0);
        assert!((raplace.compare(&own, &own).best() - 1.0).abs() < 1e-3);
        for turn in [0.0, 0.7, PI / 2.0, 3.0, -2.0] {
            let again = raplace.describe(&seen_from(&here, &Isometry2::new([9.0, -4.0].into(), turn)), 100.0);
            let similarity = raplace.compare(&own, &again);
            assert!(similarity.turns().take(2).any(|found| (found - turn).cos() > 0.02f32.cos()), "{turn}");
            for other in (2..12).map(|seed| raplace.describe(&street(seed), 100.0)) {
                assert!(similarity.best() > raplace.compare(&other, &again).best() + 0.2);
                assert!(again.key_distance(&own) < again.key_distance(&other));
            }
        }
    }
}
