//! `scans` and `imu_intervals` in; `labelled_scans`, `twist`, `points_static` and `points_moving` out.

use std::process::ExitCode;

use anyhow::Result;
use fogline_core::messages::{Label, Scan};
use fogline_doppler::DopplerVelocity;
use fogline_nodes::diagnostics::Report;
use fogline_nodes::paired::{self, Paired, Patience};
use fogline_nodes::runtime::{self, Inbox, Worker};
use fogline_nodes::{convert, parameters, standard, topics};
use r2r::Publisher;
use r2r::fogline_msgs::msg::LabelledScan;
use r2r::geometry_msgs::msg::TwistWithCovarianceStamped;
use r2r::sensor_msgs::msg::PointCloud2;

struct Node {
    stage: DopplerVelocity,
    patience: Patience,
    /// Of the last scan: its static points, and all.
    inliers: (usize, usize),
    labelled_scans: Publisher<LabelledScan>,
    twist: Publisher<TwistWithCovarianceStamped>,
    clouds: [(Label, Publisher<PointCloud2>); 2],
}

impl Worker for Node {
    type Event = Paired<Scan>;

    fn take(&mut self, event: Paired<Scan>) -> Result<()> {
        match event {
            Paired::Scan(scan) => {
                self.stage.push_scan(*scan);
                self.patience.scan_came(&mut self.stage.pairing, |scan| scan.stamp);
            }
            Paired::Interval(interval) => {
                self.patience.interval_came();
                self.stage.push_interval(convert::interval_of(*interval)?);
            }
        }
        Ok(())
    }

    fn publish_next(&mut self) -> Result<bool> {
        let Some(labelled) = self.stage.pop() else { return Ok(false) };
        self.labelled_scans.publish(&convert::labelled_scan(&labelled))?;
        self.inliers = (labelled.points_labelled(Label::Static).count(), labelled.labels.len());
        let header = standard::header(labelled.scan.stamp, &labelled.scan.base_frame);
        self.twist.publish(&TwistWithCovarianceStamped { header, twist: standard::twist(&labelled.twist) })?;
        for (label, publisher) in &self.clouds {
            publisher.publish(&standard::cloud(&labelled.scan, labelled.points_labelled(*label)))?;
        }
        Ok(true)
    }

    fn flush(&mut self) {
        self.stage.flush();
    }

    fn reset(&mut self) -> Result<()> {
        self.stage.reset();
        Ok(())
    }

    fn report(&self) -> Report {
        Report {
            values: vec![("inliers", self.inliers.0.to_string()), ("points", self.inliers.1.to_string())],
            warnings: self.stage.warnings(),
            dropped: self.stage.pairing.lost,
            ..Report::default()
        }
    }
}

fn main() -> ExitCode {
    runtime::main("doppler_velocity", async |mut ros| {
        let config = parameters::config(&mut ros)?;
        let node = Node {
            stage: DopplerVelocity::new(&config).with(fogline_learned::velocity_method(&config)?),
            patience: Patience::default(),
            inliers: (0, 0),
            labelled_scans: ros.create_publisher("labelled_scans", topics::BETWEEN_STAGES)?,
            twist: ros.create_publisher("twist", topics::OUTPUT)?,
            clouds: [
                (Label::Static, ros.create_publisher("points_static", topics::CLOUD)?),
                (Label::Moving, ros.create_publisher("points_moving", topics::CLOUD)?),
            ],
        };
        let inbox = Inbox::<Node>::default();
        paired::subscribe(&inbox, &mut ros, "scans", convert::scan_of)?;
        inbox.serve(ros, |_| Vec::new(), node).await
    })
}
