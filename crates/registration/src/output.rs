//! Turns the estimates of whatever method runs into one continuous odometry, and into keyframes.

use fogline_core::clock::OUTAGE_S;
use fogline_core::messages::{LabelledScan, Odometry};
use fogline_core::{Pose, Stamp};

use crate::Estimate;
use crate::continuity;
use crate::drift::Drift;
use crate::follower::Follower;
use crate::keyframes::Keyframes;

#[derive(Default)]
pub(crate) struct Output {
    pub follower: Follower,
    drift: Drift,
    pub keyframes: Keyframes,
    pub last: Option<Odometry>,
    /// Some radar has measured elevation.
    has_height: bool,
}

impl Output {
    /// Forgets all but the numbers that drives have had.
    pub fn reset(&mut self) {
        self.keyframes.start_drive();
        *self = Self { keyframes: std::mem::take(&mut self.keyframes), ..Self::default() };
    }

    /// Goes on from this odometry, in a new drive.
    pub fn start_from(&mut self, last: Odometry) {
        (self.follower, self.drift) = (Follower::starting_at(last.odom_from_base), Drift::resuming(&last));
        self.last = Some(last);
        self.keyframes.start_drive();
    }

    pub fn pose_at(&self, stamp: Stamp) -> Pose {
        self.last.as_ref().map_or(Pose::identity(), |last| last.carried_to(stamp))
    }

    pub fn seconds_until(&self, stamp: Stamp) -> f64 {
        self.last.as_ref().map_or(0.0, |last| stamp.seconds_since(last.stamp))
    }

    /// `radars` is the number that the method's calibration started with.
    pub fn odometry(&mut self, scan: &LabelledScan, estimate: Estimate, radars: usize) -> Odometry {
        let (stamp, dt) = (scan.scan.stamp, self.seconds_until(scan.scan.stamp));
        if let Some(last) = self.last.as_ref().filter(|last| last.stamp >= stamp) {
            return last.clone();
        }
        self.has_height |= !scan.scan.planar;
        let mut estimate = in_base_frame(estimate, radars);
        continuity::allow_for_outage(&mut estimate.drift, dt, estimate.imu_bias.is_some());
        if dt > OUTAGE_S && estimate.imu_bias.is_none() {
            self.keyframes.start_drive();
        }
        let odom_from_base = self.follow(&estimate, stamp, dt);
        let moving_s = if estimate.standing { 0.0 } else { dt };
        let odometry = Odometry {
            stamp,
            base_frame: scan.scan.base_frame.clone(),
            odom_from_base,
            pose_covariance: self.drift.advance(&odom_from_base, &estimate.drift, moving_s),
            twist: estimate.twist,
            imu_bias: estimate.imu_bias,
            standing: estimate.standing,
            planar: !self.has_height,
        };
        self.keyframes.advance(&odometry, &estimate.drift, moving_s);
        self.last.insert(odometry).clone()
    }

    /// The pose without jumps, and at the same height while no radar measures that.
    fn follow(&mut self, estimate: &Estimate, stamp: Stamp, dt: f64) -> Pose {
        let (expected, has_height) = (self.pose_at(stamp), self.has_height);
        let held_height = self.last.as_ref().map_or(0.0, |last| last.odom_from_base.translation.z);
        let level = |mut pose: Pose| {
            pose.translation.z = if has_height { pose.translation.z } else { held_height };
            pose
        };
        level(self.follower.follow(&level(estimate.odom_from_base), &level(expected), estimate.standing, dt))
    }
}

/// From the frame that the methods work in.
fn in_base_frame(mut estimate: Estimate, radars: usize) -> Estimate {
    let working_from_base = estimate.calibration.working_from_base(radars);
    estimate.odom_from_base.rotation *= working_from_base;
    let linear = working_from_base.inverse() * estimate.twist.linear();
    estimate.twist.value.fixed_rows_mut::<3>(0).copy_from(&linear);
    if estimate.standing {
        estimate.twist.value.fill(0.0);
    }
    estimate
}
