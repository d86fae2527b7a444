//! Soft matches of one picture's key points in another, and RANSAC on them.

use burn::tensor::Tensor;
use fogline_core::Vec6;
use fogline_core::sweep::Vec2;
use nalgebra::{Isometry2, Matrix2, Point2};
use rand::{RngExt, SeedableRng};

use super::estimator::Match;
use super::unet::Features;
use crate::layers::{Random, shares, tensor, values};

const TEMPERATURE: f64 = 40.0;
/// A match is the mean over this many pixels about the best one: a mean of two likely places would be neither.
const PEAK_RADIUS: f64 = 3.0;
const TRIALS: usize = 400;
/// A match agrees with a motion within this many pixels, and this share of its range.
const AGREEMENT: (f64, f64) = (1.5, 0.01);
/// Fewer can agree by chance.
const LEAST_INLIERS: usize = 10;

pub struct SoftMatches {
    /// [key points, the reference's lit pixels].
    pub shares: Tensor<2>,
    /// In the reference's pixels.
    pub places: Tensor<2>,
}

impl SoftMatches {
    pub fn new(own: &Features, reference: &Features) -> Self {
        let shares =
            shares((own.descriptors.clone() * TEMPERATURE).matmul(reference.lit_descriptors.clone().transpose()));
        let (plain, lit) = (values(shares.clone()), reference.picture.lit_places().collect::<Vec<_>>());
        let is_near = plain.chunks(lit.len()).flat_map(|row| {
            let best =
                (0..row.len()).max_by_key(|index| row[*index].to_bits()).map_or(Vec2::zeros(), |index| lit[index]);
            lit.iter().map(move |place| f64::from(u8::from((place - best).norm_squared() <= PEAK_RADIUS.powi(2))))
        });
        let peak = shares.clone() * tensor(is_near, shares.dims(), &shares.device());
        Self { places: peak.clone().matmul(reference.lit_places.clone()) / peak.sum_dim(1), shares }
    }

    /// In the radars' frames, one for each key point.
    pub fn plain(&self, own: &Features, reference: &Features) -> Vec<Match> {
        let turn = own.picture.radar_from_picture.rotation.to_rotation_matrix().into_inner();
        let scores: Vec<f64> = values(own.weight_scores.clone()).into_iter().map(f64::from).collect();
        let one = |((key_point, place), scores): ((Vec2, Vec2), &[f64])| {
            let lower = turn * Matrix2::new(1.0, 0.0, scores[2], 1.0);
            let weight = lower * Matrix2::new(scores[0].exp(), 0.0, 0.0, scores[1].exp()) * lower.transpose();
            Match { own: own.picture.echo(&key_point), reference: reference.picture.echo(&place), weight }
        };
        pairs(&own.key_points).into_iter().zip(pairs(&self.places)).zip(scores.chunks(3)).map(one).collect()
    }
}

fn pairs(rows: &Tensor<2>) -> Vec<Vec2> {
    values(rows.clone()).chunks(2).map(|row| Vec2::new(row[0].into(), row[1].into())).collect()
}

/// `reference_from_own`, and the matches that agree with it. The echoes are undistorted by the twist in `guess`.
pub fn ransac(matches: &[Match], guess: &Vec6, pixel_m: f64) -> Option<(Isometry2<f64>, Vec<Match>)> {
    let at_origin = Vec6::new(0.0, 0.0, 0.0, guess[3], guess[4], guess[5]);
    let ends = |one: &Match| [one.own, one.reference].map(|echo| echo.placed(&at_origin).0);
    let (ends, mut random): (Vec<_>, _) = (matches.iter().map(ends).collect(), Random::seed_from_u64(1));
    let agrees = |pose: &Isometry2<f64>, [own, reference]: &[Vec2; 2]| {
        ((pose * Point2::from(*own)).coords - reference).norm() < AGREEMENT.0 * pixel_m + AGREEMENT.1 * own.norm()
    };
    let inliers = |pose: &Isometry2<f64>| ends.iter().filter(|own| agrees(pose, own)).copied().collect::<Vec<_>>();
    let trial = |_| rigid_fit(&[0, 1].map(|_| ends[random.random_range(0..ends.len())]));
    let trials = (0..if ends.is_empty() { 0 } else { TRIALS }).map(trial);
    let best = trials.max_by_key(|pose| ends.iter().filter(|own| agrees(pose, own)).count())?;
    let pose = (0..2).fold(best, |pose, _| rigid_fit(&inliers(&pose)));
    let kept: Vec<Match> = matches.iter().zip(&ends).filter(|(_, own)| agrees(&pose, own)).map(|own| *own.0).collect();
    (kept.len() >= LEAST_INLIERS).then_some((pose, kept))
}

fn rigid_fit(ends: &[[Vec2; 2]]) -> Isometry2<f64> {
    let [from, to] = [0, 1].map(|end| ends.iter().map(|own| own[end]).sum::<Vec2>() / ends.len().max(1) as f64);
    let turn: Vec2 = ends.iter().map(|[a, b]| Vec2::new((a - from).dot(&(b - to)), (a - from).perp(&(b - to)))).sum();
    let turned = Isometry2::rotation(turn.y.atan2(turn.x));
    Isometry2::new(to - turned * from, turned.rotation.angle())
}
