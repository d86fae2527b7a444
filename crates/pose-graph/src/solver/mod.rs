//! Sparse pose-graph optimisation on SE(2) and SE(3).

mod biased;
mod group;
mod initial;
mod problem;
mod robust;
mod sparse;

use fogline_core::graph::{EdgeKind, Graph};
use nalgebra::Isometry2;

use biased::BiasedPose;
pub(crate) use group::Group;
use problem::Problem;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum GraphError {
    #[error("no chain of edges joins pose {0} to the first")]
    Disconnected(usize),
    #[error("the edges do not determine every pose")]
    Singular,
}

/// How far a graph's loops can be believed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Loops {
    Trusted,
    /// None is far wrong, but some may be further off than their information allows.
    Screened,
    /// Any may be false.
    Doubtful,
}

#[derive(Debug)]
pub struct Outcome {
    /// Σ rᵀ Ω r over all edges at the first guess, and over the kept ones at the solution.
    pub initial_chi_squared: f64,
    pub chi_squared: f64,
    pub iterations: usize,
    /// For each edge.
    pub kept: Vec<bool>,
}

/// Moves the graph's poses to the least-squares solution, without the loops that prove false.
pub fn optimise(graph: &mut Graph, loops: Loops) -> Result<Outcome, GraphError> {
    if let Some(pose) = first_unreached(graph) {
        return Err(GraphError::Disconnected(pose));
    }
    match graph.planar {
        true if graph.edges.iter().any(|edge| edge.gyro.duration_s > 0.0) => {
            optimise_on::<BiasedPose, 4, 2>(graph, loops)
        }
        true => optimise_on::<Isometry2<f64>, 3, 2>(graph, loops),
        false => optimise_on::<fogline_core::Pose, 6, 3>(graph, loops),
    }
}

fn optimise_on<G: Group<N, D>, const N: usize, const D: usize>(
    graph: &mut Graph,
    loops: Loops,
) -> Result<Outcome, GraphError> {
    let mut problem = Problem::<G, N, D>::new(graph)?;
    let initial_chi_squared = problem.cost(&problem.poses);
    match loops {
        Loops::Doubtful => robust::reject_loops(&mut problem)?,
        _ => initial::improve(&mut problem),
    }
    let mut chi_squared = problem.minimise()?;
    if loops == Loops::Screened && robust::has_outliers(&problem) {
        robust::settle(&mut problem)?;
        chi_squared = problem.minimise()?;
    }
    graph.poses = problem.poses.iter().map(G::to_pose).collect();
    let kept = problem.factors.iter().map(|factor| factor.weight > 0.0).collect();
    Ok(Outcome { initial_chi_squared, chi_squared, iterations: problem.iterations, kept })
}

fn first_unreached(graph: &Graph) -> Option<usize> {
    let mut neighbours = vec![Vec::new(); graph.poses.len()];
    for edge in graph.edges.iter().filter(|edge| edge.kind != EdgeKind::Partial) {
        neighbours[edge.from].push(edge.to);
        neighbours[edge.to].push(edge.from);
    }
    let (mut is_reached, mut open) = (vec![false; graph.poses.len()], vec![0]);
    while let Some(pose) = open.pop() {
        if !std::mem::replace(is_reached.get_mut(pose)?, true) {
            open.append(&mut neighbours[pose]);
        }
    }
    is_reached.iter().position(|is_reached| !is_reached)
}

#[cfg(test)]
mod tests {
    use fogline_core::graph::{Edge, GyroLink};
    use fogline_core::{Mat6, Pose, Vec3, Vec6};
    use rand::SeedableRng;

    use super::*;
    use crate::testing::{Random, noisy};

    /// Three noisy laps with a loop at every fifth pose and no first guess; and the truth.
    fn laps(planar: bool, seed: u64) -> (Graph, Vec<Pose>) {
        let mut rng = Random::seed_from_u64(seed);
        let climb = if planar { 0.0 } else { 1.0 };
        let place = |k: usize| {
            let angle = k as f64 * std::f64::consts::TAU / 100.0;
            Pose::rotation(Vec3::z() * angle)
                * Pose::new(Vec3::new(0.0, -50.0, climb * 5.0 * angle.sin()), Vec3::y() * climb * 0.3 * angle.sin())
        };
        let truth: Vec<Pose> = (0..300).map(|k| place(0).inverse() * place(k)).collect();
        let sigmas = Vec6::new(0.05, 0.05, 0.05, 0.005, 0.005, 0.005);
        let edge = |(from, to): (usize, usize)| {
            let sigmas_used = sigmas.component_mul(&Vec6::new(1.0, 1.0, climb, climb, climb, 1.0));
            let measured = noisy(&(truth[from].inverse() * truth[to]), &sigmas_used, &mut rng);
            Edge {
                from,
                to,
                measured,
                information: Mat6::from_diagonal(&sigmas.map(|s| s.powi(-2))),
                kind: if to == from + 1 { EdgeKind::Odometry } else { EdgeKind::Loop },
                gyro: GyroLink::default(),
            }
        };
        let edges = (1..300).map(|k| (k - 1, k)).chain((100..300).step_by(5).map(|k| (k, k - 100))).map(edge).collect();
        (Graph { planar, poses: vec![Pose::identity(); 300], edges }, truth)
    }

    fn worst_error(graph: &Graph, truth: &[Pose]) -> f64 {
        graph
            .poses
            .iter()
            .zip(truth)
            .map(|(own, truth)| (own.translation.vector - truth.translation.vector).norm())
            .fold(0.0, f64::max)
    }

    #[test]
    fn without_a_guess_it_reaches_the_chi_squared_of_the_noise() {
        for (planar, freedoms) in [(true, 40.0 * 3.0), (false, 40.0 * 6.0)] {
            let mean = (0..20)
                .map(|seed| optimise(&mut laps(planar, seed).0, Loops::Trusted).unwrap().chi_squared)
                .sum::<f64>()
                / 20.0;
            assert!((mean / freedoms - 1.0).abs() < 0.1, "{mean}");
        }
    }

    #[test]
    fn exactly_the_false_loops_are_rejected() {
        for planar in [true, false] {
            let (mut graph, truth) = laps(planar, 1);
            let honest = graph.edges.len();
            let lie = |k: usize| Edge {
                from: 37 + 21 * k,
                to: 3 * k,
                measured: Pose::translation(1.0, k as f64, 0.0),
                ..graph.edges[honest - 1].clone()
            };
            let lies: Vec<Edge> = (0..12).map(lie).collect();
            graph.edges.extend(lies);
            let outcome = optimise(&mut graph, Loops::Doubtful).unwrap();
            assert_eq!(outcome.kept, Vec::from_iter((0..honest + 12).map(|k| k < honest)));
            assert!(worst_error(&graph, &truth) < 4.0);
            optimise(&mut graph, Loops::Trusted).unwrap();
            assert!(worst_error(&graph, &truth) > 20.0);
        }
    }

    #[test]
    fn a_pose_that_no_edge_reaches_is_named() {
        let (mut graph, _) = laps(true, 2);
        graph.edges.retain(|edge| edge.from != 7 && edge.to != 7);
        assert_eq!(optimise(&mut graph, Loops::Trusted).unwrap_err(), GraphError::Disconnected(7));
    }
}
