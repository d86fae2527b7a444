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

/// The value that this share of them lies below; zero if there are none.
pub fn quantile(values: impl IntoIterator<Item = f64>, share: f64) -> f64 {
    let mut values: Vec<f64> = values.into_iter().collect();
    let index = ((values.len() as f64 * share) as usize).min(values.len().saturating_sub(1));
    if values.is_empty() { 0.0 } else { *values.select_nth_unstable_by(index, f64::total_cmp).1 }
}

/// An even sample of at most `most` items.
pub fn thinned<T>(items: &[T], most: usize) -> impl ExactSizeIterator<Item = &T> + Clone {
    items.iter().step_by(items.len().div_ceil(most).max(1))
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
