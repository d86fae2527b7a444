//! Maximises the intensity and Doppler terms together with the filter's prior, by Newton's method.
//!
//! Neither term is a likelihood. Each is scaled so that its curvature H predicts the scatter B of its own rows'
//! gradients: s = dimensions / tr(H⁻¹ B). Then s H is the information that the sweep gives.

use fogline_core::sweep::{ChirpTerm, Vec2};
use nalgebra::{Matrix2, Rotation2, SMatrix};

use super::filter::SweepFilter;
use super::map::BlendedMap;
use super::motion::{HEADING, RowPlace, STATES, Square, State, SweepMotion, VX, X};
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
        let rows = motion.rows(guess);
        let term = IntensityTerm::new(map, motion.sweep, &rows, weighting);
        let (intensity, curvature) = (term.slope(&rows), term.curvature(&rows));
        let soft = self.soft_direction(&curvature).filter(|_| !map.is_empty());
        // Along a tunnel the walls look alike from anywhere, which suggests standing still. Doppler alone decides there.
        let free = soft
            .filter(|_| motion.sweep.chirp_match.is_some())
            .map_or(Square::identity(), |soft| without(&soft, guess));
        let mut problem = Problem { term, motion, prior, prior_information, guess, free, scales: [0.0; 2] };
        let mut iterate =
            Iterate { state: *guess, intensity, curvature: convex(&curvature), information: Square::zeros() };
        let at_guess = problem.noises(&iterate);
        problem.scales = [0, 1].map(|k| self.noise[k].or(at_guess[k]).map_or(0.0, f64::recip));
        problem.scales[0] /= PASSING_SHARE;

        problem.maximise(&mut iterate);
        for (smoothed, now) in self.noise.iter_mut().zip(problem.noises(&iterate)) {
            *smoothed = now.map(|now| smooth(*smoothed, now)).or(*smoothed);
        }
        // With no Doppler to stand in, the weak pull is followed but not believed.
        let believed =
            soft.filter(|_| free == Square::identity()).map_or(Square::identity(), |soft| without(&soft, guess));
        Solution {
            state: iterate.state,
            information: believed * iterate.information * believed,
            is_degenerate: soft.is_some(),
        }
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

/// One sweep's objective.
struct Problem<'a> {
    term: IntensityTerm<'a>,
    motion: &'a SweepMotion<'a>,
    prior: &'a SweepFilter,
    prior_information: Square,
    guess: &'a State,
    /// Projects a step onto the directions that the intensities may decide.
    free: Square,
    /// s of the intensity term and of the Doppler term.
    scales: [f64; 2],
}

struct Iterate {
    state: State,
    intensity: Slope,
    curvature: Square,
    information: Square,
}

impl Problem<'_> {
    fn maximise(&self, iterate: &mut Iterate) {
        let mut curved_at = iterate.state;
        for _ in 0..MAX_ITERATIONS {
            let Some(better) = self.newton_step(iterate).and_then(|step| self.search_along(iterate, &step)) else {
                break;
            };
            (iterate.state, iterate.intensity) = better;
            if metres(&(iterate.state - curved_at)) > CURVATURE_HOLDS_M {
                (curved_at, iterate.curvature) =
                    (iterate.state, convex(&self.term.curvature(&self.rows(&iterate.state))));
            }
        }
    }

    /// Also sets the iterate's information.
    fn newton_step(&self, Iterate { state, intensity, curvature, information }: &mut Iterate) -> Option<State> {
        let ([intensity_scale, chirp_scale], by_state) = (self.scales, self.motion.doppler_velocity);
        let mut pull =
            self.free * intensity.gradient * intensity_scale - self.prior_information * (*state - self.prior.state);
        *information = self.free * *curvature * self.free * intensity_scale;
        if let Some(term) = self.chirps(state) {
            pull += by_state.tr_mul(&term.gradient) * chirp_scale;
            *information += convex(&(by_state.transpose() * term.curvature * by_state)) * chirp_scale;
        }
        Some((*information + self.prior_information).cholesky()?.solve(&pull))
    }

    /// The first of a few ever shorter steps that gains anything.
    fn search_along(&self, from: &Iterate, step: &State) -> Option<(State, Slope)> {
        let (size, here) = (metres(step), self.total(&from.state, &from.intensity));
        let lengths = [1.0, 0.5, 0.2].into_iter().map(|share| share * (STEP_LIMITS.1 / size).min(1.0));
        let trials = lengths.filter(|length| length * size > STEP_LIMITS.0).map(|length| from.state + step * length);
        trials
            .map(|trial| (trial, self.term.slope(&self.rows(&trial))))
            .find(|(trial, slope)| self.total(trial, slope) > here)
    }

    fn total(&self, state: &State, intensity: &Slope) -> f64 {
        let away = state - self.prior.state;
        self.scales[0] * intensity.value + self.scales[1] * self.chirps(state).map_or(0.0, |term| term.value)
            - 0.5 * away.dot(&(self.prior_information * away))
    }

    fn rows(&self, state: &State) -> Vec<RowPlace> {
        self.motion.rows(&(self.guess + self.free * (state - self.guess)))
    }

    fn chirps(&self, state: &State) -> Option<ChirpTerm> {
        self.motion.sweep.chirp_term(&(self.motion.doppler_velocity * state))
    }

    /// 1 / s of both terms, by this sweep alone.
    fn noises(&self, Iterate { state, intensity, curvature, .. }: &Iterate) -> [Option<f64>; 2] {
        let pose = |matrix: &Square| (self.free * matrix * self.free).fixed_view::<3, 3>(X, X).into_owned();
        let ridge =
            SMatrix::from_diagonal(&[1.0, 1.0, 1e3].into()) * (1e-3 * curvature.fixed_view::<2, 2>(X, X).trace());
        [
            noise(&(pose(curvature) + ridge), &pose(&intensity.scatter)),
            self.chirps(state).and_then(|term| noise(&term.curvature, &term.scatter)),
        ]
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
