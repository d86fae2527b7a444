//! Every radar's topic in; `scans` and `points` out.

use std::process::ExitCode;

use anyhow::Result;
use fogline_core::input::Input;
use fogline_nodes::diagnostics::Report;
use fogline_nodes::runtime::{self, Inbox, Worker};
use fogline_nodes::sensors::{Sensors, Wanted};
use fogline_nodes::{convert, parameters, standard, topics};
use fogline_preprocess::Preprocess;
use r2r::Publisher;
use r2r::fogline_msgs::msg::Scan;
use r2r::sensor_msgs::msg::PointCloud2;

struct Node {
    stage: Preprocess,
    point_count: usize,
    scans: Publisher<Scan>,
    points: Publisher<PointCloud2>,
}

impl Worker for Node {
    type Event = Input;

    fn take(&mut self, input: Input) -> Result<()> {
        match input {
            Input::Radar(radar) => self.stage.push_radar(radar)?,
            Input::Imu(sample) => self.stage.set_imu_frame(&sample.frame),
            Input::Transforms(transforms) => self.stage.push_transforms(&transforms),
        }
        Ok(())
    }

    fn publish_next(&mut self) -> Result<bool> {
        let Some(scan) = self.stage.pop()? else { return Ok(false) };
        self.point_count = scan.points.len();
        self.scans.publish(&convert::scan(&scan))?;
        self.points.publish(&standard::cloud(&scan, scan.points.iter()))?;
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
        let blocked = |topic| format!("the radar on {topic} sees nothing; it may be blocked by mud, snow or ice");
        Report {
            values: vec![("radars", self.stage.topics().len().to_string()), ("points", self.point_count.to_string())],
            problems: self.stage.blocked().map(blocked).collect(),
            warnings: self.stage.warnings(),
            dropped: self.stage.dropped(),
        }
    }
}

fn main() -> ExitCode {
    runtime::main("preprocess", async |mut ros| {
        let (config, inbox) = (parameters::config(&mut ros)?, Inbox::<Node>::default());
        let node = Node {
            stage: Preprocess::new(&config),
            point_count: 0,
            scans: ros.create_publisher("scans", topics::BETWEEN_STAGES)?,
            points: ros.create_publisher("points", topics::CLOUD)?,
        };
        let mut sensors = Sensors::new(&mut ros, &config, Wanted::Radars, inbox.mailbox.clone())?;
        inbox.serve(ros, |ros| sensors.search(ros), node).await
    })
}
