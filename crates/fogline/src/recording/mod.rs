//! Streams a bag's radars, IMU and mounts as the pipeline's input.

mod sensors;

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::OnceLock;

use anyhow::Result;
use fogline_core::config::Config;
use fogline_core::input::{Input, Transform};
use fogline_io::bag::Bag;
use fogline_io::intake::{Intake, Received};
use fogline_io::trajectory::Trajectory;

use sensors::{find_imu, find_radars, find_transforms};

/// A ROS 1 or ROS 2 bag, or a data set's folder, as the pipeline's input. It is streamed, and needs no ROS.
pub struct Recording {
    bag: Bag,
    radar_topics: Vec<String>,
    imu_topic: Option<String>,
    transforms: Vec<Transform>,
    intake: Intake,
    warnings: Vec<String>,
    /// What only reading shows.
    later_warnings: OnceLock<Vec<String>>,
}

impl Recording {
    /// Finds the radars, the IMU and the mounts, where `config` does not name them.
    ///
    /// # Errors
    ///
    /// If the path holds no recording that can be read, or no radar, or lacks what `config` asks for.
    pub fn open(path: &Path, config: &Config) -> Result<Self> {
        Self::of_bag(Bag::open_sequence(path, &config.recording.sequence)?, config)
    }

    #[doc(hidden)]
    pub fn of_bag(bag: Bag, config: &Config) -> Result<Self> {
        let mut warnings = bag.warnings().to_vec();
        let radar_topics = find_radars(&bag, config)?;
        let imu_topic = find_imu(&bag, config, &mut warnings)?;
        let (transforms, intake) = (find_transforms(&bag)?, Intake::of_bag(&bag, config)?);
        Ok(Self { bag, radar_topics, imu_topic, transforms, intake, warnings, later_warnings: OnceLock::new() })
    }

    /// The topics whose scans [`read`](Self::read) gives.
    pub fn radar_topics(&self) -> &[String] {
        &self.radar_topics
    }

    /// The topic whose samples it gives.
    pub fn imu_topic(&self) -> Option<&str> {
        self.imu_topic.as_deref()
    }

    /// The truth that a data set's folder holds. It is for scoring, and `read` never gives it.
    pub fn truth(&self) -> Option<&Trajectory> {
        self.bag.truth()
    }

    /// The messages on the radars' topics; for a driver that sends a scan in parts, more than there are scans.
    pub fn scan_count(&self) -> u64 {
        self.radar_topics.iter().map(|topic| self.bag.topics()[topic].count).fold(0, u64::saturating_add)
    }

    /// What was chosen, left out or mended. Some of it shows only after [`read`](Self::read).
    pub fn warnings(&self) -> Vec<String> {
        self.warnings.iter().chain(self.later_warnings.get().into_iter().flatten()).cloned().collect()
    }

    /// Visits the mounts, then every scan and IMU sample in the order of recording. A message that cannot be decoded
    /// comes as an error, which `visit` may skip.
    ///
    /// # Errors
    ///
    /// The first that `visit` returns, or one from reading the files.
    pub fn read(&self, mut visit: impl FnMut(Result<Input>) -> Result<()>) -> Result<()> {
        let mut intake = self.intake.clone();
        let outcome = self.read_through(&mut intake, |received| visit(received.map(|own| own.input)));
        _ = self.later_warnings.set(intake.warnings());
        outcome
    }

    #[doc(hidden)]
    pub fn read_as_received(&self, visit: impl FnMut(Result<Received>) -> Result<()>) -> Result<Intake> {
        let mut intake = self.intake.clone();
        self.read_through(&mut intake, visit).map(|()| intake)
    }

    fn read_through(&self, intake: &mut Intake, mut visit: impl FnMut(Result<Received>) -> Result<()>) -> Result<()> {
        visit(Ok(Received { input: Input::Transforms(self.transforms.clone()), recorded: Default::default() }))?;
        let topics: Vec<&str> = self.radar_topics.iter().chain(&self.imu_topic).map(String::as_str).collect();
        self.bag.read(&topics, |message| {
            match self.bag.kind_of(message.topic).map_or(Ok(Vec::new()), |kind| intake.push(kind, &message)) {
                Ok(all) => all.into_iter().try_for_each(|own| visit(Ok(own)))?,
                Err(error) => visit(Err(error))?,
            }
            Ok(ControlFlow::Continue(()))
        })?;
        intake.finish().into_iter().try_for_each(|own| visit(Ok(own)))
    }
}
