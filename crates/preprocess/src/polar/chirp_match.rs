//! The table behind DRO's Doppler term.
//!
//! A target that closes at u looks β u nearer on an up-chirp and β u further on a down-chirp. Each chirp has only every
//! other row, so both are filled in to whole images by Gaussian-process regression, which comes down to two stencils.
//! A row's term depends on the velocity only through its own u, and is tabulated for every shift at once.

use std::ops::Range;
use std::sync::LazyLock;

use fogline_core::sweep::{Chirp, ChirpMatch};
use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

use super::layout::Rows;
use super::row_filter::{RowFilter, TAPS, add_convolution};

/// The table reaches this closing speed, m/s.
const MAX_SPEED: f64 = 42.0;
/// The kernel's length scales in rows and bins, and the noise of a reading.
const LENGTH_SCALES: [f64; 2] = [2.0, 4.0];
const READING_NOISE: f64 = 0.6;
/// A cube below this adds nothing worth its time.
const MIN_CUBE: f32 = 2e-3;

/// For each row offset, the weights along range.
type Stencil = Vec<(isize, [f32; TAPS])>;

static MEASURED: LazyLock<Stencil> = LazyLock::new(|| stencil(&[-2, 0, 2]));
static MISSING: LazyLock<Stencil> = LazyLock::new(|| stencil(&[-1, 1]));

/// w = (K + σ² I)⁻¹ k.
fn stencil(row_offsets: &[isize]) -> Stencil {
    let place = |i: usize| [row_offsets[i / TAPS] as f64, (i % TAPS) as f64 - (TAPS / 2) as f64];
    let kernel = |a: [f64; 2], b: [f64; 2]| {
        (-0.5 * (0..2).map(|k| ((a[k] - b[k]) / LENGTH_SCALES[k]).powi(2)).sum::<f64>()).exp()
    };
    let count = row_offsets.len() * TAPS;
    let gram = DMatrix::from_fn(count, count, |i, j| {
        kernel(place(i), place(j)) + if i == j { READING_NOISE.powi(2) } else { 0.0 }
    });
    let mut weights = DVector::from_fn(count, |i, _| kernel(place(i), [0.0; 2]));
    gram.lu().solve_mut(&mut weights);
    row_offsets
        .iter()
        .enumerate()
        .map(|(row, offset)| (*offset, std::array::from_fn(|k| weights[row * TAPS + k] as f32)))
        .collect()
}

pub(super) fn tabulate(rows: &Rows, kept: Range<usize>, bin_m: f64, beta: f64) -> ChirpMatch {
    let step = bin_m / (2.0 * beta);
    let reach = (MAX_SPEED / step.abs()).ceil() as usize + 2;
    let (count, columns) = (rows.headers.len(), 2 * reach + 1);
    let total: u64 =
        (0..count).map(|row| rows.power(row)[kept.clone()].iter().map(|value| u64::from(*value)).sum::<u64>()).sum();
    let mean = (total as f64 / (count * kept.len()).max(1) as f64) as f32;
    let centred = |row: usize| -> Vec<f32> {
        let values = rows.power(row)[kept.clone()].iter().map(|value| f32::from(*value) - mean);
        [0.0; TAPS / 2].into_iter().chain(values).chain([0.0; TAPS / 2]).collect()
    };
    let centred: Vec<Vec<f32>> = (0..count).into_par_iter().with_min_len(50).map(centred).collect();

    let mut values = vec![0.0; count * columns];
    values.par_chunks_mut(columns).enumerate().with_min_len(50).for_each_init(
        || RowFilter::new(bin_m),
        |filter, (row, sums)| {
            let alternates_here = (2..count - 2).contains(&row)
                && rows.headers[row - 2..=row + 2].windows(2).all(|pair| pair[0].chirp != pair[1].chirp);
            if !alternates_here {
                return;
            }
            let mut cubes = |chirp: Chirp| -> Vec<f32> {
                let mut filled = vec![0.0; kept.len()];
                for (offset, taps) in if rows.headers[row].chirp == chirp { &*MEASURED } else { &*MISSING } {
                    add_convolution(&mut filled, &centred[row.wrapping_add_signed(*offset)], taps);
                }
                let threshold = 2.0 * deviation(&filled);
                filter.above(filled.into_iter(), threshold).iter().map(|value| value.powi(3)).collect()
            };
            let (up, padding) = (cubes(Chirp::Up), vec![0.0; reach]);
            let down = [&padding[..], &cubes(Chirp::Down), &padding].concat();
            for (bin, cube) in up.iter().enumerate().filter(|(_, cube)| **cube > MIN_CUBE) {
                sums.iter_mut().zip(&down[bin..]).for_each(|(sum, other)| *sum += cube * other);
            }
        },
    );
    ChirpMatch { step, columns, values }
}

/// From every fourth value, which is plenty and four times as fast.
fn deviation(values: &[f32]) -> f32 {
    let (sum, squares) =
        values.iter().step_by(4).fold((0.0, 0.0), |(sum, squares), value| (sum + value, squares + value * value));
    let count = values.len().div_ceil(4).max(1) as f32;
    (squares / count - (sum / count).powi(2)).max(0.0).sqrt()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_stencils_have_the_published_sums() {
        let sum = |stencil: &Stencil| stencil.iter().flat_map(|(_, taps)| taps).sum::<f32>();
        assert!((sum(&MEASURED) - 1.032).abs() < 1e-3 && (sum(&MISSING) - 1.109).abs() < 1e-3);
    }
}
