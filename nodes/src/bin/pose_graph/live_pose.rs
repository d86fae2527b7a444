//! `pose` and TF `map → odom`. They go out on the executor's thread with every odometry, so no solve or save delays them.

use std::sync::{Arc, Mutex};

use anyhow::Result;
use fogline_core::clock::MAX_OUTAGE_S;
use fogline_core::config::Config;
use fogline_core::keyframe::Placement;
use fogline_core::{Mat6, Stamp, messages};
use fogline_nodes::log::{self, Level};
use fogline_nodes::{lock, runtime, standard, topics};
use r2r::geometry_msgs::msg::{PoseWithCovariance, PoseWithCovarianceStamped};
use r2r::nav_msgs::msg::Odometry;
use r2r::tf2_msgs::msg::TFMessage;

/// The latest placement, while the vehicle has one.
#[derive(Clone, Default)]
pub struct Correction(Arc<Mutex<Option<Placement>>>);

/// What the velocity's uncertainty has added to the position's since the last keyframe. It matters in an outage.
#[derive(Default)]
struct Slack {
    of_keyframe: Mat6,
    stamp: Stamp,
    sigma_m: f64,
}

impl Slack {
    fn widen(&mut self, mut covariance: Mat6, odometry: &messages::Odometry) -> Mat6 {
        let dt = odometry.stamp.seconds_since(std::mem::replace(&mut self.stamp, odometry.stamp));
        if std::mem::replace(&mut self.of_keyframe, covariance) != covariance {
            self.sigma_m = 0.0;
        } else if odometry.twist.linear().norm() > 0.0 && (0.0..MAX_OUTAGE_S).contains(&dt) {
            self.sigma_m += dt * odometry.twist.covariance.m11.sqrt();
        }
        (0..2).for_each(|axis| covariance[(axis, axis)] += self.sigma_m.powi(2));
        covariance
    }
}

impl Correction {
    pub fn published_by(ros: &mut r2r::Node, config: &Config) -> Result<Self> {
        let (correction, frames) = (Self::default(), config.frames.clone());
        let poses = ros.create_publisher("pose", topics::OUTPUT)?;
        let tf = frames.publish_map_tf.then(|| ros.create_publisher::<TFMessage>("/tf", topics::OUTPUT)).transpose()?;
        let shared = correction.clone();
        let mut slack = Slack::default();
        let mut publish = move |odometry: Odometry| -> Result<()> {
            let Some(Placement { map_from_odom, covariance }) = lock(&shared.0).clone() else { return Ok(()) };
            let odometry = standard::odometry_of(odometry)?;
            let covariance = slack.widen(covariance, &odometry);
            let header = standard::header(odometry.stamp, &frames.map);
            tf.iter()
                .try_for_each(|tf| tf.publish(&standard::transform(header.clone(), &frames.odom, &map_from_odom)))?;
            let (pose, covariance) =
                (standard::pose(&(map_from_odom * odometry.odom_from_base)), standard::rows(&covariance));
            Ok(poses.publish(&PoseWithCovarianceStamped { header, pose: PoseWithCovariance { pose, covariance } })?)
        };
        runtime::listen(ros, "odometry", topics::LATEST, move |odometry| {
            publish(odometry).unwrap_or_else(|error| log::say_seldom(Level::Error, &format!("{error:#}")))
        })?;
        Ok(correction)
    }

    pub fn set(&self, placement: Option<Placement>) {
        *lock(&self.0) = placement;
    }
}
