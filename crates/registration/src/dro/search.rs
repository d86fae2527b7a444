//! A first guess inside the correlation's narrow peak, however uncertain the prediction.

use fogline_core::Vec3;
use fogline_core::sweep::{LocalMapImage, Vec2};
use multiversion::multiversion;
use nalgebra::Rotation2;
use rayon::prelude::*;

use super::filter::SweepFilter;
use super::map::BlendedMap;
use super::motion::{HEADING, State, SweepMotion, X};
use super::objective::{IntensityTerm, Weighting};

/// Above this standard deviation of the predicted position, in metres, every pose within reach is tried.
const WIDE_ABOVE_M: f64 = 0.35;
const MAX_REACH: (f64, f64) = (30.0, 0.8);
/// Of the wide search and of the searches along one line, in rad; and of the latter in metres.
const ANGLE_STEPS: (f64, f64) = (0.012, 0.007);
const LINE_STEP_M: f64 = 0.15;
const MAX_POINTS: usize = 700;

pub(super) fn first_guess(map: &BlendedMap, motion: &SweepMotion, prior: &SweepFilter) -> State {
    if map.is_empty() {
        return prior.state;
    }
    let sigmas = prior.covariance.diagonal().map(f64::sqrt);
    let mut guess = if sigmas[X].max(sigmas[X + 1]) > WIDE_ABOVE_M { wide(map, motion, prior) } else { prior.state };

    // Heading, then position, each with the change of velocity that would have caused it.
    let term = IntensityTerm::new(map, motion.sweep, &motion.rows(&guess), Weighting::Plain);
    // The least reach allows for an emergency stop or a swerve, which the prediction does not expect.
    let swerve = if motion.has_gyro() { 0.0 } else { 4.0 };
    for (part, step, least, most) in
        [(HEADING, ANGLE_STEPS.1, swerve, 14.0), (X, LINE_STEP_M, 2.0, 4.0), (X + 1, LINE_STEP_M, 2.0, 4.0)]
    {
        let line = prior.covariance.column(part) * (step / sigmas[part].powi(2));
        let count = (4.0 * sigmas[part] / step).clamp(least, most) as i32;
        // A tie, as along a tunnel, goes to the prediction.
        let score = |k: i32| term.value(&motion.rows(&(guess + line * f64::from(k)))) * if k == 0 { 1.05 } else { 1.0 };
        let scored: Vec<_> = (-count..=count).into_par_iter().filter(|_| count > 0).map(|k| (score(k), k)).collect();
        let best = scored.into_iter().max_by(|a, b| a.0.total_cmp(&b.0).then(b.1.abs().cmp(&a.1.abs())));
        guess += line * f64::from(best.map_or(0, |(_, k)| k));
    }
    guess
}

/// Correlates the sweep, as one rigid cloud, with a coarse picture of the map at every shift and turn within 3 σ.
pub(super) fn wide(map: &BlendedMap, motion: &SweepMotion, prior: &SweepFilter) -> State {
    let (picture, position) = (map.image(), Vec2::from(prior.state.fixed_rows::<2>(X)));
    let points = strongest_peaks(motion, &prior.state);
    let sigmas = prior.covariance.diagonal().map(f64::sqrt);
    let reach = ((3.0 * sigmas[X].max(sigmas[X + 1])).min(MAX_REACH.0) / picture.cell_m).ceil() as usize;
    let turns = ((3.0 * sigmas[HEADING]).min(MAX_REACH.1) / ANGLE_STEPS.0) as i32;
    let at_turn = |turn: i32| {
        let angle = f64::from(turn) * ANGLE_STEPS.0;
        let rotation = Rotation2::new(angle);
        let (score, shift) =
            best_shift(&picture, points.iter().map(|point| position + rotation * (point - position)), reach);
        (score, shift.push(angle))
    };
    let found: Vec<_> = (-turns..=turns).into_par_iter().map(at_turn).collect();
    let best = found.into_iter().fold((0, Vec3::zeros()), |best, own| if own.0 > best.0 { own } else { best });
    // The twist stays: the map's sweeps were undistorted with it.
    prior.state + best.1.fixed_resize(0.0)
}

/// In the odom frame.
fn strongest_peaks(motion: &SweepMotion, state: &State) -> Vec<Vec2> {
    let (sweep, mut points) = (motion.sweep, Vec::new());
    for (row, place) in sweep.rows.iter().zip(motion.rows(state)) {
        let (cells, first) = (&sweep.intensities[row.cells.clone()], row.cells.start);
        let peaks = cells.windows(3).enumerate().filter(|(_, near)| near[1] > near[0] && near[1] >= near[2]);
        points.extend(peaks.map(|(k, near)| (place.at(sweep.ranges[first + k + 1].into()), near[1])));
    }
    points.sort_by(|a, b| b.1.total_cmp(&a.1));
    points.into_iter().take(MAX_POINTS).map(|(point, _)| point).collect()
}

/// The largest sum of the picture under the points, moved by up to `reach` pixels, and that shift in metres.
#[multiversion(targets("x86_64+avx2"))]
fn best_shift(picture: &LocalMapImage, points_odom: impl Iterator<Item = Vec2>, reach: usize) -> (u32, Vec2) {
    let side = 2 * reach + 1;
    let mut scores = vec![0u32; side * side];
    for point in points_odom {
        let corner = ((point - picture.origin_odom) / picture.cell_m).add_scalar(-(reach as f64));
        if corner.min() < 0.0 || corner.max() + side as f64 >= picture.size as f64 {
            continue;
        }
        let lines = picture.intensities[corner.y as usize * picture.size + corner.x as usize..].chunks(picture.size);
        for (sums, line) in scores.chunks_exact_mut(side).zip(lines) {
            sums.iter_mut().zip(line).for_each(|(sum, value)| *sum += u32::from(*value));
        }
    }
    let (index, score) = scores.into_iter().enumerate().max_by_key(|(_, score)| *score).unwrap_or_default();
    (score, Vec2::new((index % side) as f64, (index / side) as f64).add_scalar(-(reach as f64)) * picture.cell_m)
}
