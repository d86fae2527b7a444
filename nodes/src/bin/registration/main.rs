//! `labelled_scans` and `imu_intervals` in; `odometry`, `state`, `keyframes`, `local_map` and TF out.

mod coasting;
mod outputs;

use std::process::ExitCode;

use anyhow::Result;
use fogline_core::messages::{LabelledScan, Odometry};
use fogline_nodes::diagnostics::Report;
use fogline_nodes::mailbox::Lane;
use fogline_nodes::paired::{self, Interval, Paired, Patience};
use fogline_nodes::runtime::{self, Inbox, Worker};
use fogline_nodes::{convert, parameters, standard, topics};
use fogline_registration::{LocalMaps, Registered, Registration};

use coasting::Coasting;
use outputs::Outputs;

enum Event {
    Paired(Paired<LabelledScan>),
    ImuOdometry(Box<Odometry>),
}

impl From<Paired<LabelledScan>> for Event {
    fn from(paired: Paired<LabelledScan>) -> Self {
        Self::Paired(paired)
    }
}

struct Node {
    stage: Registration,
    local_maps: LocalMaps,
    patience: Patience,
    coasting: Coasting,
    outputs: Outputs,
    last: Option<Odometry>,
    /// This process has made no pose, so one that others know is from before a respawn.
    may_resume: bool,
}

impl Node {
    fn take_interval(&mut self, mut interval: Interval) -> Result<()> {
        self.patience.interval_came();
        if let Some(state) = interval.last_state.pop().filter(|_| self.may_resume) {
            self.stage.resume(convert::state_of(state)?);
        }
        self.stage.push_interval(convert::interval_of(interval)?);
        Ok(())
    }

    /// While no scans come, the IMU's odometry goes out in their place.
    fn coast(&mut self, odometry: Odometry) -> Result<()> {
        let Some(coasted) = self.coasting.of_imu(odometry) else { return Ok(()) };
        self.stage.resume(coasted.clone());
        self.outputs.odometry(coasted)
    }
}

impl Worker for Node {
    type Event = Event;

    fn take(&mut self, event: Event) -> Result<()> {
        match event {
            Event::Paired(Paired::Scan(scan)) => {
                self.stage.push_scan(*scan);
                self.patience.scan_came(&mut self.stage.pairing, |own| own.scan.stamp);
                Ok(())
            }
            Event::Paired(Paired::Interval(interval)) => self.take_interval(*interval),
            Event::ImuOdometry(odometry) => self.coast(*odometry),
        }
    }

    fn publish_next(&mut self) -> Result<bool> {
        let Some(Registered { scan, odometry, outline }) = self.stage.pop() else {
            let keyframe = self.stage.provisional_keyframe().map(|own| self.local_maps.fill(own));
            keyframe.iter().try_for_each(|own| self.outputs.keyframe(own))?;
            return Ok(false);
        };
        self.may_resume = false;
        // Radars that fire together share one pose.
        if self.last.replace(odometry.clone()).is_none_or(|last| last.stamp != odometry.stamp) {
            self.coasting.of_scan(odometry.clone()).map_or(Ok(()), |own| self.outputs.odometry(own))?;
            self.outputs.state(&odometry)?;
        }
        self.local_maps.push(&scan, outline).iter().try_for_each(|own| self.outputs.keyframe(own))?;
        self.outputs.local_map(odometry.stamp, || self.stage.local_map())?;
        Ok(true)
    }

    fn flush(&mut self) {
        self.stage.flush();
    }

    fn reset(&mut self) -> Result<()> {
        self.stage.reset();
        (self.coasting, self.last, self.may_resume) = (Coasting::default(), None, false);
        Ok(())
    }

    fn report(&self) -> Report {
        let mut values = vec![
            ("method", self.stage.running_method().into()),
            ("age_ms", format!("{:.1}", 1e3 * self.outputs.age_s)),
            ("degenerate", self.stage.is_degenerate().to_string()),
        ];
        if let Some(last) = &self.last {
            values.push((
                "position_sigma_m",
                format!("{:.3}", last.pose_covariance.fixed_view::<3, 3>(0, 0).trace().sqrt()),
            ));
            for (key, first) in [("gyro_bias_rad_s", 0), ("accel_bias_m_s2", 3)] {
                values.extend(last.imu_bias.map(|bias| (key, format!("{:.5?}", &bias.as_slice()[first..first + 3]))));
            }
        }
        let coasting =
            self.coasting.is_coasting.then(|| "no scans come, so odometry goes on from the IMU alone".into());
        Report {
            values,
            problems: Vec::from_iter(coasting),
            warnings: self.stage.warnings(),
            dropped: self.stage.pairing.lost,
        }
    }
}

fn main() -> ExitCode {
    runtime::main("registration", async |mut ros| {
        let config = parameters::config(&mut ros)?;
        let node = Node {
            stage: Registration::new(&config).with(fogline_learned::registration_method(&config)?),
            local_maps: LocalMaps::default(),
            patience: Patience::default(),
            coasting: Coasting::default(),
            outputs: Outputs::new(&mut ros, &config)?,
            last: None,
            may_resume: true,
        };
        let inbox = Inbox::<Node>::default();
        paired::subscribe(&inbox, &mut ros, "labelled_scans", convert::labelled_scan_of)?;
        let fast = ("odometry_imu_rate", topics::LATEST, Lane::SPARSE);
        inbox.subscribe(&mut ros, fast, |own| Ok(Event::ImuOdometry(standard::odometry_of(own)?.into())))?;
        inbox.serve(ros, |_| Vec::new(), node).await
    })
}
