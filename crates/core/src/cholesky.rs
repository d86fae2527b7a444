//! A dense Cholesky factor for some hundred unknowns, with the vector instructions that the CPU has.

use multiversion::multiversion;
use nalgebra::{Cholesky, DMatrix, Dyn};

/// Reads the lower triangle only. `None` unless the matrix is positive definite.
pub fn factor(mut matrix: DMatrix<f64>) -> Option<Cholesky<f64, Dyn>> {
    let size = matrix.nrows();
    factor_in_place(matrix.as_mut_slice(), size).then(|| Cholesky::pack_dirty(matrix))
}

/// Column by column, less four earlier columns at a time.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn factor_in_place(values: &mut [f64], size: usize) -> bool {
    for index in 0..size {
        let (earlier, own) = values.split_at_mut(index * size);
        let own = &mut own[index..size];
        let mut fours = earlier.chunks_exact(4 * size);
        for four in &mut fours {
            let [a, b, c, d] = [0, 1, 2, 3].map(|column| &four[column * size + index..][..own.len()]);
            let factors = [a[0], b[0], c[0], d[0]];
            if factors != [0.0; 4] {
                for (row, value) in own.iter_mut().enumerate() {
                    *value -= (a[row] * factors[0] + b[row] * factors[1]) + (c[row] * factors[2] + d[row] * factors[3]);
                }
            }
        }
        for column in fours.remainder().chunks_exact(size) {
            own.iter_mut().zip(&column[index..]).for_each(|(value, other)| *value -= other * column[index]);
        }
        if own[0] <= 0.0 || own[0].is_nan() {
            return false;
        }
        let scale = own[0].sqrt().recip();
        own.iter_mut().for_each(|value| *value *= scale);
    }
    true
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_factor_multiplies_back_and_an_indefinite_matrix_has_none() {
        for size in [1, 4, 7, 50] {
            let root = DMatrix::from_fn(size, size, |i, j| ((i * i + 3 * j * j + i * j) as f64).sin());
            let matrix = &root * root.transpose() + DMatrix::identity(size, size);
            let lower = factor(matrix.clone()).unwrap().l();
            assert!((&lower * lower.transpose() - &matrix).amax() < 1e-12);
            assert!(factor(-matrix).is_none());
        }
    }
}
