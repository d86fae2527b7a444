//! A first guess that needs none: rotations first, by the chordal relaxation, and then positions. Both are linear.
//!
//! Rⱼᵀ = Zᵀ Rᵢᵀ is solved for free matrices, which are then made rotations; then pⱼ = pᵢ + Rᵢ t.

use fogline_core::graph::EdgeKind;
use nalgebra::{SMatrix, SVector};

use super::group::{Group, rotation_rows};
use super::problem::{Factor, Problem};
use super::sparse::BlockSystem;

/// Replaces the problem's poses if this guess is better, by the factors' present weights.
pub(super) fn improve<G: Group<N, D>, const N: usize, const D: usize>(problem: &mut Problem<G, N, D>) {
    if let Some(guess) = chordal(problem) {
        let (own, given) = (problem.cost(&guess), problem.cost(&problem.poses));
        if own < given || given.is_nan() {
            problem.poses = guess;
        }
    }
}

fn chordal<G: Group<N, D>, const N: usize, const D: usize>(problem: &Problem<G, N, D>) -> Option<Vec<G>> {
    let (count, identity) = (problem.poses.len(), SMatrix::<f64, D, D>::identity());
    let factors = || problem.factors.iter().filter(|factor| factor.weight > 0.0 && factor.kind != EdgeKind::Partial);
    let mut system = BlockSystem::<D>::new(problem.system.ordering.clone())?;
    let weight = |factor: &Factor<G, N>, first: usize, rows: usize| {
        factor.weight * factor.information.diagonal().rows(first, rows).mean()
    };

    // Solved with the first pose at the origin, and moved to that pose at the end.
    let mut right = vec![SMatrix::<f64, D, D>::zeros(); count];
    for factor in factors() {
        let (from, to, turn, weight) =
            (factor.from, factor.to, factor.measured.parts().0, weight(factor, D, rotation_rows(D)));
        system.add(from, from, &(identity * weight));
        system.add(to, to, &(identity * weight));
        system.add(from, to, &(-turn * weight));
        if from == 0 {
            right[to] += turn.transpose() * weight;
        } else if to == 0 {
            right[from] += turn * weight;
        }
    }
    system.factorise(0.0)?;
    let mut transposed = system.solve(&right)?;
    transposed[0] = identity;
    let rotations: Vec<_> =
        transposed.iter().map(|free| G::nearest(&free.transpose(), &SVector::zeros()).parts().0).collect();

    // Every axis has the same matrix.
    let mut system = BlockSystem::<1>::new(system.ordering)?;
    let mut right = vec![SMatrix::<f64, 1, D>::zeros(); count];
    for factor in factors() {
        let (from, to, weight) = (factor.from, factor.to, weight(factor, 0, D));
        let step = (rotations[from] * factor.measured.parts().1 * weight).transpose();
        system.add(from, from, &[weight].into());
        system.add(to, to, &[weight].into());
        system.add(from, to, &[-weight].into());
        right[from] -= step;
        right[to] += step;
    }
    system.factorise(0.0)?;
    let positions = system.solve(&right)?;
    Some(
        rotations
            .iter()
            .zip(&positions)
            .map(|(rotation, position)| problem.poses[0] * G::nearest(rotation, &position.transpose()))
            .collect(),
    )
}
