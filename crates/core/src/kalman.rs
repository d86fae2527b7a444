//! A Kalman update for evidence that may be blind in some directions, such as a 2D radar's.

use nalgebra::{DMatrix, DVector, SMatrix, SVector};
use smallvec::SmallVec;

/// A quadratic cost ½ δᵀ Λ δ − ηᵀ δ on the step δ of some quantity. Λ may be singular.
#[derive(Clone, Copy, Debug)]
pub struct Evidence<const N: usize> {
    /// Λ.
    pub information: SMatrix<f64, N, N>,
    /// η.
    pub pull: SVector<f64, N>,
}

impl<const N: usize> Evidence<N> {
    pub fn none() -> Self {
        Self { information: SMatrix::zeros(), pull: SVector::zeros() }
    }

    /// Independent readings that the step is `innovation`. An infinite variance says nothing.
    pub fn independent(innovation: &SVector<f64, N>, variance: &SVector<f64, N>) -> Self {
        Self {
            information: SMatrix::from_diagonal(&variance.map(f64::recip)),
            pull: innovation.component_div(variance),
        }
    }

    /// The same evidence, seen through extra noise C: (I + Λ C)⁻¹ times both Λ and η.
    pub fn blurred(&self, covariance: &SMatrix<f64, N, N>) -> Self {
        let Some(shrink) = (SMatrix::identity() + self.information * covariance).try_inverse() else {
            return Self::none();
        };
        let information = shrink * self.information;
        Self { information: (information + information.transpose()) * 0.5, pull: shrink * self.pull }
    }

    /// The same cost about a point `step` further on.
    pub fn shifted(&self, step: &SVector<f64, N>) -> Self {
        Self { information: self.information, pull: self.pull - self.information * step }
    }

    /// How far the cost's minimum lies from a step of zero, as ηᵀ Λ⁺ η.
    pub fn chi_squared(&self) -> f64 {
        let ridge = SMatrix::<f64, N, N>::identity() * (1e-9 * self.information.trace() + 1e-12);
        (self.information + ridge).cholesky().map_or(0.0, |factor| self.pull.dot(&factor.solve(&self.pull)))
    }
}

/// The columns of a Jacobian that are not zero, each with its index. A measurement depends on few of the states.
fn used_columns<const N: usize>(jacobian: &DMatrix<f64>) -> SmallVec<[(usize, SVector<f64, N>); 16]> {
    let columns = jacobian.as_slice().as_chunks::<N>().0.iter().enumerate();
    columns.filter(|(_, column)| **column != [0.0; N]).map(|(index, column)| (index, (*column).into())).collect()
}

/// One column of J P.
#[inline]
fn cross<const N: usize>(
    covariance: &DMatrix<f64>,
    used: &[(usize, SVector<f64, N>)],
    state: usize,
) -> SVector<f64, N> {
    let with_state = &covariance.as_slice()[state * covariance.nrows()..];
    used.iter().fold(SVector::zeros(), |sum, (index, column)| sum + column * with_state[*index])
}

/// The covariance J P Jᵀ of a quantity that depends on the state.
pub fn project<const N: usize>(covariance: &DMatrix<f64>, jacobian: &DMatrix<f64>) -> SMatrix<f64, N, N> {
    let (used, mut projected) = (used_columns::<N>(jacobian), [SVector::<f64, N>::zeros(); N]);
    for (index, column) in &used {
        let cross = cross(covariance, &used, *index);
        projected.iter_mut().zip(column).for_each(|(sum, factor)| *sum += cross * *factor);
    }
    SMatrix::from_columns(&projected)
}

