//! Lifts a registration in the plane to six degrees of freedom.
//!
//! Dots that lie over each other give r = z_earlier − z_later − (h + roll · y − pitch · x). A wall has dots at many
//! heights, so every such pair counts, under a kernel that narrows as the fit settles.

use fogline_core::neighbours::Neighbours;
use fogline_core::{Mat3, Vec3};
use nalgebra::Isometry2;
use rustc_hash::FxHashMap;

use crate::image::Dot;
use crate::view::View;

/// The strongest dots of the later map and of the earlier one that take part, and the most partners of each.
const DOTS: (usize, usize) = (1000, 3000);
const PARTNERS: usize = 6;
/// In cells: how near partners are from above, the kernel's width step by step, and the tiles whose errors are independent.
const RADIUS_CELLS: f64 = 1.6;
const WIDTHS_CELLS: [f64; 14] = [16.0, 12.0, 8.0, 8.0, 6.0, 6.0, 4.0, 4.0, 4.0, 4.0, 4.0, 4.0, 4.0, 4.0];
const TILE_CELLS: f64 = 32.0;
/// What is known without the maps, both being upright: m, rad and rad.
const PRIOR_SIGMAS: Vec3 = Vec3::new(3.0, 0.05, 0.05);

struct Pair {
    /// By height, roll and pitch.
    jacobian: Vec3,
    rise: f64,
    weight: f64,
}

/// The later frame's height, roll and pitch, about its own level axes, and their covariance.
pub(crate) fn lift(earlier: &View, later: &View, pose: &Vec3) -> (Vec3, Mat3) {
    let (pairs, cell_m) = (pairs(earlier, later, pose), f64::from(later.cell_m));
    let prior = Mat3::from_diagonal(&PRIOR_SIGMAS.map(|sigma| sigma.powi(-2)));
    // Geman-McClure's weight, and the slope of the weighted residual.
    let kernel = |pair: &Pair, estimate: &Vec3, width: f64| {
        let residual = pair.rise - pair.jacobian.dot(estimate);
        let share = 1.0 / (1.0 + (residual / width).powi(2));
        let weight = pair.weight * (share / width).powi(2);
        (residual, weight, weight * (4.0 * share - 3.0))
    };
    let mut estimate = Vec3::zeros();
    for width in WIDTHS_CELLS.map(|cells| cells * cell_m) {
        let (mut information, mut pull) = (prior, -prior * estimate);
        for pair in &pairs {
            let (residual, weight, _) = kernel(pair, &estimate, width);
            information.ger(weight, &pair.jacobian, &pair.jacobian, 1.0);
            pull += pair.jacobian * (weight * residual);
        }
        estimate += information.cholesky().map_or(Vec3::zeros(), |factor| factor.solve(&pull));
    }

    let (mut curvature, mut tiles) = (prior, FxHashMap::<[i32; 2], Vec3>::default());
    for pair in &pairs {
        let (residual, weight, slope) = kernel(pair, &estimate, WIDTHS_CELLS[WIDTHS_CELLS.len() - 1] * cell_m);
        curvature.ger(slope, &pair.jacobian, &pair.jacobian, 1.0);
        let tile = pair.jacobian.yz().map(|at| (at / (TILE_CELLS * cell_m)).floor() as i32);
        *tiles.entry(tile.into()).or_default() += pair.jacobian * (weight * residual);
    }
    let scatter = prior + tiles.values().map(|pull| pull * pull.transpose()).sum::<Mat3>();
    match curvature.cholesky().map(|factor| factor.inverse()) {
        Some(inverse) => (estimate, inverse * scatter * inverse),
        None => (Vec3::zeros(), Mat3::from_diagonal(&PRIOR_SIGMAS.map(|sigma| sigma * sigma))),
    }
}

fn pairs(earlier: &View, later: &View, pose: &Vec3) -> Vec<Pair> {
    let flat = |dot: &Dot| dot.place.cast::<f64>().push(0.0);
    let (grid, motion) =
        (Neighbours::new(earlier.dots.iter().take(DOTS.1).map(flat)), Isometry2::new(pose.xy(), pose.z));
    let mut pairs = Vec::new();
    for dot in later.dots.iter().take(DOTS.0) {
        let place = flat(dot).xy();
        let at = (motion.rotation * place + pose.xy()).push(0.0);
        pairs.extend(grid.nearest(&at, PARTNERS, RADIUS_CELLS * f64::from(later.cell_m)).map(|index| Pair {
            jacobian: Vec3::new(1.0, place.y, -place.x),
            rise: f64::from(earlier.dots[index].height - dot.height),
            weight: f64::from(earlier.dots[index].strength * dot.strength),
        }));
    }
    pairs
}
