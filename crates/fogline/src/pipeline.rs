//! The stages, wired as the nodes are.

use std::time::{Duration, Instant};

use anyhow::Result;
use fogline_core::config::Config;
use fogline_core::input::Input;
use fogline_core::messages::{LabelledScan, Odometry};
use fogline_core::sweep::LocalMapImage;
use fogline_doppler::DopplerVelocity;
use fogline_imu::Preintegration;
use fogline_preprocess::Preprocess;
use fogline_registration::Registration;

/// What the pipeline has made of one scan.
#[non_exhaustive]
pub struct Step {
    pub scan: LabelledScan,
    pub odometry: Odometry,
}

/// A stage and the time spent in it.
struct Timed<S> {
    stage: S,
    spent: Duration,
}

impl<S> Timed<S> {
    fn new(stage: S) -> Self {
        Self { stage, spent: Duration::ZERO }
    }

    fn run<T>(&mut self, work: impl FnOnce(&mut S) -> T) -> T {
        let start = Instant::now();
        let result = work(&mut self.stage);
        self.spent += start.elapsed();
        result
    }
}

pub struct Pipeline {
    uses_imu: bool,
    preprocess: Timed<Preprocess>,
    imu: Timed<Preintegration>,
    doppler: Timed<DopplerVelocity>,
    registration: Timed<Registration>,
}

impl Pipeline {
    pub fn new(config: &Config) -> Result<Self> {
        config.validate()?;
        Ok(Self {
            uses_imu: config.imu.enabled,
            preprocess: Timed::new(Preprocess::new(config)),
            imu: Timed::new(Preintegration::new(config)),
            doppler: Timed::new(DopplerVelocity::new(config)),
            registration: Timed::new(Registration::new(config)),
        })
    }

    /// Takes one message and returns the scans that it has let through. After an error the pipeline can go on.
    pub fn push(&mut self, input: Input) -> Result<Vec<Step>> {
        match input {
            Input::Radar(radar) => self.preprocess.run(|stage| stage.push_radar(radar))?,
            Input::Imu(sample) if self.uses_imu => {
                self.preprocess.stage.set_imu_frame(&sample.frame);
                self.imu.run(|stage| stage.push_imu(&sample));
            }
            Input::Imu(_) => {}
            Input::Transforms(transforms) => {
                self.preprocess.stage.push_transforms(&transforms);
                self.imu.stage.push_transforms(&transforms);
            }
        }
        self.advance(false)
    }

    /// Returns the scans that were still waiting for later messages.
    pub fn finish(&mut self) -> Result<Vec<Step>> {
        self.preprocess.stage.flush();
        self.advance(true)
    }

    fn advance(&mut self, is_last: bool) -> Result<Vec<Step>> {
        while let Some(scan) = self.preprocess.run(Preprocess::pop)? {
            self.imu.stage.push_scan(scan.sequence, scan.stamp, scan.duration_s(), &scan.base_frame);
            self.doppler.stage.push_scan(scan);
        }
        if is_last {
            self.imu.stage.flush();
        }
        while let Some(interval) = self.imu.run(Preintegration::pop) {
            self.doppler.stage.push_interval(interval.clone());
            self.registration.stage.push_interval(interval);
        }
        while let Some(scan) = self.doppler.run(DopplerVelocity::pop) {
            self.registration.stage.push_scan(scan);
        }
        if is_last {
            self.registration.stage.flush();
        }
        let steps = std::iter::from_fn(|| self.registration.run(Registration::pop));
        Ok(steps.map(|(scan, odometry)| Step { scan, odometry }).collect())
    }

    /// The registration method in use, as `registration.method` names it.
    pub fn method(&self) -> &'static str {
        self.registration.stage.method_name()
    }

    /// A spinning radar's local map.
    pub fn local_map(&self) -> Option<LocalMapImage> {
        self.registration.stage.local_map()
    }

    /// The time spent in each stage, by the name of its node.
    pub fn time_spent(&self) -> Vec<(&'static str, Duration)> {
        vec![
            ("preprocess", self.preprocess.spent),
            ("doppler_velocity", self.doppler.spent),
            ("imu_preintegration", self.imu.spent),
            ("registration", self.registration.spent),
        ]
    }

    /// What was skipped or looks wrong so far.
    pub fn warnings(&self) -> Vec<String> {
        let Self { preprocess, imu, doppler, registration, .. } = self;
        [preprocess.stage.warnings(), imu.stage.warnings(), doppler.stage.warnings(), registration.stage.warnings()]
            .concat()
    }
}
