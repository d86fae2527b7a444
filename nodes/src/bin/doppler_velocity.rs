//! `scans` and `imu_intervals` in; `labelled_scans`, `twist`, `points_static` and `points_moving` out.

use std::process::ExitCode;

use anyhow::Result;
use fogline_core::config::Config;
use fogline_core::messages::{ImuInterval, Label, Scan};
use fogline_doppler::DopplerVelocity;
use fogline_nodes::runtime::{self, Inbox, Worker};
use fogline_nodes::{convert, parameters, standard, topics};
use r2r::Publisher;
use r2r::fogline_msgs::msg::LabelledScan;
use r2r::geometry_msgs::msg::TwistWithCovarianceStamped;
use r2r::sensor_msgs::msg::PointCloud2;

enum Event {
    Scan(Box<Scan>),
    Interval(Box<ImuInterval>),
}

struct Node {
    config: Config,
    stage: DopplerVelocity,
    labelled_scans: Publisher<LabelledScan>,
    twist: Publisher<TwistWithCovarianceStamped>,
    clouds: [(Label, Publisher<PointCloud2>); 2],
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
        let Some(labelled) = self.stage.pop() else { return Ok(false) };
        self.labelled_scans.publish(&convert::labelled_scan(&labelled))?;
        let header = standard::header(labelled.scan.stamp, &labelled.scan.base_frame);
        self.twist.publish(&TwistWithCovarianceStamped { header, twist: standard::twist(&labelled.twist) })?;
        for (label, publisher) in &self.clouds {
            publisher.publish(&standard::cloud(&labelled.scan, labelled.points_labelled(*label)))?;
        }
        Ok(true)
    }

    fn reset(&mut self) -> Result<()> {
        self.stage = DopplerVelocity::new(&self.config);
        Ok(())
    }

    fn warnings(&self) -> Vec<String> {
        self.stage.warnings()
    }
}

fn main() -> ExitCode {
    runtime::main("doppler_velocity", async |mut ros| {
        let config = parameters::config(&ros)?;
        let node = Node {
            stage: DopplerVelocity::new(&config),
            config,
            labelled_scans: ros.create_publisher("labelled_scans", topics::BETWEEN_STAGES)?,
            twist: ros.create_publisher("twist", topics::OUTPUT)?,
            clouds: [
                (Label::Static, ros.create_publisher("points_static", topics::CLOUD)?),
                (Label::Moving, ros.create_publisher("points_moving", topics::CLOUD)?),
            ],
        };
        let (inbox, qos) = (Inbox::default(), topics::BETWEEN_STAGES);
        inbox.subscribe(&mut ros, "scans", qos.clone(), |scan| Ok(Event::Scan(convert::scan_of(scan)?.into())))?;
        inbox
            .subscribe(&mut ros, "imu_intervals", qos, |imu| Ok(Event::Interval(convert::interval_of(imu)?.into())))?;
        inbox.serve(ros, |_| {}, node).await
    })
}
