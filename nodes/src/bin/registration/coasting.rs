//! Keeps `odometry` and TF going on the IMU alone while no scans come, and joins the scans' poses again without a jump.
//! It feeds no estimate.

use std::time::{Duration, Instant};

use fogline_core::clock::{MAX_LATE_S, MAX_OUTAGE_S};
use fogline_core::messages::Odometry;
use fogline_core::{Pose, lie};

/// Coasting begins after this long without a pose, on both clocks. Waiting for a dead radar takes less.
const STALL: Duration = Duration::from_millis(700);
const PERIOD_S: f64 = 0.05;
/// The error of coasting is taken back with this time constant, in seconds, but no faster than these m/s and rad/s.
const REJOINING: (f64, f64, f64) = (0.3, 2.0, 0.2);

#[derive(Default)]
pub struct Coasting {
    published: Option<Odometry>,
    /// When registration last gave a pose.
    registered: Option<Instant>,
    pub is_coasting: bool,
    /// What was published last came from the IMU.
    must_rejoin: bool,
    estimate_from_published: Option<Pose>,
}

impl Coasting {
    /// What to publish for the IMU-rate odometry, if anything.
    pub fn of_imu(&mut self, odometry: Odometry) -> Option<&Odometry> {
        let dt = odometry.stamp.seconds_since(self.published.as_ref()?.stamp);
        let least_s = if self.is_coasting { PERIOD_S } else { STALL.as_secs_f64() };
        if self.registered?.elapsed() < STALL || !(least_s..MAX_OUTAGE_S).contains(&dt) {
            return None;
        }
        (self.is_coasting, self.must_rejoin) = (true, true);
        self.publish(odometry)
    }

    /// What to publish for a scan's odometry: nothing if its time has been published, as TF would complain.
    pub fn of_scan(&mut self, odometry: Odometry) -> Option<&Odometry> {
        (self.registered, self.is_coasting) = (Some(Instant::now()), false);
        if let Some(last) = &self.published {
            let dt = odometry.stamp.seconds_since(last.stamp);
            if dt == 0.0 || (self.must_rejoin && (-MAX_LATE_S..0.0).contains(&dt)) {
                return None;
            }
            let dt = if (0.0..MAX_OUTAGE_S).contains(&dt) { dt } else { 0.0 };
            self.estimate_from_published = match std::mem::take(&mut self.must_rejoin) {
                true => Some(odometry.odom_from_base.inverse() * last.carried_to(last.stamp.plus_seconds(dt))),
                false => self.estimate_from_published.and_then(|gap| narrowed(&gap, dt)),
            };
        }
        self.publish(odometry)
    }

    fn publish(&mut self, mut odometry: Odometry) -> Option<&Odometry> {
        self.estimate_from_published.iter().for_each(|gap| odometry.odom_from_base *= gap);
        Some(self.published.insert(odometry))
    }
}

/// `None` once nothing is left of it.
fn narrowed(gap: &Pose, dt: f64) -> Option<Pose> {
    let (length_m, angle) = (gap.translation.vector.norm(), gap.rotation.angle());
    let kept = (-dt / REJOINING.0).exp().max(1.0 - REJOINING.1 * dt / length_m).max(1.0 - REJOINING.2 * dt / angle);
    (length_m > 1e-4 || angle > 1e-5).then(|| lie::interpolate(&Pose::identity(), gap, kept))
}
