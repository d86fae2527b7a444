//! Carries the pose over what breaks the odometry: an outage, a jump of the clock, a new base frame, a respawn.

use fogline_core::clock::{OUTAGE_S, has_jumped};
use fogline_core::messages::{Odometry, Scan};

use crate::drift::DriftRate;

/// What stands in for the last odometry is this many seconds before the next scan.
const JUST_BEFORE_S: f64 = 0.01;
/// What is unknown through an outage: the acceleration with an accelerometer and without, m/s², and the rate
/// without a gyro, rad/s.
const UNKNOWN: (f64, f64, f64) = (0.05, 0.7, 0.15);

pub(crate) fn is_broken(last: &Odometry, scan: &Scan) -> bool {
    has_jumped(last.stamp, scan.stamp) || last.base_frame != scan.base_frame
}

/// The last odometry as it would be just before the scan, on its clock and for its base frame.
pub(crate) fn before(last: &Odometry, scan: &Scan, has_time_passed: bool) -> Odometry {
    let mut odometry = Odometry {
        stamp: scan.stamp.plus_seconds(-JUST_BEFORE_S),
        base_frame: scan.base_frame.clone(),
        ..last.clone()
    };
    if has_time_passed {
        odometry.odom_from_base = last.carried_to(odometry.stamp);
        let unknown_m = 0.5 * UNKNOWN.1 * odometry.stamp.seconds_since(last.stamp).powi(2);
        (0..2).for_each(|axis| odometry.pose_covariance[(axis, axis)] += unknown_m.powi(2));
    }
    if last.base_frame != scan.base_frame && last.base_frame == scan.radar_frame {
        odometry.odom_from_base *= scan.base_from_radar.inverse();
        odometry.twist.value.fill(0.0);
    }
    odometry
}

/// Adds the errors of an outage, if `dt` is one.
pub(crate) fn allow_for_outage(rate: &mut DriftRate, dt: f64, has_gyro: bool) {
    if dt > OUTAGE_S {
        let acceleration = if rate.tilt.is_some() { UNKNOWN.0 } else { UNKNOWN.1 };
        rate.position.add_scalar_mut((0.5 * acceleration * dt * dt).powi(2) / dt);
        rate.rotation.z += if has_gyro { 0.0 } else { UNKNOWN.2.powi(2) * dt };
    }
}
