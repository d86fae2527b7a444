//! Small numerical tools.

use nalgebra::{SMatrix, SVector};

/// The median of each component; zero if there are no vectors.
pub fn median<const N: usize>(vectors: impl Iterator<Item = SVector<f64, N>>) -> SVector<f64, N> {
    let mut vectors: Vec<_> = vectors.collect();
    SVector::from_fn(|row, _| {
        vectors.sort_by(|a, b| a[row].total_cmp(&b[row]));
        vectors.get(vectors.len() / 2).map_or(0.0, |middle| middle[row])
    })
}

/// The check that every hand-written Jacobian is tested with. Panics unless `analytic` is the derivative of `value` at a step of zero.
#[track_caller]
pub fn assert_jacobian<const R: usize, const C: usize>(
    analytic: &SMatrix<f64, R, C>,
    value: impl Fn(&SVector<f64, C>) -> SVector<f64, R>,
) {
    const STEP: f64 = 1e-6;
    let mut numeric = SMatrix::<f64, R, C>::zeros();
    for column in 0..C {
        let step = SVector::<f64, C>::from_fn(|row, _| if row == column { STEP } else { 0.0 });
        numeric.set_column(column, &((value(&step) - value(&-step)) / (2.0 * STEP)));
    }
    let error = (analytic - numeric).amax();
    assert!(error < 1e-6 * numeric.amax().max(1.0), "off by {error}: analytic {analytic:.5} numeric {numeric:.5}");
}
