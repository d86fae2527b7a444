//! SE(2) and SE(3) behind one trait. Tangents have N rows, translation first, in a space of D dimensions.

use std::ops::Mul;

use fogline_core::graph::{Edge, PLANAR_AXES};
use fogline_core::lie::{self, skew};
use fogline_core::{Mat3, Mat6, Pose, Vec3, Vec6};
use nalgebra::{Isometry2, Matrix2, SMatrix, SVector, Vector2};

pub(crate) trait Group<const N: usize, const D: usize>: Send + Sync + Copy + Mul<Output = Self> {
    fn information(edge: &Edge) -> SMatrix<f64, N, N>;
    fn from_pose(pose: &Pose) -> Self;
    fn to_pose(&self) -> Pose;
    fn inverted(&self) -> Self;
    fn log(&self) -> SVector<f64, N>;
    /// Exp to first order, which is all that a step needs.
    fn of_step(step: &SVector<f64, N>) -> Self;
    /// X Exp(δ) = Exp(Ad δ) X.
    fn adjoint(&self) -> SMatrix<f64, N, N>;
    /// The Lie bracket with a tangent, as a matrix.
    fn bracket(tangent: &SVector<f64, N>) -> SMatrix<f64, N, N>;
    fn parts(&self) -> (SMatrix<f64, D, D>, SVector<f64, D>);
    /// With the rotation nearest to any matrix.
    fn nearest(rotation: &SMatrix<f64, D, D>, translation: &SVector<f64, D>) -> Self;

    /// An edge's measurement once the state that it starts from has corrected it, over `gyro_s` seconds of gyro. Where
    /// it does, also C in: a step δ of that state makes the measurement `corrected` · Exp(−C δ).
    fn corrected(&self, _from: &Self, _gyro_s: f64) -> (Self, Option<SMatrix<f64, N, N>>) {
        (*self, None)
    }

    /// Log(Exp(r) Exp(δ)) ≈ r + Jr⁻¹(r) δ, with Jr⁻¹ = I + ½ ad + a ad² + b ad⁴.
    fn right_jacobian_inverse(tangent: &SVector<f64, N>) -> SMatrix<f64, N, N> {
        let squared = tangent.rows(D, rotation_rows(D)).norm_squared();
        let (a, b) = if squared < 1e-3 {
            (1.0 / 12.0, -1.0 / 720.0)
        } else {
            let half = 0.5 * squared.sqrt();
            let (cotangent, cosecant) = (half / half.tan(), (half / half.sin()).powi(2));
            (
                (4.0 - 3.0 * cotangent - cosecant) / (2.0 * squared),
                (2.0 - cotangent - cosecant) / (2.0 * squared * squared),
            )
        };
        let bracket = Self::bracket(tangent);
        let square = product(&bracket, &bracket);
        SMatrix::identity() + bracket * 0.5 + square * a + product(&square, &square) * b
    }
}

/// a b, in plain loops: nalgebra's own product is several times slower at six rows.
#[inline]
pub(super) fn product<const N: usize>(a: &SMatrix<f64, N, N>, b: &SMatrix<f64, N, N>) -> SMatrix<f64, N, N> {
    let mut product = [[0.0; N]; N];
    for (sums, factors) in product.iter_mut().zip(&b.data.0) {
        for (column, factor) in a.data.0.iter().zip(factors) {
            sums.iter_mut().zip(column).for_each(|(sum, value)| *sum += value * factor);
        }
    }
    product.into()
}

/// How many of a tangent's rows are its rotation, in a space of so many dimensions.
pub(super) const fn rotation_rows(dimensions: usize) -> usize {
    dimensions * (dimensions - 1) / 2
}

impl Group<3, 2> for Isometry2<f64> {
    fn information(edge: &Edge) -> Mat3 {
        Mat3::from_fn(|row, column| edge.information[(PLANAR_AXES[row], PLANAR_AXES[column])])
    }

    fn from_pose(pose: &Pose) -> Self {
        Self::new(pose.translation.vector.xy(), lie::heading(&pose.rotation))
    }

    fn to_pose(&self) -> Pose {
        Pose::new(self.translation.vector.push(0.0), Vec3::z() * self.rotation.angle())
    }

    fn inverted(&self) -> Self {
        self.inverse()
    }

    fn log(&self) -> Vec3 {
        let half = 0.5 * self.rotation.angle();
        let diagonal = if half.abs() < 1e-6 { 1.0 } else { half / half.tan() };
        (Matrix2::new(diagonal, half, -half, diagonal) * self.translation.vector).push(2.0 * half)
    }

    fn of_step(step: &Vec3) -> Self {
        Self::new(step.xy(), step.z)
    }

    fn adjoint(&self) -> Mat3 {
        let (turn, place) = (self.rotation, self.translation);
        Mat3::new(turn.re, -turn.im, place.y, turn.im, turn.re, -place.x, 0.0, 0.0, 1.0)
    }

    fn bracket(tangent: &Vec3) -> Mat3 {
        Mat3::new(0.0, -tangent.z, tangent.y, tangent.z, 0.0, -tangent.x, 0.0, 0.0, 0.0)
    }

    fn parts(&self) -> (Matrix2<f64>, Vector2<f64>) {
        (self.rotation.to_rotation_matrix().into_inner(), self.translation.vector)
    }

    fn nearest(rotation: &Matrix2<f64>, translation: &Vector2<f64>) -> Self {
        Self::new(*translation, (rotation.m21 - rotation.m12).atan2(rotation.trace()))
    }
}

fn upper_triangular(diagonal: &Mat3, corner: &Mat3) -> Mat6 {
    let mut matrix = Mat6::zeros();
    for (row, column, block) in [(0, 0, diagonal), (0, 3, corner), (3, 3, diagonal)] {
        matrix.fixed_view_mut::<3, 3>(row, column).copy_from(block);
    }
    matrix
}

impl Group<6, 3> for Pose {
    fn information(edge: &Edge) -> Mat6 {
        edge.information
    }

    fn from_pose(pose: &Pose) -> Self {
        *pose
    }

    fn to_pose(&self) -> Pose {
        *self
    }

    fn inverted(&self) -> Self {
        self.inverse()
    }

    fn log(&self) -> Vec6 {
        let angle = lie::log(&self.rotation);
        let travel = lie::right_jacobian_inverse(&-angle) * self.translation.vector;
        Vec6::from_iterator(travel.iter().chain(&angle).copied())
    }

    fn of_step(step: &Vec6) -> Self {
        lie::pose(step.xyz(), lie::exp(&step.fixed_rows::<3>(3).into()))
    }

    fn adjoint(&self) -> Mat6 {
        fogline_core::lie::adjoint(self)
    }

    fn bracket(tangent: &Vec6) -> Mat6 {
        upper_triangular(&skew(&tangent.fixed_rows::<3>(3).into()), &skew(&tangent.xyz()))
    }

    fn parts(&self) -> (Mat3, Vec3) {
        (lie::matrix(&self.rotation), self.translation.vector)
    }

    fn nearest(rotation: &Mat3, translation: &Vec3) -> Self {
        let proper = lie::nearest_rotation(rotation).unwrap_or_default();
        lie::pose(*translation, proper)
    }
}
