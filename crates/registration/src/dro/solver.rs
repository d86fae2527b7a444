//! Maximises the intensity and Doppler terms together with the filter's prior, by Newton's method.
//!
//! Neither term is a likelihood. Each is scaled so that its curvature H predicts the scatter B of its own rows'
//! gradients: s = dimensions / tr(H⁻¹ B). Then s H is the information that the sweep gives.

use fogline_core::sweep::Vec2;
use nalgebra::{Matrix2, Rotation2, SMatrix};

use super::filter::SweepFilter;
use super::map::BlendedMap;
use super::motion::{HEADING, STATES, Square, State, SweepMotion, VX, X};
use super::objective::{IntensityTerm, Slope, Weighting};

const MAX_ITERATIONS: usize = 12;
/// Of the intensity term's scatter, the share that changes from sweep to sweep, by Monte Carlo. The rest comes of
/// the scene's shape and is the same in the next sweep, so it does not move the pose.
const PASSING_SHARE: f64 = 0.5;
/// Geometry is degenerate where position is this much softer in one direction than in the other.
const DEGENERATE_RATIO: f64 = 0.03;
/// A step of each part that moves the cells by about a metre; curvatures are compared in these units.
const METRE: [f64; STATES] = [1.0, 1.0, 0.03, 10.0, 10.0, 0.3, 0.3, 10.0, 100.0, 10.0];
/// Iteration stops at a step that moves them by less, and no step moves them by more. Metres.
const STEP_LIMITS: (f64, f64) = (2e-3, 0.3);
/// The curvature is computed again after the cells have moved this far.
const CURVATURE_HOLDS_M: f64 = 0.07;

pub(super) struct Solution {
    pub state: State,
    /// What the sweep adds to the prior.
    pub information: Square,
    pub is_degenerate: bool,
}

impl Solution {
    pub fn predicted(filter: &SweepFilter) -> Self {
        Self { state: filter.state, information: Square::zeros(), is_degenerate: false }
    }
}

#[derive(Default)]
pub(super) struct Solver {
    /// The scatter per curvature of the two terms, 1 / s, smoothed over the last sweeps.
    noise: [Option<f64>; 2],
    /// The ratio of the softest to the stiffest direction, smoothed likewise.
    roundness: Option<f64>,
}

