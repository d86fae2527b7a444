//! A first guess inside the correlation's narrow peak, however uncertain the prediction.

use fogline_core::sweep::Vec2;
use nalgebra::{Rotation2, Vector3};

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
        let scored = (-count..=count).filter(|_| count > 0).map(|k| (score(k), k));
        guess += line
            * f64::from(
                scored.max_by(|a, b| a.0.total_cmp(&b.0).then(b.1.abs().cmp(&a.1.abs()))).map_or(0, |(_, k)| k),
            );
    }
    guess
}

/// Correlates the sweep, as one rigid cloud, with a coarse picture of the map at every shift and turn within 3 σ.
pub(super) fn wide(map: &BlendedMap, motion: &SweepMotion, prior: &SweepFilter) -> State {
    let (picture, sweep, position) = (map.image(), motion.sweep, Vec2::from(prior.state.fixed_rows::<2>(X)));
    let mut points: Vec<(Vec2, f32)> = Vec::new();
    for (row, place) in sweep.rows.iter().zip(motion.rows(&prior.state)) {
        let (cells, first) = (&sweep.intensities[row.cells.clone()], row.cells.start);
        let peaks = cells.windows(3).enumerate().filter(|(_, near)| near[1] > near[0] && near[1] >= near[2]);
        points.extend(peaks.map(|(k, near)| (place.at(sweep.ranges[first + k + 1].into()) - position, near[1])));
    }
    points.sort_by(|a, b| b.1.total_cmp(&a.1));
    points.truncate(MAX_POINTS);

    let sigmas = prior.covariance.diagonal().map(f64::sqrt);
    let reach = ((3.0 * sigmas[X].max(sigmas[X + 1])).min(MAX_REACH.0) / picture.cell_m).ceil() as usize;
    let (side, turns) = (2 * reach + 1, ((3.0 * sigmas[HEADING]).min(MAX_REACH.1) / ANGLE_STEPS.0) as i32);
    let (mut scores, mut best) = (vec![0u32; side * side], (0, Vector3::zeros()));
    for angle in (-turns..=turns).map(|k| f64::from(k) * ANGLE_STEPS.0) {
        scores.fill(0);
        for (point, _) in &points {
            let corner = ((position + Rotation2::new(angle) * point - picture.origin_odom) / picture.cell_m)
                .add_scalar(-(reach as f64));
            if corner.min() < 0.0 || corner.max() + side as f64 >= picture.size as f64 {
                continue;
            }
            let lines =
                picture.intensities[corner.y as usize * picture.size + corner.x as usize..].chunks(picture.size);
            for (sums, line) in scores.chunks_exact_mut(side).zip(lines) {
                sums.iter_mut().zip(line).for_each(|(sum, value)| *sum += u32::from(*value));
            }
        }
        if let Some((index, score)) =
            scores.iter().enumerate().max_by_key(|(_, score)| **score).filter(|(_, score)| **score > best.0)
        {
            let shift =
                Vec2::new((index % side) as f64, (index / side) as f64).add_scalar(-(reach as f64)) * picture.cell_m;
            best = (*score, shift.push(angle));
        }
    }
    // The twist stays: the map's sweeps were undistorted with it.
    prior.state + best.1.fixed_resize(0.0)
}
