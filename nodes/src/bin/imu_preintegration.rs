//! The IMU's topic, `scans` and `state` in; `imu_intervals` and `odometry_imu_rate` out.

use std::process::ExitCode;

use anyhow::Result;
use fogline_core::input::Input;
use fogline_core::messages::Odometry;
use fogline_imu::Preintegration;
use fogline_nodes::diagnostics::Report;
use fogline_nodes::mailbox::Lane;
use fogline_nodes::runtime::{self, Inbox, Worker};
use fogline_nodes::sensors::{Sensors, Wanted};
use fogline_nodes::{convert, parameters, standard, topics};
use r2r::fogline_msgs::msg::{ImuInterval, Scan};
use r2r::{Publisher, nav_msgs};

enum Event {
    Sensor(Input),
    Scan(Box<Scan>),
    State(Box<Odometry>),
}

impl From<Input> for Event {
    fn from(input: Input) -> Self {
        Self::Sensor(input)
    }
}

struct Node {
    stage: Preintegration,
    odom_frame: String,
    /// The latest pose, from registration or from the IMU.
    latest: Option<Odometry>,
    has_motion: bool,
    intervals: Publisher<ImuInterval>,
    odometry: Publisher<nav_msgs::msg::Odometry>,
}

impl Worker for Node {
    type Event = Event;

    fn take(&mut self, event: Event) -> Result<()> {
        match event {
            Event::Sensor(Input::Imu(sample)) => {
                if let Some(odometry) = self.stage.push_imu(&sample) {
                    self.odometry.publish(&standard::odometry(&odometry, &self.odom_frame))?;
                    self.latest = Some(odometry);
                }
            }
            Event::Sensor(Input::Transforms(transforms)) => self.stage.push_transforms(&transforms),
            Event::Sensor(Input::Radar(_)) => {}
            Event::Scan(scan) => {
                let duration_s = scan.sweep.first().map_or(0.0, |sweep| sweep.duration);
                self.stage.push_scan(scan.sequence, standard::stamp_of(&scan.header), duration_s, &scan.base_frame)
            }
            Event::State(odometry) => {
                self.latest = Some((*odometry).clone());
                self.stage.push_odometry(*odometry);
            }
        }
        Ok(())
    }

    fn publish_next(&mut self) -> Result<bool> {
        let Some(interval) = self.stage.pop() else { return Ok(false) };
        self.has_motion = interval.motion.is_some();
        let last_state = self.latest.iter().map(|latest| convert::state(latest, &self.odom_frame)).collect();
        self.intervals.publish(&ImuInterval { last_state, ..convert::interval(&interval) })?;
        Ok(true)
    }

    fn flush(&mut self) {
        self.stage.flush();
    }

    fn reset(&mut self) -> Result<()> {
        self.stage.reset();
        self.latest = None;
        Ok(())
    }

    fn report(&self) -> Report {
        let values = vec![("imu_in_use", self.has_motion.to_string())];
        Report { values, warnings: self.stage.warnings(), dropped: self.stage.dropped(), ..Report::default() }
    }
}

fn main() -> ExitCode {
    runtime::main("imu_preintegration", async |mut ros| {
        let (config, inbox) = (parameters::config(&mut ros)?, Inbox::<Node>::default());
        let node = Node {
            stage: Preintegration::new(&config),
            odom_frame: config.frames.odom.clone(),
            latest: None,
            has_motion: false,
            intervals: ros.create_publisher("imu_intervals", topics::BETWEEN_STAGES)?,
            odometry: ros.create_publisher("odometry_imu_rate", topics::OUTPUT)?,
        };
        inbox.subscribe(&mut ros, ("scans", topics::BETWEEN_STAGES, Lane::MAIN), |scan| {
            Ok(Event::Scan(Box::new(scan)))
        })?;
        inbox.subscribe(&mut ros, ("state", topics::OUTPUT, Lane::SPARSE), |state| {
            Ok(Event::State(convert::state_of(state)?.into()))
        })?;
        let mut sensors = Sensors::new(&mut ros, &config, Wanted::Imu, inbox.mailbox.clone())?;
        inbox.serve(ros, |ros| sensors.search(ros), node).await
    })
}
