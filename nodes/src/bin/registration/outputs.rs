//! The registration node's publishers.

use std::sync::{Arc, Mutex};

use anyhow::Result;
use fogline_core::Stamp;
use fogline_core::config::Config;
use fogline_core::keyframe::Keyframe;
use fogline_core::messages::Odometry;
use fogline_core::sweep::LocalMapImage;
use fogline_nodes::serial::Numbering;
use fogline_nodes::{convert, keyframes, lock, standard, topics};
use r2r::fogline_msgs::msg;
use r2r::tf2_msgs::msg::TFMessage;
use r2r::{Clock, Publisher, nav_msgs};

const MAP_PERIOD_S: f64 = 0.9;

pub struct Outputs {
    odom_frame: String,
    clock: Arc<Mutex<Clock>>,
    /// Of the last odometry when it went out, by the node's clock.
    pub age_s: f64,
    odometry: Publisher<nav_msgs::msg::Odometry>,
    tf: Option<Publisher<TFMessage>>,
    states: (Publisher<msg::State>, Numbering),
    keyframes: (Publisher<msg::Keyframe>, Numbering),
    local_map: (Publisher<nav_msgs::msg::OccupancyGrid>, Stamp),
}

impl Outputs {
    pub fn new(ros: &mut r2r::Node, config: &Config) -> Result<Self> {
        let numbering = Numbering::default();
        Ok(Self {
            odom_frame: config.frames.odom.clone(),
            clock: ros.get_ros_clock(),
            age_s: 0.0,
            odometry: ros.create_publisher("odometry", topics::OUTPUT)?,
            tf: config.frames.publish_odom_tf.then(|| ros.create_publisher("/tf", topics::OUTPUT)).transpose()?,
            states: (ros.create_publisher("state", topics::POSES)?, numbering.clone()),
            keyframes: (ros.create_publisher("keyframes", topics::KEYFRAMES)?, numbering),
            local_map: (ros.create_publisher("local_map", topics::LATCHED)?, Stamp(-1_000_000_000)),
        })
    }

    pub fn odometry(&mut self, odometry: &Odometry) -> Result<()> {
        let message = standard::odometry(odometry, &self.odom_frame);
        self.odometry.publish(&message)?;
        self.age_s = standard::now(&mut lock(&self.clock)).seconds_since(odometry.stamp);
        let transform = standard::transform(message.header, &odometry.base_frame, &odometry.odom_from_base);
        Ok(self.tf.iter().try_for_each(|tf| tf.publish(&transform))?)
    }

    pub fn state(&mut self, odometry: &Odometry) -> Result<()> {
        Ok(self
            .states
            .0
            .publish(&msg::State { serial: self.states.1.advance(), ..convert::state(odometry, &self.odom_frame) })?)
    }

    pub fn keyframe(&mut self, keyframe: &Keyframe) -> Result<()> {
        Ok(self.keyframes.0.publish(&keyframes::keyframe(keyframe, &self.odom_frame, self.keyframes.1.advance()))?)
    }

    pub fn local_map(&mut self, stamp: Stamp, draw: impl FnOnce() -> Option<LocalMapImage>) -> Result<()> {
        let (publisher, published) = &mut self.local_map;
        let Some(map) = (stamp.seconds_since(*published).abs() >= MAP_PERIOD_S).then(draw).flatten() else {
            return Ok(());
        };
        *published = stamp;
        Ok(publisher.publish(&standard::local_map(&map, standard::header(stamp, &self.odom_frame)))?)
    }
}
