//! A vehicle that rested from state i to state j has not turned: r = Log(Rᵢᵀ Rⱼ). This reveals the gyro's bias.

use fogline_core::kalman::Evidence;
use fogline_core::lie::{log, right_jacobian_inverse};
use fogline_core::{Mat3, Vec3};

use crate::vgc::state::{ROTATION, STATE, State};
use crate::vgc::system::System;

/// A standing vehicle still rocks by about this much, in radians.
const ROCKING: f64 = 5e-4;

pub(in crate::vgc) fn add(system: &mut System, at: usize, (i, j): (&State, &State)) {
    let (residual, by_i, by_j) = linearise(i, j);
    let evidence = Evidence::independent(&-residual, &Vec3::repeat(ROCKING * ROCKING));
    system.add(&evidence, (at + ROTATION, &by_i), (at + STATE + ROTATION, &by_j));
}

fn linearise(i: &State, j: &State) -> (Vec3, Mat3, Mat3) {
    let residual = log(&(i.nav.rotation.inverse() * j.nav.rotation));
    (residual, -right_jacobian_inverse(&-residual), right_jacobian_inverse(&residual))
}

#[cfg(test)]
mod tests {
    use fogline_core::numeric::assert_jacobian;

    use super::*;

    #[test]
    fn jacobians_match_finite_differences() {
        let (i, j) = (State::example(0.0), State::example(0.6));
        let (_, by_i, by_j) = linearise(&i, &j);
        assert_jacobian(&by_i, |step| linearise(&i.plus(&step.fixed_resize(0.0)), &j).0);
        assert_jacobian(&by_j, |step| linearise(&i, &j.plus(&step.fixed_resize(0.0))).0);
    }
}
