//! A Kalman update for evidence that may be blind in some directions, such as a 2D radar's.

use nalgebra::{DMatrix, DVector, SMatrix, SVector};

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

/// The covariance J P Jᵀ of a quantity that depends on the state.
pub fn project<const N: usize>(covariance: &DMatrix<f64>, jacobian: &DMatrix<f64>) -> SMatrix<f64, N, N> {
    (jacobian * covariance * jacobian.transpose()).fixed_view::<N, N>(0, 0).into()
}

/// Takes in evidence on a quantity with the N rows `jacobian`. Shrinks `covariance` and returns the state's step.
pub fn update<const N: usize>(
    covariance: &mut DMatrix<f64>,
    jacobian: &DMatrix<f64>,
    evidence: &Evidence<N>,
) -> DVector<f64> {
    let cross = &*covariance * jacobian.transpose();
    let blurred = evidence.blurred(&(jacobian * &cross).fixed_view::<N, N>(0, 0).into());
    let gain = &cross * DMatrix::from_column_slice(N, N, blurred.information.as_slice());
    covariance.gemm(-1.0, &gain, &cross.transpose(), 1.0);
    covariance.fill_upper_triangle_with_lower_triangle();
    cross * DVector::from_column_slice(blurred.pull.as_slice())
}

#[cfg(test)]
mod tests {
    use nalgebra::{Vector2, dmatrix};

    use super::*;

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
