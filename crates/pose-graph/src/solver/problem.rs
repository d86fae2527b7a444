//! The graph as a least-squares problem, r = Log(Z⁻¹ Xᵢ⁻¹ Xⱼ) for each edge, and Levenberg-Marquardt on it.

use fogline_core::graph::{EdgeKind, Graph};
use nalgebra::{SMatrix, SVector};
use rayon::prelude::*;

use super::GraphError;
use super::group::{Group, product};
use super::sparse::{BlockSystem, Ordering};

const MAX_ITERATIONS: usize = 100;
const FACTORS_A_TASK: usize = 256;
/// Iteration stops when a step gains less than this share of the cost.
const SETTLED: f64 = 1e-6;
/// A factor is used again for as long as each step with it gains less than this share of what the one before did.
const CONVERGING: f64 = 0.1;
/// After a failed step the diagonal is raised by this share at first, and by the second at most.
const DAMPING: (f64, f64) = (1e-8, 1e4);

pub(super) struct Factor<G, const N: usize> {
    pub from: usize,
    pub to: usize,
    pub measured: G,
    pub information: SMatrix<f64, N, N>,
    pub kind: EdgeKind,
    pub gyro_s: f64,
    /// From 0, for a rejected loop, to 1.
    pub weight: f64,
}

pub(super) struct Problem<G, const N: usize, const D: usize> {
    pub poses: Vec<G>,
    pub factors: Vec<Factor<G, N>>,
    pub iterations: usize,
    pub system: BlockSystem<N>,
    damping: f64,
}

/// The residual, and its Jacobians by steps on the right of each pose.
fn linearise<G: Group<N, D>, const N: usize, const D: usize>(
    (measured, gyro_s): (&G, f64),
    from: &G,
    to: &G,
) -> (SVector<f64, N>, [SMatrix<f64, N, N>; 2]) {
    let (between, (measured, correction)) = (from.inverted() * *to, measured.corrected(from, gyro_s));
    let residual = (measured.inverted() * between).log();
    let by_to = G::right_jacobian_inverse(&residual);
    let mut by_from = product(&-by_to, &between.inverted().adjoint());
    correction.inspect(|correction| by_from += G::right_jacobian_inverse(&-residual) * correction);
    (residual, [by_from, by_to])
}

/// What one factor adds to the cost, to the pull on its two poses, and to the blocks from-from, from-to and to-to.
struct Terms<const N: usize> {
    cost: f64,
    pulls: [SVector<f64, N>; 2],
    blocks: Option<[SMatrix<f64, N, N>; 3]>,
}

fn terms<G: Group<N, D>, const N: usize, const D: usize>(
    factor: &Factor<G, N>,
    poses: &[G],
    with_blocks: bool,
) -> Terms<N> {
    let (residual, [by_from, by_to]) =
        linearise((&factor.measured, factor.gyro_s), &poses[factor.from], &poses[factor.to]);
    let information = factor.information * factor.weight;
    let weighted = information * residual;
    let blocks = with_blocks.then(|| {
        let (from, to) = (product(&by_from.transpose(), &information), product(&by_to.transpose(), &information));
        [product(&from, &by_from), product(&from, &by_to), product(&to, &by_to)]
    });
    Terms { cost: residual.dot(&weighted), pulls: [-by_from.tr_mul(&weighted), -by_to.tr_mul(&weighted)], blocks }
}

impl<G: Group<N, D>, const N: usize, const D: usize> Problem<G, N, D> {
    pub fn new(graph: &Graph) -> Result<Self, GraphError> {
        let factors = graph.edges.iter().map(|edge| Factor {
            from: edge.from,
            to: edge.to,
            measured: G::from_pose(&edge.measured),
            information: G::information(edge),
            kind: edge.kind,
            gyro_s: edge.gyro.duration_s,
            weight: 1.0,
        });
        let ordering = Ordering::new(graph.poses.len(), graph.edges.iter().map(|edge| (edge.from, edge.to)));
        let system = ordering.and_then(BlockSystem::new).ok_or(GraphError::Singular)?;
        Ok(Self {
            poses: graph.poses.iter().map(G::from_pose).collect(),
            factors: factors.collect(),
            iterations: 0,
            system,
            damping: 0.0,
        })
    }

    /// Without the factor's weight.
    pub fn chi_squared(factor: &Factor<G, N>, poses: &[G]) -> f64 {
        let (from, to) = (poses[factor.from], poses[factor.to]);
        let residual = (factor.measured.corrected(&from, factor.gyro_s).0.inverted() * from.inverted() * to).log();
        residual.dot(&(factor.information * residual))
    }

    pub fn cost(&self, poses: &[G]) -> f64 {
        let costs = self.factors.par_iter().with_min_len(FACTORS_A_TASK);
        // Added in one order, for any number of threads.
        costs.map(|factor| factor.weight * Self::chi_squared(factor, poses)).collect::<Vec<_>>().iter().sum()
    }