impl Solver {
    pub fn solve(
        &mut self,
        map: &BlendedMap,
        motion: &SweepMotion,
        prior: &SweepFilter,
        guess: &State,
        weighting: Weighting,
    ) -> Solution {
        let Some(prior_information) = prior.covariance.cholesky().map(|factor| factor.inverse()) else {
            return Solution::predicted(prior);
        };
        let term = IntensityTerm::new(map, motion.sweep, &motion.rows(guess), weighting);
        let (mut intensity, curvature) = (term.slope(&motion.rows(guess)), term.curvature(&motion.rows(guess)));
        let soft = self.soft_direction(&curvature).filter(|_| !map.is_empty());
        // Along a tunnel the walls look alike from anywhere, which suggests standing still. Doppler alone decides there.
        let free = soft
            .filter(|_| motion.sweep.chirp_match.is_some())
            .map_or(Square::identity(), |soft| without(&soft, guess));
        let rows = |state: &State| motion.rows(&(guess + free * (state - guess)));
        let chirps = |state: &State| motion.sweep.chirp_term(&(motion.doppler_velocity * state));
        let mut curvature = convex(&curvature);
        let noises = |intensity: &Slope, curvature: &Square, state: &State| {
            let pose = |matrix: &Square| (free * matrix * free).fixed_view::<3, 3>(X, X).into_owned();
            let ridge =
                SMatrix::from_diagonal(&[1.0, 1.0, 1e3].into()) * (1e-3 * curvature.fixed_view::<2, 2>(X, X).trace());
            [
                noise(&(pose(curvature) + ridge), &pose(&intensity.scatter)),
                chirps(state).and_then(|term| noise(&term.curvature, &term.scatter)),
            ]
        };
        let at_guess = noises(&intensity, &curvature, guess);
        let [intensity_scale, chirp_scale] = [0, 1].map(|k| self.noise[k].or(at_guess[k]).map_or(0.0, f64::recip));
        let intensity_scale = intensity_scale / PASSING_SHARE;
        let total = |state: &State, intensity: f64| {
            let away = state - prior.state;
            intensity_scale * intensity + chirp_scale * chirps(state).map_or(0.0, |term| term.value)
                - 0.5 * away.dot(&(prior_information * away))
        };

        let (mut state, mut information) = (*guess, Square::zeros());
        let mut curved_at = state;
        for _ in 0..MAX_ITERATIONS {
            let mut pull = free * intensity.gradient * intensity_scale - prior_information * (state - prior.state);
            information = free * curvature * free * intensity_scale;
            if let Some(term) = chirps(&state) {
                let by_state = motion.doppler_velocity;
                pull += by_state.tr_mul(&term.gradient) * chirp_scale;
                information += convex(&(by_state.transpose() * term.curvature * by_state)) * chirp_scale;
            }
            let Some(step) = (information + prior_information).cholesky().map(|factor| factor.solve(&pull)) else {
                break;
            };
            let size = metres(&step);
            let here = total(&state, intensity.value);
            let lengths = [1.0, 0.5, 0.2].into_iter().map(|share| share * (STEP_LIMITS.1 / size).min(1.0));
            let trials = lengths.filter(|length| length * size > STEP_LIMITS.0).map(|length| state + step * length);
            let mut trials = trials.map(|trial| (trial, term.slope(&rows(&trial))));
            let Some(better) = trials.find(|(trial, slope)| total(trial, slope.value) > here) else { break };
            (state, intensity) = better;
            if metres(&(state - curved_at)) > CURVATURE_HOLDS_M {
                (curved_at, curvature) = (state, convex(&term.curvature(&rows(&state))));
            }
        }
        for (smoothed, now) in self.noise.iter_mut().zip(noises(&intensity, &curvature, &state)) {
            *smoothed = now.map(|now| smooth(*smoothed, now)).or(*smoothed);
        }
        if let (Some(soft), true) = (soft, free == Square::identity()) {
            // With no Doppler to stand in, the weak pull is followed but not believed.
            let free = without(&soft, guess);
            information = free * information * free;
        }
        Solution { state, information, is_degenerate: soft.is_some() }
    }

    /// The direction in the odom frame that the map does not fix, if there is one.
    fn soft_direction(&mut self, curvature: &Square) -> Option<Vec2> {
        let eigen = curvature.fixed_view::<2, 2>(X, X).into_owned().try_symmetric_eigen(1e-12, 100)?;
        let (softest, stiffest) = (eigen.eigenvalues.imin(), eigen.eigenvalues.max());
        if stiffest > 0.0 {
            self.roundness =
                Some(smooth(self.roundness, (eigen.eigenvalues[softest] / stiffest).max(-DEGENERATE_RATIO)));
        }
        (self.roundness? < DEGENERATE_RATIO).then(|| eigen.eigenvectors.column(softest).into())
    }
}

/// About how far a step of the state moves the cells.
fn metres(step: &State) -> f64 {
    step.component_div(&State::from(METRE)).amax()
}

fn smooth(previous: Option<f64>, now: f64) -> f64 {
    previous.map_or(now, |previous| previous + 0.3 * (now - previous))
}

fn noise<const N: usize>(curvature: &SMatrix<f64, N, N>, scatter: &SMatrix<f64, N, N>) -> Option<f64> {
    Some(curvature.cholesky()?.solve(scatter).trace() / N as f64).filter(|noise| noise.is_normal())
}

/// Projects a step of the state off one direction of travel, in both position and velocity.
fn without(direction_odom: &Vec2, state: &State) -> Square {
    let mut projection = Square::identity();
    for (at, direction) in [(X, *direction_odom), (VX, Rotation2::new(-state[HEADING]) * direction_odom)] {
        projection.fixed_view_mut::<2, 2>(at, at).copy_from(&(Matrix2::identity() - direction * direction.transpose()));
    }
    projection
}

/// The curvature with its negative directions set to zero.
fn convex(curvature: &Square) -> Square {
    let metre = Square::from_diagonal(&METRE.into());
    let Some(mut eigen) = (metre * curvature * metre).try_symmetric_eigen(1e-12, 200) else { return Square::zeros() };
    eigen.eigenvalues.apply(|value| *value = value.max(0.0));
    let back = Square::from_diagonal(&METRE.map(f64::recip).into());
    back * eigen.recompose() * back
}
