//! SO(3) and SE(3). Rotation errors are on the right, in the body frame: R ⊞ θ = R Exp(θ).

use crate::sweep::Vec2;
use crate::{Mat3, Mat6, Pose, Rotation, Vec3};

/// The matrix with `skew(a) b = a × b`.
#[inline]
pub fn skew(a: &Vec3) -> Mat3 {
    a.cross_matrix()
}

/// A quarter turn to the left, which is the plane's `skew`.
#[inline]
pub fn left_of(vector: &Vec2) -> Vec2 {
    Vec2::new(-vector.y, vector.x)
}

pub fn exp(angle: &Vec3) -> Rotation {
    let half = 0.5 * angle.norm();
    let sinc = if half < 1e-6 { 1.0 } else { half.sin() / half };
    Rotation::new_unchecked(nalgebra::Quaternion::from_parts(half.cos(), angle * (0.5 * sinc)))
}

pub fn log(rotation: &Rotation) -> Vec3 {
    let sine = rotation.imag().norm();
    let half_per_sine = if sine < 1e-9 { 1.0 } else { sine.atan2(rotation.w.abs()) / sine };
    rotation.imag() * (2.0 * half_per_sine).copysign(rotation.w)
}

/// R Exp(θ), kept at unit length over any number of steps.
pub fn turned(rotation: &Rotation, angle: &Vec3) -> Rotation {
    Rotation::new_normalize((rotation * exp(angle)).into_inner())
}

#[inline]
pub fn matrix(rotation: &Rotation) -> Mat3 {
    rotation.to_rotation_matrix().into_inner()
}

/// The rotation nearest to any matrix, in the Frobenius norm.
pub fn nearest_rotation(matrix: &Mat3) -> Option<Rotation> {
    let (u, v_t) = matrix.try_svd(true, true, f64::EPSILON, 1000).and_then(|svd| svd.u.zip(svd.v_t))?;
    let proper = u * Mat3::from_diagonal(&Vec3::new(1.0, 1.0, (u * v_t).determinant().signum())) * v_t;
    Some(Rotation::from_rotation_matrix(&nalgebra::Rotation3::from_matrix_unchecked(proper)))
}

/// Exp(θ + δ) ≈ Exp(θ) Exp(Jr(θ) δ).
pub fn right_jacobian(angle: &Vec3) -> Mat3 {
    let (norm, k) = (angle.norm(), skew(angle));
    if norm < 1e-4 {
        return Mat3::identity() - 0.5 * k + k * k / 6.0;
    }
    Mat3::identity() - k * ((1.0 - norm.cos()) / norm.powi(2)) + k * k * ((norm - norm.sin()) / norm.powi(3))
}

/// Log(Exp(θ) Exp(δ)) ≈ θ + Jr⁻¹(θ) δ.
pub fn right_jacobian_inverse(angle: &Vec3) -> Mat3 {
    let (norm, k) = (angle.norm(), skew(angle));
    let second = if norm < 1e-4 { 1.0 / 12.0 } else { 1.0 / norm.powi(2) - 0.5 / (norm * (0.5 * norm).tan()) };
    Mat3::identity() + 0.5 * k + k * k * second
}

#[inline]
pub fn pose(position: Vec3, rotation: Rotation) -> Pose {
    Pose::from_parts(position.into(), rotation)
}

/// The pose applied to a point, not to a direction.
#[inline]
pub fn apply(a_from_b: &Pose, point_b: &Vec3) -> Vec3 {
    a_from_b.rotation * point_b + a_from_b.translation.vector
}

/// The direction of the body's x axis in the x-y plane.
pub fn heading(rotation: &Rotation) -> f64 {
    let forward = rotation * Vec3::x();
    forward.y.atan2(forward.x)
}

/// With only its heading for a rotation.
pub fn flattened(pose: &Pose) -> Pose {
    Pose::new(pose.translation.vector, Vec3::z() * heading(&pose.rotation))
}

/// The covariance of a position and a rotation, from the axes of frame b to those of frame a.
pub fn turned_covariance(a_from_b: &Rotation, covariance_b: &Mat6) -> Mat6 {
    let mut turn = Mat6::zeros();
    [0, 3].into_iter().for_each(|at| turn.fixed_view_mut::<3, 3>(at, at).copy_from(&matrix(a_from_b)));
    turn * covariance_b * turn.transpose()
}

/// Straight in position and by the shortest turn; `fraction` 0 gives `from`.
pub fn interpolate(from: &Pose, to: &Pose, fraction: f64) -> Pose {
    let turn = log(&(from.rotation.inverse() * to.rotation)) * fraction;
    pose(from.translation.vector.lerp(&to.translation.vector, fraction), turned(&from.rotation, &turn))
}

/// Carries a small motion, translation and then rotation, from frame b to frame a.
pub fn adjoint(a_from_b: &Pose) -> Mat6 {
    let (rotation, mut adjoint) = (matrix(&a_from_b.rotation), Mat6::zeros());
    adjoint.fixed_view_mut::<3, 3>(0, 0).copy_from(&rotation);
    adjoint.fixed_view_mut::<3, 3>(0, 3).copy_from(&(skew(&a_from_b.translation.vector) * rotation));
    adjoint.fixed_view_mut::<3, 3>(3, 3).copy_from(&rotation);
    adjoint
}

pub fn is_finite(pose: &Pose) -> bool {
    pose.translation.vector.iter().chain(pose.rotation.coords.iter()).all(|value| value.is_finite())
}

/// Whether a pose from outside has a unit quaternion and lies within the Earth's size of its origin.
pub fn is_sound(pose: &Pose) -> bool {
    pose.translation.vector.norm() < 2e7 && (pose.rotation.coords.norm() - 1.0).abs() < 1e-6
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::assert_jacobian;

    const ANGLES: [Vec3; 3] = [Vec3::new(0.4, -1.1, 0.7), Vec3::new(1e-7, 0.0, -2e-7), Vec3::new(0.0, 3.0, 0.2)];

    #[test]
    fn log_undoes_exp_for_either_sign_of_the_quaternion() {
        for angle in ANGLES {
            let negated = Rotation::new_unchecked(-exp(&angle).into_inner());
            assert!((log(&exp(&angle)) - angle).norm() < 1e-12 && (log(&negated) - angle).norm() < 1e-12);
            assert!(exp(&angle).angle_to(&Rotation::from_scaled_axis(angle)) < 1e-7);
        }
    }

    #[test]
    fn right_jacobians_match_finite_differences() {
        for angle in ANGLES {
            assert_jacobian(&right_jacobian(&angle), |step| log(&(exp(&angle).inverse() * exp(&(angle + step)))));
            assert_jacobian(&right_jacobian_inverse(&angle), |step| log(&turned(&exp(&angle), step)));
        }
    }
}
