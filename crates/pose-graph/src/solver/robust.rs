//! Finds false loops by graduated non-convexity (Yang, Antonante, Tzoumas and Carlone, 2020).
//!
//! From the odometry's poses, each loop is weighted by Geman-McClure's (s / (s + χ²))². The scale s starts near the
//! typical loop's χ², where drift cannot be told from a lie, and narrows to the noise. Every loop is weighed again
//! at each step, so one that was doubted can come back.

use fogline_core::graph::EdgeKind;

use super::group::Group;
use super::problem::Problem;
use super::{GraphError, initial};

const NARROWING: f64 = 0.4;
/// The last scale, and the χ² above which a loop is false; each for one degree of freedom.
const FINAL_SCALE: f64 = 2.0;
const GATE: f64 = 7.0;

/// Leaves each loop's weight at 0 or 1.
pub(super) fn reject_loops<G: Group<N, D>, const N: usize, const D: usize>(
    problem: &mut Problem<G, N, D>,
) -> Result<(), GraphError> {
    // Next to nothing, and not nothing, as only loops may join two drives.
    weigh(problem, |_| 1e-9);
    initial::improve(problem);

    let loops = problem.factors.iter().filter(|factor| factor.kind == EdgeKind::Loop);
    let mut errors: Vec<f64> = loops.map(|factor| Problem::chi_squared(factor, &problem.poses)).collect();
    errors.sort_by(f64::total_cmp);
    let mut scale = errors.get(errors.len() / 2).map_or(0.0, |median| median.min(1e12));
    while scale > FINAL_SCALE * N as f64 {
        weigh(problem, |chi_squared| (scale / (scale + chi_squared)).powi(2));
        problem.step()?;
        scale *= NARROWING;
    }
    settle(problem)
}

pub(super) fn has_outliers<G: Group<N, D>, const N: usize, const D: usize>(problem: &Problem<G, N, D>) -> bool {
    let mut loops = problem.factors.iter().filter(|factor| factor.kind == EdgeKind::Loop);
    loops.any(|factor| Problem::chi_squared(factor, &problem.poses) >= GATE * N as f64)
}

/// From poses near the solution, leaves each loop's weight at 0 or 1.
pub(super) fn settle<G: Group<N, D>, const N: usize, const D: usize>(
    problem: &mut Problem<G, N, D>,
) -> Result<(), GraphError> {
    let final_scale = FINAL_SCALE * N as f64;
    for _ in 0..4 {
        weigh(problem, |chi_squared| (final_scale / (final_scale + chi_squared)).powi(2));
        problem.step()?;
    }
    // A loop that has been left out also shows the odometry's error, so the first gate is wider.
    for gate in [4.0 * GATE, GATE, GATE] {
        weigh(problem, |chi_squared| f64::from(u8::from(chi_squared < gate * N as f64)));
        problem.step()?;
    }
    Ok(())
}

fn weigh<G: Group<N, D>, const N: usize, const D: usize>(problem: &mut Problem<G, N, D>, weight: impl Fn(f64) -> f64) {
    for factor in problem.factors.iter_mut().filter(|factor| factor.kind == EdgeKind::Loop) {
        factor.weight = weight(Problem::chi_squared(factor, &problem.poses));
    }
}