/// Takes in evidence on a quantity with the N rows `jacobian`. Shrinks `covariance` and returns the state's step.
pub fn update<const N: usize>(
    covariance: &mut DMatrix<f64>,
    jacobian: &DMatrix<f64>,
    evidence: &Evidence<N>,
) -> DVector<f64> {
    let (size, used) = (covariance.nrows(), used_columns::<N>(jacobian));
    let blurred = evidence.blurred(&project(covariance, jacobian));
    let crosses: Vec<_> = (0..size).map(|state| cross(covariance, &used, state)).collect();
    let values = covariance.as_mut_slice();
    for (column, own) in crosses.iter().enumerate().filter(|(_, own)| **own != SVector::<f64, N>::zeros()) {
        let gain = blurred.information * own;
        for (row, other) in crosses.iter().enumerate().skip(column) {
            values[column * size + row] -= gain.iter().zip(other).map(|(a, b)| a * b).sum::<f64>();
            values[row * size + column] = values[column * size + row];
        }
    }
    DVector::from_iterator(size, crosses.iter().map(|own| own.dot(&blurred.pull)))
}

/// P ← F P Fᵀ, where F is `transition` for the first N states and keeps the others. Most of it is zeros.
pub fn propagate<const N: usize>(covariance: &mut DMatrix<f64>, transition: &SMatrix<f64, N, N>) {
    let size = covariance.nrows();
    for _ in 0..2 {
        let before = covariance.as_slice()[..N * size].to_vec();
        for (row, column) in covariance.as_mut_slice().chunks_exact_mut(size).take(N).enumerate() {
            column.fill(0.0);
            for (other, factor) in before.chunks_exact(size).zip(&transition.row(row)).filter(|own| *own.1 != 0.0) {
                column.iter_mut().zip(other).for_each(|(sum, value)| *sum += value * factor);
            }
        }
        covariance.transpose_mut();
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::{Vector2, dmatrix};

    use super::*;

    fn sparse(rows: usize, columns: usize) -> DMatrix<f64> {
        DMatrix::from_fn(
            rows,
            columns,
            |i, j| if j % 3 == 1 { 0.0 } else { ((i * i + 3 * j * j + i * j) as f64).sin() },
        )
    }

    #[test]
    fn skipping_zeros_gives_what_the_dense_formulas_do() {
        let (before, jacobian) = (sparse(8, 8) * sparse(8, 8).transpose() + DMatrix::identity(8, 8), sparse(2, 8));
        let projected = &jacobian * &before * jacobian.transpose();
        assert!((project::<2>(&before, &jacobian) - &projected).amax() < 1e-12);

        let (innovation, variance) = (SVector::from([0.3, -0.7]), SVector::from([0.5, 2.0]));
        let gain =
            &before * jacobian.transpose() * (SMatrix::from_diagonal(&variance) + projected).try_inverse().unwrap();
        let mut covariance = before.clone();
        let step = update(&mut covariance, &jacobian, &Evidence::independent(&innovation, &variance));
        assert!((step - &gain * innovation).amax() < 1e-12);
        assert!((covariance - (&before - gain * jacobian * &before)).amax() < 1e-12);

        let (mut covariance, mut transition) = (before.clone(), DMatrix::identity(8, 8));
        transition.view_mut((0, 0), (5, 5)).copy_from(&sparse(5, 5));
        propagate::<5>(&mut covariance, &transition.fixed_view::<5, 5>(0, 0).into());
        assert!((covariance - &transition * before * transition.transpose()).amax() < 1e-12);
    }

    #[test]
    fn equals_the_textbook_update_and_ignores_a_blind_direction() {
        let prior = dmatrix![4.0, 1.0; 1.0, 2.0];
        let mut covariance = prior.clone();
        let evidence = Evidence::independent(&Vector2::new(1.5, 99.0), &Vector2::new(0.5, f64::INFINITY));
        let step = update(&mut covariance, &DMatrix::identity(2, 2), &evidence);
        let gain = prior.column(0) / 4.5;
        assert!((step - &gain * 1.5).norm() < 1e-12);
        assert!((covariance - (&prior - gain * prior.row(0))).norm() < 1e-12);
        assert!((evidence.chi_squared() - 4.5).abs() < 1e-6);
    }
}
