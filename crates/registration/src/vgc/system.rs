//! The window's normal equations H δ = b. The states come first, oldest to newest, and the calibration last.

use fogline_core::cholesky;
use fogline_core::kalman::Evidence;
use multiversion::multiversion;
use nalgebra::{DMatrix, DVector, SMatrix, SVector};

use super::state::STATE;
use crate::calibration::CALIBRATION;

#[derive(Clone)]
pub(super) struct System {
    pub hessian: DMatrix<f64>,
    pub pull: DVector<f64>,
}

impl System {
    /// Where the calibration starts.
    pub fn calibration(&self) -> usize {
        self.pull.len() - CALIBRATION
    }

    /// Makes room for one more state.
    pub fn grown(self) -> Self {
        let at = self.calibration();
        let (old, size) = (self.pull.len(), self.pull.len() + STATE);
        let mut hessian = Vec::with_capacity(size * size);
        for (index, column) in self.hessian.as_slice().chunks_exact(old).enumerate() {
            hessian.resize(hessian.len() + if index == at { STATE * size } else { 0 }, 0.0);
            [&column[..at], &[0.0; STATE], &column[at..]].into_iter().for_each(|part| hessian.extend_from_slice(part));
        }
        Self { hessian: DMatrix::from_vec(size, size, hessian), pull: self.pull.insert_rows(at, STATE, 0.0) }
    }

    pub fn add_block<const R: usize, const C: usize>(&mut self, row: usize, column: usize, block: &SMatrix<f64, R, C>) {
        let mut view = self.hessian.fixed_view_mut::<R, C>(row, column);
        view += block;
    }

    pub fn add_pull<const R: usize>(&mut self, row: usize, block: &SMatrix<f64, R, 1>) {
        let mut view = self.pull.fixed_rows_mut::<R>(row);
        view += block;
    }

    /// Adds evidence on a quantity that depends on two blocks, each given by its offset and Jacobian.
    pub fn add<const R: usize, const A: usize, const B: usize>(
        &mut self,
        evidence: &Evidence<R>,
        (a, by_a): (usize, &SMatrix<f64, R, A>),
        (b, by_b): (usize, &SMatrix<f64, R, B>),
    ) {
        add_evidence(self, evidence, (a, by_a), (b, by_b));
    }

    /// The step, and the covariance of the newest state and the calibration.
    pub fn solve(self) -> Option<(DVector<f64>, DMatrix<f64>)> {
        let (factor, size) = (cholesky::factor(self.hessian)?, STATE + CALIBRATION);
        // The last diagonal block of a Cholesky factor is the factor of the last variables' marginal.
        let start = self.pull.len() - size;
        let corner = factor
            .l_dirty()
            .view((start, start), (size, size))
            .solve_lower_triangular(&DMatrix::identity(size, size))?;
        Some((factor.solve(&self.pull), corner.tr_mul(&corner)))
    }

    /// The Schur complement: what these equations say of the rest once the oldest state is gone.
    pub fn without_oldest(&self) -> Option<Self> {
        let rest = self.pull.len() - STATE;
        let oldest = self.hessian.view((0, 0), (STATE, STATE)).into_owned().cholesky()?.unpack();
        let cross = oldest.solve_lower_triangular(&self.hessian.view((0, STATE), (STATE, rest)))?;
        let pull = oldest.solve_lower_triangular(&self.pull.rows(0, STATE))?;
        let hessian = self.hessian.view((STATE, STATE), (rest, rest)) - cross.transpose() * &cross;
        Some(Self { hessian, pull: self.pull.rows(STATE, rest) - cross.tr_mul(&pull) })
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn add_evidence<const R: usize, const A: usize, const B: usize>(
    System { hessian, pull }: &mut System,
    evidence: &Evidence<R>,
    (a, by_a): (usize, &SMatrix<f64, R, A>),
    (b, by_b): (usize, &SMatrix<f64, R, B>),
) {
    let (a_transposed, b_transposed, size) = (by_a.transpose(), by_b.transpose(), pull.len());
    let columns = (a..).zip(&by_a.data.0).chain((b..).zip(&by_b.data.0));
    // A measurement depends on few of the values in a block.
    for (at, column) in columns.filter(|(_, column)| **column != [0.0; R]) {
        let column = SVector::from(*column);
        let (weighted, sums) = (evidence.information * column, &mut hessian.as_mut_slice()[at * size..]);
        add_product(&mut sums[a..a + A], &a_transposed, &weighted);
        add_product(&mut sums[b..b + B], &b_transposed, &weighted);
        pull[at] += column.dot(&evidence.pull);
    }
}

#[inline(always)]
fn add_product<const R: usize, const C: usize>(
    sums: &mut [f64],
    matrix: &SMatrix<f64, R, C>,
    vector: &SVector<f64, C>,
) {
    let mut product = [0.0; R];
    for (column, factor) in matrix.data.0.iter().zip(&vector.data.0[0]) {
        product.iter_mut().zip(column).for_each(|(own, value)| *own += value * factor);
    }
    sums[..R].iter_mut().zip(product).for_each(|(sum, own)| *sum += own);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn marginalising_changes_neither_the_step_nor_the_covariance() {
        let size = 3 * STATE + CALIBRATION;
        let root = DMatrix::from_fn(size, size, |i, j| ((i * i + 3 * j * j + i * j) as f64).sin());
        let hessian = &root * root.transpose() + DMatrix::identity(size, size);
        let system = System { hessian, pull: DVector::from_fn(size, |i, _| (i as f64).cos()) };
        let inverse = system.hessian.clone().try_inverse().unwrap();
        let (step, covariance) = system.without_oldest().unwrap().solve().unwrap();
        assert!((step - (&inverse * &system.pull).rows(STATE, size - STATE)).amax() < 1e-9);
        assert!((covariance - inverse.view_range(2 * STATE.., 2 * STATE..)).amax() < 1e-9);
    }
}
