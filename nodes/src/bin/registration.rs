//! `labelled_scans` and `imu_intervals` in; `odometry`, `state`, `keyframes`, `local_map` and TF out.

use std::process::ExitCode;

use anyhow::Result;
use fogline_core::Stamp;
use fogline_core::config::Config;
use fogline_core::messages::{ImuInterval, LabelledScan};
use fogline_nodes::runtime::{self, Inbox, Worker};
use fogline_nodes::{convert, keyframes, parameters, standard, topics};
use fogline_registration::{Registered, Registration};
use r2r::Publisher;
use r2r::fogline_msgs::msg::{Keyframe, State};
use r2r::nav_msgs::msg::{OccupancyGrid, Odometry};
use r2r::tf2_msgs::msg::TFMessage;

const MAP_PERIOD_S: f64 = 0.9;

enum Event {
    Scan(Box<LabelledScan>),
    Interval(Box<ImuInterval>),
}

struct Node {
    stage: Registration,
    config: Config,
    published: Option<Stamp>,
    odometry: Publisher<Odometry>,
    state: Publisher<State>,
    keyframes: Publisher<Keyframe>,
    local_map: Publisher<OccupancyGrid>,
    map_published: Stamp,
    tf: Option<Publisher<TFMessage>>,
}

impl Worker for Node {
    type Event = Event;

    fn take(&mut self, event: Event) -> Result<()> {
        match event {
            Event::Scan(scan) => self.stage.push_scan(*scan),
            Event::Interval(interval) => self.stage.push_interval(*interval),
        }
        Ok(())
    }

    fn publish_next(&mut self) -> Result<bool> {
        let odom_frame = &self.config.frames.odom;
        let Some(Registered { odometry, keyframe, .. }) = self.stage.pop() else {
            self.stage
                .provisional_keyframe()
                .iter()
                .try_for_each(|own| self.keyframes.publish(&keyframes::keyframe(own, odom_frame)))?;
            return Ok(false);
        };
        // Radars that fire together share one pose, and TF complains of a repeated stamp.
        if self.published.replace(odometry.stamp) != Some(odometry.stamp) {
            let state = convert::state(&odometry, odom_frame);
            self.odometry.publish(&state.odometry)?;
            self.state.publish(&state)?;
            let transform = standard::transform(state.odometry.header, &odometry.base_frame, &odometry.odom_from_base);
            self.tf.iter().try_for_each(|tf| tf.publish(&transform))?;
        }
        keyframe.iter().try_for_each(|own| self.keyframes.publish(&keyframes::keyframe(own, odom_frame)))?;
        if odometry.stamp.seconds_since(self.map_published) >= MAP_PERIOD_S
            && let Some(map) = self.stage.local_map()
        {
            self.map_published = odometry.stamp;
            self.local_map.publish(&standard::local_map(&map, standard::header(odometry.stamp, odom_frame)))?;
        }
        Ok(true)
    }

    fn flush(&mut self) {
        self.stage.flush();
    }

    fn reset(&mut self) -> Result<()> {
        (self.stage, self.published, self.map_published) = (Registration::new(&self.config), None, Stamp(i64::MIN));
        Ok(())
    }

    fn warnings(&self) -> Vec<String> {
        self.stage.warnings()
    }
}

fn main() -> ExitCode {
    runtime::main("registration", async |mut ros| {
        let config = parameters::config(&ros)?;
        let node = Node {
            stage: Registration::new(&config),
            config: config.clone(),
            published: None,
            odometry: ros.create_publisher("odometry", topics::OUTPUT)?,
            state: ros.create_publisher("state", topics::BETWEEN_STAGES)?,
            keyframes: ros.create_publisher("keyframes", topics::BETWEEN_STAGES)?,
            local_map: ros.create_publisher("local_map", topics::LATCHED)?,
            map_published: Stamp(i64::MIN),
            tf: config.frames.publish_odom_tf.then(|| ros.create_publisher("/tf", topics::OUTPUT)).transpose()?,
        };
        let (inbox, qos) = (Inbox::default(), topics::BETWEEN_STAGES);
        inbox.subscribe(&mut ros, "labelled_scans", qos.clone(), |scan| {
            Ok(Event::Scan(convert::labelled_scan_of(scan)?.into()))
        })?;
        inbox
            .subscribe(&mut ros, "imu_intervals", qos, |imu| Ok(Event::Interval(convert::interval_of(imu)?.into())))?;
        inbox.serve(ros, |_| {}, node).await
    })
}
