//! Carries registration's latest state forward to each IMU sample.

use fogline_core::clock::MAX_OUTAGE_S;
use fogline_core::imu_delta::{ImuDelta, NavState};
use fogline_core::input::ImuSample;
use fogline_core::lie::{self, matrix};
use fogline_core::messages::Odometry;
use fogline_core::{Mat3, Pose, Stamp, Vec3, Vec6};

use crate::buffer::SampleBuffer;

/// What the IMU's bias and tilt leave unknown of the acceleration, and what a planar estimate does, in m/s².
const UNKNOWN_ACCELERATION: (f64, f64) = (0.05, 0.7);
/// A vehicle that stood has driven off once the IMU says that it is this fast, in m/s.
const DRIVEN_OFF: f64 = 0.3;

#[derive(Default)]
pub(crate) struct FastOdometry {
    /// Registration's state, and the integral from it up to a stamp.
    anchor: Option<(Odometry, ImuDelta, Stamp)>,
}

impl FastOdometry {
    pub fn restart(&mut self, odometry: Odometry) {
        let stamp = odometry.stamp;
        self.anchor = odometry.imu_bias.map(|bias| (odometry, ImuDelta::identity(bias), stamp));
    }

    pub fn advance(&mut self, samples: &SampleBuffer, sample: &ImuSample, base_from_imu: &Pose) -> Option<Odometry> {
        self.anchor.take_if(|(anchor, ..)| sample.stamp.seconds_since(anchor.stamp).abs() > MAX_OUTAGE_S);
        let (anchor, delta, integrated_until) = self.anchor.as_mut().filter(|(.., until)| sample.stamp >= *until)?;
        *delta = delta.then(&samples.integrate(*integrated_until, sample.stamp)?);
        *integrated_until = sample.stamp;

        let lever = base_from_imu.translation.vector;
        let odom_from_imu = anchor.odom_from_base * base_from_imu;
        let velocity = anchor.odom_from_base.rotation * (anchor.twist.linear() + anchor.twist.angular().cross(&lever));
        let start = NavState { rotation: odom_from_imu.rotation, position: odom_from_imu.translation.vector, velocity };
        let end = if anchor.planar { coast(&start, delta) } else { delta.predict(&start) };

        let mut odometry = Odometry { stamp: sample.stamp, ..anchor.clone() };
        allow_for_unknown_acceleration(&mut odometry, delta.duration_s);
        odometry.standing &= end.velocity.norm() < DRIVEN_OFF;
        if !odometry.standing {
            let angular = base_from_imu.rotation * (sample.gyro - delta.bias.fixed_rows::<3>(0));
            move_to(&mut odometry, &end, &angular, base_from_imu);
            add_imu_noise(&mut odometry, delta, [&start, &end], base_from_imu);
        }
        Some(odometry)
    }
}

/// A planar estimate need not know gravity, so it coasts at its own speed and only the gyro steers it.
fn coast(start: &NavState, delta: &ImuDelta) -> NavState {
    let rotation = delta.predict(start).rotation;
    let velocity = rotation * start.rotation.inverse() * start.velocity;
    // The chord of an arc.
    let half_turn = (0.5 * delta.rotation.angle()).max(1e-9);
    let direction = (start.velocity + velocity).try_normalize(1e-9).unwrap_or_default();
    let length_m = start.velocity.norm() * delta.duration_s * half_turn.sin() / half_turn;
    NavState { rotation, position: start.position + direction * length_m, velocity }
}

fn allow_for_unknown_acceleration(odometry: &mut Odometry, seconds: f64) {
    let unknown = if odometry.planar { UNKNOWN_ACCELERATION.1 } else { UNKNOWN_ACCELERATION.0 };
    for axis in 0..3 {
        odometry.pose_covariance[(axis, axis)] += (0.5 * unknown * seconds * seconds).powi(2);
        odometry.twist.covariance[(axis, axis)] += (unknown * seconds).powi(2);
    }
}

/// Gives the base frame the pose and twist that go with the IMU's state.
fn move_to(odometry: &mut Odometry, imu: &NavState, angular_base: &Vec3, base_from_imu: &Pose) {
    let held_height = odometry.odom_from_base.translation.z;
    odometry.odom_from_base = lie::pose(imu.position, imu.rotation) * base_from_imu.inverse();
    if odometry.planar {
        odometry.odom_from_base.translation.z = held_height;
    }
    let lever = base_from_imu.translation.vector;
    let linear = odometry.odom_from_base.rotation.inverse() * imu.velocity - angular_base.cross(&lever);
    odometry.twist.value = Vec6::from_iterator(linear.iter().chain(angular_base).copied());
}

fn add_imu_noise(odometry: &mut Odometry, delta: &ImuDelta, [start, end]: [&NavState; 2], base_from_imu: &Pose) {
    let grown = |block: usize, rotation: Mat3| {
        rotation * delta.covariance.fixed_view::<3, 3>(block, block) * rotation.transpose()
    };
    let mut block = odometry.pose_covariance.fixed_view_mut::<3, 3>(0, 0);
    block += grown(3, matrix(&start.rotation));
    let mut block = odometry.pose_covariance.fixed_view_mut::<3, 3>(3, 3);
    block += grown(0, matrix(&end.rotation));
    let mut block = odometry.twist.covariance.fixed_view_mut::<3, 3>(0, 0);
    block += grown(6, matrix(&(base_from_imu.rotation * delta.rotation.inverse())));
}
