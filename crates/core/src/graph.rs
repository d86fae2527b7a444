//! A pose graph, in the plane or in space.

use crate::{Mat6, Pose};

/// The rows of x, y and heading among those of a pose in space.
pub const PLANAR_AXES: [usize; 3] = [0, 1, 5];

#[derive(Clone, Debug, Default)]
pub struct Graph {
    /// Only x, y and heading are used.
    pub planar: bool,
    /// The first guess, or the solution. The first pose is held.
    pub poses: Vec<Pose>,
    pub edges: Vec<Edge>,
}

#[derive(Clone, Debug)]
pub struct Edge {
    pub from: usize,
    pub to: usize,
    /// The pose of `to` in the frame of `from`.
    pub measured: Pose,
    /// Of the error Log(measured⁻¹ from⁻¹ to): translation, then the rotation vector.
    pub information: Mat6,
    pub kind: EdgeKind,
    pub gyro: GyroLink,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EdgeKind {
    Odometry,
    /// Only a loop may be false.
    Loop,
    /// It says nothing of some axes, as gravity does not, and so is no guide to a first guess.
    Partial,
}

/// In a planar graph each pose may also have a gyro bias b, which turns the odometry from it by b × `duration_s`.
#[derive(Clone, Copy, Debug, Default)]
pub struct GyroLink {
    pub duration_s: f64,
    /// Of the difference between the two poses' biases, in s²/rad².
    pub bias_information: f64,
}
