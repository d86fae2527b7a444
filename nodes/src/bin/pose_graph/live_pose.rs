//! `pose` and TF `map → odom`. They go out on the executor's thread at every scan, so no solve or save delays them.

use std::sync::{Arc, Mutex, PoisonError};

use anyhow::Result;
use fogline_core::config::{Config, FramesConfig};
use fogline_core::messages::Odometry;
use fogline_core::{Mat6, Pose};
use fogline_nodes::{standard, topics};
use fogline_pose_graph::PoseGraph;
use r2r::Publisher;
use r2r::geometry_msgs::msg::{PoseWithCovariance, PoseWithCovarianceStamped};
use r2r::tf2_msgs::msg::TFMessage;

/// The latest `map_from_odom` and the pose's covariance, while the vehicle has a place in the map.
#[derive(Clone, Default)]
pub struct Correction(Arc<Mutex<Option<(Pose, Mat6)>>>);

impl Correction {
    pub fn set(&self, stage: &PoseGraph) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) =
            stage.map_from_odom().map(|pose| (pose, stage.pose_covariance()));
    }
}

pub struct LivePose {
    frames: FramesConfig,
    correction: Correction,
    pose: Publisher<PoseWithCovarianceStamped>,
    tf: Option<Publisher<TFMessage>>,
}

impl LivePose {
    pub fn new(ros: &mut r2r::Node, config: &Config, correction: Correction) -> Result<Self> {
        Ok(Self {
            frames: config.frames.clone(),
            correction,
            pose: ros.create_publisher("pose", topics::OUTPUT)?,
            tf: config.frames.publish_map_tf.then(|| ros.create_publisher("/tf", topics::OUTPUT)).transpose()?,
        })
    }

    pub fn publish(&self, odometry: &Odometry) -> Result<()> {
        let latest = *self.correction.0.lock().unwrap_or_else(PoisonError::into_inner);
        let Some((map_from_odom, covariance)) = latest else { return Ok(()) };
        let header = standard::header(odometry.stamp, &self.frames.map);
        self.tf
            .iter()
            .try_for_each(|tf| tf.publish(&standard::transform(header.clone(), &self.frames.odom, &map_from_odom)))?;
        let (pose, covariance) =
            (standard::pose(&(map_from_odom * odometry.odom_from_base)), standard::rows(&covariance));
        Ok(self.pose.publish(&PoseWithCovarianceStamped { header, pose: PoseWithCovariance { pose, covariance } })?)
    }
}
