//! What Fogline's stages share: stamps, frames, Lie groups, sensor models and the messages between them.
//!
//! Units are SI. A transform `a_from_b` takes points in frame `b` to frame `a`.
//!
//! Internal to Fogline: only what the `fogline` crate exports is stable.

pub mod aliasing;
pub mod axes;
pub mod body_axes;
pub mod cholesky;
pub mod clock;
#[warn(missing_docs)]
pub mod config;
pub mod doppler;
pub mod drawing;
pub mod frames;
pub mod graph;
pub mod imu_delta;
#[warn(missing_docs)]
pub mod input;
pub mod kalman;
#[warn(missing_docs)]
pub mod keyframe;
pub mod lanes;
pub mod learned_odometry;
pub mod lie;
pub mod limits;
#[warn(missing_docs)]
pub mod messages;
pub mod neighbours;
pub mod numeric;
pub mod pairing;
pub mod rays;
mod stamp;
pub mod sweep;
pub mod voxel;

pub use stamp::Stamp;

/// A position, velocity, rate or force.
pub type Vec3 = nalgebra::Vector3<f64>;
/// Three linear components, then three angular ones, unless said otherwise.
pub type Vec6 = nalgebra::Vector6<f64>;
pub type Mat3 = nalgebra::Matrix3<f64>;
/// The covariance of a pose or a twist.
pub type Mat6 = nalgebra::Matrix6<f64>;
/// A unit quaternion.
pub type Rotation = nalgebra::UnitQuaternion<f64>;
/// A rigid transform, in metres. One named `a_from_b` takes points in frame b to frame a, and so is b's pose in a.
pub type Pose = nalgebra::Isometry3<f64>;

/// Gravity in any level frame, m/s². Its local difference from this is absorbed by the accelerometer bias.
pub const GRAVITY: Vec3 = Vec3::new(0.0, 0.0, -9.806_65);

/// One sentence for each count that is not zero: the count, then its text.
pub fn counted_warnings(counts: &[(u64, &str)]) -> Vec<String> {
    counts.iter().filter(|(count, _)| *count > 0).map(|(count, text)| format!("{count} {text}")).collect()
}
