//! Carries registration's latest state forward to each IMU sample.

use fogline_core::imu_delta::{ImuDelta, NavState};
use fogline_core::input::ImuSample;
use fogline_core::lie::{self, matrix};
use fogline_core::messages::Odometry;
use fogline_core::{Mat3, Pose, Stamp, Vec3, Vec6};

use crate::buffer::SampleBuffer;

/// The IMU alone is not trusted for longer than this, in seconds.
const MAX_COAST_S: f64 = 2.0;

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
        let (anchor, delta, integrated_until) = self.anchor.as_mut()?;
        if !(0.0..MAX_COAST_S).contains(&sample.stamp.seconds_since(anchor.stamp)) {
            return None;
        }
        *delta = delta.then(&samples.integrate(*integrated_until, sample.stamp)?);
        *integrated_until = sample.stamp;

        let lever = base_from_imu.translation.vector;
        let odom_from_imu = anchor.odom_from_base * base_from_imu;
        let velocity = anchor.odom_from_base.rotation * (anchor.twist.linear() + anchor.twist.angular().cross(&lever));
        let start = NavState { rotation: odom_from_imu.rotation, position: odom_from_imu.translation.vector, velocity };
        let mut end = delta.predict(&start);
        // A planar estimate need not know gravity, so it coasts at its own speed and only the gyro steers it.
        if anchor.planar {
            end.velocity = end.rotation * start.rotation.inverse() * velocity;
            end.position = start.position + (velocity + end.velocity) * (0.5 * delta.duration_s);
        }

        let mut odometry = Odometry { stamp: sample.stamp, ..anchor.clone() };
        if anchor.standing {
            return Some(odometry);
        }
        odometry.odom_from_base = lie::pose(end.position, end.rotation) * base_from_imu.inverse();
        if anchor.planar {
            odometry.odom_from_base.translation.z = anchor.odom_from_base.translation.z;
        }
        let angular: Vec3 = base_from_imu.rotation * (sample.gyro - delta.bias.fixed_rows::<3>(0));
        let linear = odometry.odom_from_base.rotation.inverse() * end.velocity - angular.cross(&lever);
        odometry.twist.value = Vec6::from_iterator(linear.iter().chain(&angular).copied());

        let grown = |block: usize, rotation: Mat3| {
            rotation * delta.covariance.fixed_view::<3, 3>(block, block) * rotation.transpose()
        };
        let mut block = odometry.pose_covariance.fixed_view_mut::<3, 3>(0, 0);
        block += grown(3, matrix(&start.rotation));
        let mut block = odometry.pose_covariance.fixed_view_mut::<3, 3>(3, 3);
        block += grown(0, matrix(&end.rotation));
        let mut block = odometry.twist.covariance.fixed_view_mut::<3, 3>(0, 0);
        block += grown(6, matrix(&(base_from_imu.rotation * delta.rotation.inverse())));
        Some(odometry)
    }
}
