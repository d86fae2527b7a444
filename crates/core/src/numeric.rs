//! The finite-difference check that every hand-written Jacobian is tested with.

use nalgebra::{SMatrix, SVector};

/// Panics unless `analytic` is the derivative of `value` at a step of zero.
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
