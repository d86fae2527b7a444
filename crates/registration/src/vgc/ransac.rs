//! Keeps the matches that one small rigid motion explains.

use fogline_core::kalman::Evidence;
use fogline_core::lie::skew;
use fogline_core::{Mat3, Mat6, Vec3, Vec6};
use nalgebra::SMatrix;
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

const SAMPLES: usize = 12;
const INLIER_CHI_SQUARED: f64 = 9.0;
/// How wrong the predicted pose may be: rad and m.
const PREDICTION_SIGMAS: [f64; 2] = [0.02, 0.2];

/// A detection and its track, in the radar frame.
pub(super) struct Pair {
    pub point: Vec3,
    /// The track less the point.
    pub gap: Vec3,
    pub information: Mat3,
}

impl Pair {
    fn chi_squared(&self, motion: &Vec6) -> f64 {
        let error = self.gap - motion.fixed_rows::<3>(0).cross(&self.point) - motion.fixed_rows::<3>(3);
        error.dot(&(self.information * error))
    }
}

fn fit<'a>(pairs: impl Iterator<Item = &'a Pair>) -> Vec6 {
    let mut evidence = Evidence::<6>::none();
    for pair in pairs {
        let mut jacobian = SMatrix::<f64, 3, 6>::zeros();
        jacobian.fixed_columns_mut::<3>(0).copy_from(&-skew(&pair.point));
        jacobian.fixed_columns_mut::<3>(3).fill_with_identity();
        let weighted = jacobian.transpose() * pair.information;
        evidence.information += weighted * jacobian;
        evidence.pull += weighted * pair.gap;
    }
    let prior = Mat6::from_diagonal(&Vec6::from_fn(|i, _| PREDICTION_SIGMAS[i / 3].powi(-2)));
    (evidence.information + prior).cholesky().map_or(Vec6::zeros(), |factor| factor.solve(&evidence.pull))
}

/// Whether each pair is an inlier.
pub(super) fn inliers(pairs: &[Pair], seed: u64) -> Vec<bool> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    let cost = |motion: &Vec6| pairs.iter().map(|pair| pair.chi_squared(motion).min(INLIER_CHI_SQUARED)).sum::<f64>();
    let samples = if pairs.len() > 3 { SAMPLES } else { 0 };
    let sampled = (0..samples).map(|_| fit((0..3).map(|_| &pairs[rng.random_range(0..pairs.len())])));
    let scored = sampled.chain([Vec6::zeros()]).map(|motion| (cost(&motion), motion));
    let best = scored.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(Vec6::zeros(), |(_, motion)| motion);
    let refined = fit(pairs.iter().filter(|pair| pair.chi_squared(&best) < INLIER_CHI_SQUARED));
    pairs.iter().map(|pair| pair.chi_squared(&refined) < INLIER_CHI_SQUARED).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_the_wrong_matches_under_a_wrong_prediction() {
        let is_right = |k: u32| !k.is_multiple_of(4);
        let pair = |k: u32| {
            let x = f64::from(k);
            let point = Vec3::new(30.0 + 20.0 * x.sin(), 25.0 * (2.7 * x).cos(), 3.0 * (1.3 * x).sin());
            let wrong = if is_right(k) { Vec3::zeros() } else { Vec3::new(x.cos(), x.sin(), 0.0) };
            Pair { point, gap: Vec3::new(0.0, 0.0, 0.02).cross(&point) + wrong, information: Mat3::identity() * 100.0 }
        };
        assert_eq!(inliers(&Vec::from_iter((0..40).map(pair)), 1), Vec::from_iter((0..40).map(is_right)));
    }
}
