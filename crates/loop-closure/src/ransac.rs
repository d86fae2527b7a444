//! The rigid motion in the plane that most matches agree on.

use nalgebra::Isometry2;
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

use crate::features::Match;
use crate::image::Point;

/// Enough to draw a good pair where one match in thirty is right. Most draws end at a cheap check.
const DRAWS: usize = 6000;
/// Patches match only within this turn, in rad, of the one that they were read at.
const TURN_TOLERANCE: f32 = 0.15;

pub(crate) struct Consensus {
    pub earlier_from_later: Isometry2<f32>,
    pub inliers: usize,
}

pub(crate) fn consensus(matches: &[Match], turn: f32, tolerance_m: f32) -> Option<Consensus> {
    let inliers = |motion: Isometry2<f32>| {
        let error = move |own: &Match| motion.rotation * own.later + motion.translation.vector - own.earlier;
        matches.iter().filter(move |own| error(own).norm_squared() < tolerance_m * tolerance_m)
    };
    let (mut random, expected) = (Xoshiro256PlusPlus::seed_from_u64(0), nalgebra::UnitComplex::new(turn));
    let mut best: Option<Consensus> = None;
    for draw in 0..if matches.len() < 2 { 0 } else { DRAWS } {
        // The chance to have missed a larger consensus is now under e⁻⁶.
        if best.as_ref().is_some_and(|best| draw * best.inliers.pow(2) > 6 * matches.len().pow(2)) {
            break;
        }
        let pair = [(); 2].map(|()| matches[random.random_range(0..matches.len())]);
        let (earlier, later) = (pair[1].earlier - pair[0].earlier, expected * (pair[1].later - pair[0].later));
        let length = earlier.norm();
        if length > 8.0 * tolerance_m
            && (later - earlier).norm() < TURN_TOLERANCE * length
            && (later.norm() - length).abs() < tolerance_m
        {
            let earlier_from_later = fit(&pair);
            let count = inliers(earlier_from_later).count();
            if best.as_ref().is_none_or(|best| count > best.inliers) {
                best = Some(Consensus { earlier_from_later, inliers: count });
            }
        }
    }
    let mut earlier_from_later = best.filter(|best| best.inliers >= 2)?.earlier_from_later;
    for _ in 0..2 {
        earlier_from_later = fit(&inliers(earlier_from_later).copied().collect::<Vec<_>>());
    }
    Some(Consensus { earlier_from_later, inliers: inliers(earlier_from_later).count() })
}

/// By least squares.
fn fit(matches: &[Match]) -> Isometry2<f32> {
    let centre = |of: fn(&Match) -> Point| matches.iter().map(of).sum::<Point>() / matches.len().max(1) as f32;
    let (earlier, later) = (centre(|own| own.earlier), centre(|own| own.later));
    let (sine, cosine) = matches.iter().fold((0.0, 0.0), |(sine, cosine), own| {
        let (to, from) = (own.earlier - earlier, own.later - later);
        (sine + from.perp(&to), cosine + from.dot(&to))
    });
    let turn = nalgebra::UnitComplex::new(f32::atan2(sine, cosine));
    Isometry2::from_parts((earlier - turn * later).into(), turn)
}
