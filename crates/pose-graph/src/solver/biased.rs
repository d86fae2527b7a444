//! A pose in the plane with a gyro bias beside it, as in Dr-PoGO. Tangents are x, y, heading and bias.

use std::ops::Mul;

use fogline_core::Pose;
use fogline_core::graph::Edge;
use nalgebra::{Isometry2, Matrix2, Matrix4, Vector2, Vector4};

use super::group::Group;

type Planar = Isometry2<f64>;

/// Biases add, so an edge, whose own is zero, has the difference of its ends' biases for a residual.
#[derive(Clone, Copy)]
pub(super) struct BiasedPose {
    pose: Planar,
    bias: f64,
}

impl Mul for BiasedPose {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        Self { pose: self.pose * other.pose, bias: self.bias + other.bias }
    }
}

fn with_corner(planar: nalgebra::Matrix3<f64>, corner: f64) -> Matrix4<f64> {
    let mut matrix = planar.fixed_resize::<4, 4>(0.0);
    matrix.m44 = corner;
    matrix
}

impl Group<4, 2> for BiasedPose {
    fn information(edge: &Edge) -> Matrix4<f64> {
        with_corner(Planar::information(edge), edge.gyro.bias_information)
    }

    fn from_pose(pose: &Pose) -> Self {
        Self { pose: Planar::from_pose(pose), bias: 0.0 }
    }

    fn to_pose(&self) -> Pose {
        self.pose.to_pose()
    }

    fn inverted(&self) -> Self {
        Self { pose: self.pose.inverse(), bias: -self.bias }
    }

    fn log(&self) -> Vector4<f64> {
        self.pose.log().push(self.bias)
    }

    fn of_step(step: &Vector4<f64>) -> Self {
        Self { pose: Planar::of_step(&step.xyz()), bias: step.w }
    }

    fn adjoint(&self) -> Matrix4<f64> {
        with_corner(self.pose.adjoint(), 1.0)
    }

    fn bracket(tangent: &Vector4<f64>) -> Matrix4<f64> {
        with_corner(Planar::bracket(&tangent.xyz()), 0.0)
    }

    fn parts(&self) -> (Matrix2<f64>, Vector2<f64>) {
        self.pose.parts()
    }

    fn nearest(rotation: &Matrix2<f64>, translation: &Vector2<f64>) -> Self {
        Self { pose: Planar::nearest(rotation, translation), bias: 0.0 }
    }

    fn corrected(&self, from: &Self, gyro_s: f64) -> (Self, Option<Matrix4<f64>>) {
        let mut by_step = Matrix4::zeros();
        by_step.m34 = gyro_s;
        (Self { pose: self.pose * Planar::rotation(-from.bias * gyro_s), ..*self }, Some(by_step))
    }
}
