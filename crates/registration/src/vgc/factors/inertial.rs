//! The IMU between states i and j:
//!
//! r = [Log(ΔRᵀ Rᵢᵀ Rⱼ), Rᵢᵀ (pⱼ − pᵢ − vᵢ T − ½ g T²) − Δp, Rᵢᵀ (vⱼ − vᵢ − g T) − Δv, bⱼ − bᵢ].

use fogline_core::config::ImuConfig;
use fogline_core::imu_delta::ImuDelta;
use fogline_core::kalman::Evidence;
use fogline_core::lie::{log, matrix, right_jacobian_inverse, skew};
use fogline_core::{GRAVITY, Mat6};
use nalgebra::{SMatrix, SVector};

use crate::vgc::state::{BIAS, POSITION, ROTATION, STATE, State, VELOCITY};
use crate::vgc::system::System;

pub(in crate::vgc) type Square = SMatrix<f64, STATE, STATE>;

/// Of the residual over this delta. `None` if it is not positive definite.
pub(in crate::vgc) fn information(delta: &ImuDelta, config: &ImuConfig) -> Option<Square> {
    let mut covariance = Square::zeros();
    covariance.fixed_view_mut::<9, 9>(0, 0).copy_from(&delta.covariance);
    for axis in 0..6 {
        let walk = if axis < 3 { config.gyro_bias_walk } else { config.accel_bias_walk };
        covariance[(BIAS + axis, BIAS + axis)] = walk * walk * delta.duration_s;
    }
    Some(covariance.cholesky()?.inverse())
}

/// `at` is where state i starts; j follows it.
pub(in crate::vgc) fn add(
    system: &mut System,
    at: usize,
    (i, j): (&State, &State),
    delta: &ImuDelta,
    information: &Square,
) {
    let (residual, by_i, by_j) = linearise(i, j, delta);
    let evidence = Evidence { information: *information, pull: -(information * residual) };
    system.add(&evidence, (at, &by_i), (at + STATE, &by_j));
}

fn linearise(i: &State, j: &State, delta: &ImuDelta) -> (SVector<f64, STATE>, Square, Square) {
    let (delta, dt) = (delta.with_bias(&i.bias), delta.duration_s);
    let back = matrix(&i.nav.rotation).transpose();
    let turn = i.nav.rotation.inverse() * j.nav.rotation;
    let mismatch = log(&(delta.rotation.inverse() * turn));
    let travel = back * (j.nav.position - i.nav.position - (i.nav.velocity + GRAVITY * (0.5 * dt)) * dt);
    let gain = back * (j.nav.velocity - i.nav.velocity - GRAVITY * dt);
    let parts = [mismatch, travel - delta.position, gain - delta.velocity];
    let residual = SVector::from_iterator(parts.iter().flatten().chain(&(j.bias - i.bias)).copied());

    let (mut by_i, mut by_j) = (Square::zeros(), Square::zeros());
    for (row, column, block) in [
        (ROTATION, ROTATION, -right_jacobian_inverse(&mismatch) * matrix(&turn).transpose()),
        (POSITION, ROTATION, skew(&travel)),
        (POSITION, POSITION, -back),
        (POSITION, VELOCITY, -back * dt),
        (VELOCITY, ROTATION, skew(&gain)),
        (VELOCITY, VELOCITY, -back),
    ] {
        by_i.fixed_view_mut::<3, 3>(row, column).copy_from(&block);
    }
    by_i.fixed_view_mut::<9, 6>(0, BIAS).copy_from(&-delta.bias_jacobian);
    let rotation_by_bias = -right_jacobian_inverse(&-mismatch) * delta.bias_jacobian.fixed_rows::<3>(0);
    by_i.fixed_view_mut::<3, 6>(ROTATION, BIAS).copy_from(&rotation_by_bias);
    by_i.fixed_view_mut::<6, 6>(BIAS, BIAS).copy_from(&-Mat6::identity());
    for (at, block) in [(ROTATION, right_jacobian_inverse(&mismatch)), (POSITION, back), (VELOCITY, back)] {
        by_j.fixed_view_mut::<3, 3>(at, at).copy_from(&block);
    }
    by_j.fixed_view_mut::<6, 6>(BIAS, BIAS).fill_with_identity();
    (residual, by_i, by_j)
}

#[cfg(test)]
mod tests {
    use fogline_core::{Vec3, Vec6, numeric::assert_jacobian};

    use super::*;

    #[test]
    fn jacobians_match_finite_differences() {
        let delta = ImuDelta::step(&Vec3::new(0.5, -0.8, 0.3), &Vec3::new(1.0, 2.0, 9.0), 0.4, &Vec6::zeros());
        let (i, j) = (State::example(0.0), State::example(0.6));
        let (_, by_i, by_j) = linearise(&i, &j, &delta);
        assert_jacobian(&by_i, |step| linearise(&i.plus(step), &j, &delta).0);
        assert_jacobian(&by_j, |step| linearise(&i, &j.plus(step), &delta).0);
    }
}