    /// Returns the final cost.
    pub fn minimise(&mut self) -> Result<f64, GraphError> {
        let (mut cost, mut last_gain, mut is_factor_good) = (self.cost(&self.poses), 0.0, false);
        for _ in 0..MAX_ITERATIONS {
            let reused = if is_factor_good { self.step_by_last_factor(cost) } else { None };
            let before = std::mem::replace(&mut cost, reused.map_or_else(|| self.step(), Ok)?);
            let gain = before - cost;
            is_factor_good = reused.is_none() || gain < CONVERGING * last_gain;
            if is_factor_good && gain <= SETTLED * cost {
                break;
            }
            last_gain = gain;
        }
        if cost.is_finite() { Ok(cost) } else { Err(GraphError::Singular) }
    }

    /// −Jᵀ Ω r for each pose, and the cost. With `fills_system`, Jᵀ Ω J goes into the system.
    fn pull(&mut self, fills_system: bool) -> (Vec<SVector<f64, N>>, f64) {
        self.iterations += 1;
        let (mut pull, mut cost) = (vec![SVector::<f64, N>::zeros(); self.poses.len()], 0.0);
        let (poses, mut all) = (&self.poses, Vec::new());
        // A part at a time, so that its terms stay in the cache.
        for factors in
            Vec::from_iter(self.factors.iter().filter(|factor| factor.weight > 0.0)).chunks(4 * FACTORS_A_TASK)
        {
            let tasks = factors.par_iter().with_min_len(FACTORS_A_TASK);
            tasks.map(|factor| terms(factor, poses, fills_system)).collect_into_vec(&mut all);
            for (Factor { from, to, .. }, own) in factors.iter().zip(&all) {
                for ((row, column), block) in
                    [(from, from), (from, to), (to, to)].into_iter().zip(own.blocks.iter().flatten())
                {
                    self.system.add(*row, *column, block);
                }
                pull[*from] += own.pulls[0];
                pull[*to] += own.pulls[1];
                cost += own.cost;
            }
        }
        (pull, cost)
    }

    /// The poses after the step that the last factor gives, and their cost.
    fn moved(&self, pull: &[SVector<f64, N>]) -> Option<(Vec<G>, f64)> {
        let steps = self.system.solve(pull)?;
        let moved: Vec<G> = self.poses.iter().zip(&steps).map(|(pose, step)| *pose * G::of_step(step)).collect();
        let cost = self.cost(&moved);
        Some((moved, cost))
    }

    /// Near the minimum the matrix hardly changes, and factorising it is most of a step's work.
    fn step_by_last_factor(&mut self, cost: f64) -> Option<f64> {
        let pull = self.pull(false).0;
        let (moved, moved_cost) = self.moved(&pull).filter(|(_, moved_cost)| *moved_cost <= cost)?;
        self.poses = moved;
        Some(moved_cost)
    }

    /// One step that does not raise the cost, which it returns.
    pub fn step(&mut self) -> Result<f64, GraphError> {
        self.system.clear();
        let (pull, cost) = self.pull(true);
        let mut was_solvable = false;
        while self.damping < DAMPING.1 {
            if let Some((moved, moved_cost)) = self.system.factorise(self.damping).and_then(|()| self.moved(&pull)) {
                was_solvable = true;
                if moved_cost <= cost {
                    (self.poses, self.damping) = (moved, 0.1 * self.damping);
                    return Ok(moved_cost);
                }
                // At the minimum, rounding alone decides whether a step is better.
                if moved_cost - cost <= SETTLED * cost {
                    break;
                }
            }
            self.damping = (10.0 * self.damping).max(DAMPING.0);
        }
        self.damping = 0.0;
        if was_solvable { Ok(cost) } else { Err(GraphError::Singular) }
    }
}

#[cfg(test)]
mod tests {
    use fogline_core::{Pose, Vec3, numeric::assert_jacobian};

    use super::*;

    fn check<G: Group<N, D>, const N: usize, const D: usize>() {
        let [from, to] = [1.0, -0.7].map(|k| {
            G::from_pose(&Pose::new(Vec3::new(3.0, -2.0, 1.0) * k, Vec3::new(0.3, -0.2, 0.9) * k))
                * G::of_step(&SVector::repeat(0.1 * k))
        });
        for error in [0.01, 0.9] {
            let measured = from.inverted() * to * G::of_step(&SVector::from_fn(|i, _| error * (1.0 + i as f64).cos()));
            let (_, [by_from, by_to]) = linearise((&measured, 0.7), &from, &to);
            assert_jacobian(&by_from, |step| linearise((&measured, 0.7), &(from * G::of_step(step)), &to).0);
            assert_jacobian(&by_to, |step| linearise((&measured, 0.7), &from, &(to * G::of_step(step))).0);
        }
    }

    #[test]
    fn jacobians_match_finite_differences() {
        check::<nalgebra::Isometry2<f64>, 3, 2>();
        check::<super::super::BiasedPose, 4, 2>();
        check::<Pose, 6, 3>();
    }
}
