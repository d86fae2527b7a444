//! Direct registration of two local maps: the x, y and heading that maximise g(T) = Σₚ M_earlier(T p) M_later(p).

use std::cell::Cell;

use argmin::core::{CostFunction, Error, Executor, Gradient};
use argmin::solver::linesearch::{BacktrackingLineSearch, condition::ArmijoCondition};
use argmin::solver::quasinewton::BFGS;
use fogline_core::{Mat3, Vec3};
use nalgebra::Rotation2;
use rustc_hash::FxHashMap;

use crate::image::{Dot, Image, Point};
use crate::view::View;

/// The grid search goes so many coarse pixels each way, and to these turns in degrees, with the strongest dots.
const GRID_STEPS: i32 = 4;
const GRID_TURNS: [f64; 3] = [0.0, -1.0, 1.0];
const GRID_DOTS: usize = 300;
/// The dots and iterations of the coarse refinement, and of the fine one.
const COARSE: (usize, u64) = (1200, 6);
const FINE: (usize, u64) = (5000, 12);
/// As shares of the maps' reach: the typical distance of a dot, and the radius that both maps are taken to cover.
const LEVER: f64 = 0.3;
const SHARED_RADIUS: f32 = 0.4;
/// Errors are taken as independent between tiles of this many cells.
const TILE_CELLS: f32 = 32.0;

/// `pose` is x, y and heading of the later map in the earlier one's frame, here and below.
fn placed(pose: &Vec3) -> impl Fn(&Dot) -> (Point, Point) + use<> {
    let (turn, shift) = (Rotation2::new(pose.z as f32), pose.xy().cast::<f32>());
    move |dot| {
        let arm = turn * dot.place;
        (arm + shift, arm)
    }
}

/// Each dot's part of g, and of its gradient.
fn terms<'a>(image: &'a Image, dots: &'a [Dot], pose: &Vec3) -> impl Iterator<Item = (f64, Vec3)> + use<'a> {
    let place = placed(pose);
    dots.iter().map(move |dot| {
        let (at, arm) = place(dot);
        let (value, slope) = image.sample(&at);
        (f64::from(value * dot.strength), (slope.push(arm.perp(&slope)) * dot.strength).cast())
    })
}

fn correlation(image: &Image, dots: &[Dot], pose: &Vec3) -> (f64, Vec3) {
    terms(image, dots, pose).fold((0.0, Vec3::zeros()), |sum, term| (sum.0 + term.0, sum.1 + term.1))
}

fn value(image: &Image, dots: &[Dot], pose: &Vec3) -> f64 {
    terms(image, dots, pose).map(|term| term.0).sum()
}

fn strongest(view: &View, count: usize) -> &[Dot] {
    &view.dots[..count.min(view.dots.len())]
}

/// The best pose on a grid around `start`, which takes a coarse guess out of a neighbouring peak.
pub(crate) fn grid_search(earlier: &View, later: &View, start: &Vec3) -> Vec3 {
    let (step, mut best) = (f64::from(earlier.coarse.pixel_m), (0.0, *start));
    for turn in GRID_TURNS {
        for (x, y) in (-GRID_STEPS..=GRID_STEPS).flat_map(|x| (-GRID_STEPS..=GRID_STEPS).map(move |y| (x, y))) {
            let pose = start + Vec3::new(f64::from(x) * step, f64::from(y) * step, turn.to_radians());
            let own = value(&earlier.coarse, strongest(later, GRID_DOTS), &pose);
            if own > best.0 {
                best = (own, pose);
            }
        }
    }
    best.1
}

pub(crate) fn refine(earlier: &View, later: &View, start: &Vec3) -> Vec3 {
    let lever_m = LEVER * f64::from(later.reach_m);
    let coarse = ascend(&earlier.coarse, strongest(later, COARSE.0), start, lever_m, COARSE.1);
    ascend(earlier.fine(), strongest(later, FINE.0), &coarse, lever_m, FINE.1)
}

/// −g as a share of its first value, over steps that each move a typical dot by one pixel.
struct Objective<'a> {
    image: &'a Image,
    dots: &'a [Dot],
    start: Vec3,
    units: Vec3,
    first_value: f64,
    /// The last pose with its value and gradient, which the solver asks for in turn.
    last: Cell<(Vec3, f64, Vec3)>,
    best: Cell<(Vec3, f64)>,
}

impl Objective<'_> {
    fn at(&self, steps: &[f64]) -> (f64, Vec3) {
        let pose = self.start + Vec3::from_column_slice(steps).component_mul(&self.units);
        if self.last.get().0 != pose {
            let (value, gradient) = correlation(self.image, self.dots, &pose);
            self.last.set((pose, value, gradient));
            if value > self.best.get().1 {
                self.best.set((pose, value));
            }
        }
        let (_, value, gradient) = self.last.get();
        (-value / self.first_value, -gradient.component_mul(&self.units) / self.first_value)
    }
}

impl CostFunction for &Objective<'_> {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, steps: &Vec<f64>) -> Result<f64, Error> {
        // A line search that has shrunk to nothing stands on a crease of the bilinear image, at the top.
        let before = self.last.get().0;
        let cost = self.at(steps).0;
        let moved = (self.last.get().0 - before).component_div(&self.units).norm();
        if cost.is_nan() || (moved > 0.0 && moved < 2e-3) { Err(Error::msg("settled")) } else { Ok(cost) }
    }
}

impl Gradient for &Objective<'_> {
    type Param = Vec<f64>;
    type Gradient = Vec<f64>;

    fn gradient(&self, steps: &Vec<f64>) -> Result<Vec<f64>, Error> {
        Ok(self.at(steps).1.as_slice().to_vec())
    }
}

fn ascend(image: &Image, dots: &[Dot], start: &Vec3, lever_m: f64, iterations: u64) -> Vec3 {
    let (value, gradient) = correlation(image, dots, start);
    let objective = Objective {
        image,
        dots,
        start: *start,
        units: Vec3::new(1.0, 1.0, lever_m.recip()) * f64::from(image.pixel_m),
        first_value: value.max(1e-9),
        last: Cell::new((*start, value, gradient)),
        best: Cell::new((*start, value)),
    };
    // A peak about two pixels wide has a curvature of about a quarter.
    let inverse_hessian = (0..3).map(|row| Vec3::ith(row, 4.0).as_slice().to_vec()).collect::<Vec<_>>();
    let run = || {
        let solver = BFGS::new(BacktrackingLineSearch::new(ArmijoCondition::new(1e-4)?).rho(0.4)?);
        Executor::new(&objective, solver.with_tolerance_grad(1e-3)?)
            .configure(|state| state.param(vec![0.0; 3]).inv_hessian(inverse_hessian).max_iters(iterations))
            .timer(false)
            .run()
    };
    // However the solver ends, the best pose that it has tried stands.
    _ = run();
    objective.best.get().0
}

/// g over the root of the two maps' energies, in the region midway between them: 1 for maps that are alike there.
pub(crate) fn scaled_score(earlier: &View, later: &View, pose: &Vec3) -> f64 {
    let (middle, place) = (pose.xy().cast::<f32>() / 2.0, placed(pose));
    let share =
        |at: &Point| 1.0 / (1.0 + ((at - middle).norm_squared() / (SHARED_RADIUS * later.reach_m).powi(2)).powi(3));
    let (mut product, mut later_energy, mut earlier_energy) = (0.0, 0.0, 0.0);
    for dot in &later.dots {
        let (at, _) = place(dot);
        product += share(&at) * dot.strength * earlier.fine().sample(&at).0;
        later_energy += share(&at) * dot.strength * later.fine().sample(&dot.place).0;
    }
    for dot in &earlier.dots {
        earlier_energy += share(&dot.place) * dot.strength * earlier.fine().sample(&dot.place).0;
    }
    f64::from(product / (later_energy * earlier_energy).sqrt().max(1e-9)).min(1.0)
}

/// The most that is left of g a few metres away, as a share of its peak, and which way. It is near 1 along smooth walls.
pub(crate) fn ambiguity(earlier: &View, later: &View, pose: &Vec3) -> (f64, Vec3) {
    const DIRECTIONS: u32 = 36;
    let at = |pose: &Vec3| value(earlier.fine(), strongest(later, COARSE.0), pose);
    let away = |k: u32| {
        let (sine, cosine) = (std::f64::consts::TAU * f64::from(k) / f64::from(DIRECTIONS)).sin_cos();
        let direction = Vec3::new(cosine, sine, 0.0);
        (at(&(pose + direction * f64::from(8.0 * later.cell_m))), direction)
    };
    let (most, direction) = (0..DIRECTIONS).map(away).max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default();
    (most / at(pose).max(1e-9), direction)
}

/// H⁻¹ S H⁻¹, where H is g's curvature and S the scatter of its gradient over tiles. `None` unless `pose` is a peak.
pub(crate) fn covariance(earlier: &View, later: &View, pose: &Vec3) -> Option<Mat3> {
    let (image, dots) = (earlier.fine(), strongest(later, FINE.0));
    let steps = Vec3::new(1.0, 1.0, (LEVER * f64::from(later.reach_m)).recip()) * f64::from(0.5 * image.pixel_m);
    let column = |axis: usize| {
        let gradient = |side: f64| correlation(image, dots, &(pose + Vec3::ith(axis, side * steps[axis]))).1;
        (gradient(-1.0) - gradient(1.0)) / (2.0 * steps[axis])
    };
    let inverse = Mat3::from_columns(&[0, 1, 2].map(column)).symmetric_part().cholesky()?.inverse();
    let mut tiles: FxHashMap<[i32; 2], Vec3> = FxHashMap::default();
    for (dot, (_, gradient)) in dots.iter().zip(terms(image, dots, pose)) {
        *tiles.entry(dot.place.map(|at| (at / (TILE_CELLS * later.cell_m)).floor() as i32).into()).or_default() +=
            gradient;
    }
    Some(inverse * tiles.values().map(|gradient| gradient * gradient.transpose()).sum::<Mat3>() * inverse)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::street;

    #[test]
    fn the_gradient_matches_finite_differences() {
        let dots = street(3);
        let (image, pose) = (Image::of(&dots, 100.0, 0.5, 1.2), Vec3::new(0.3, -0.4, 0.006));
        let gradient = correlation(&image, &dots, &pose).1;
        // The image is in single precision, so the steps are larger than usual.
        for (axis, step) in [2e-3, 2e-3, 5e-5].into_iter().enumerate() {
            let at = |side: f64| value(&image, &dots, &(pose + Vec3::ith(axis, side * step)));
            let numeric = (at(1.0) - at(-1.0)) / (2.0 * step);
            assert!((gradient[axis] / numeric - 1.0).abs() < 0.01, "{} against {numeric}", gradient[axis]);
        }
    }
}
