//! A spinning radar: its images, and its odometry without the IMU, which calibration takes for its velocity.

use anyhow::Result;
use fogline::{Config, Input, Pipeline, Step};
use fogline_calibration::Velocity;
use fogline_core::input::{PolarImage, RadarInput};
use fogline_core::{Pose, Stamp};

use super::diagnosis::{Diagnosis, rounded};
use super::survey::Survey;

/// Odometry runs until so many sweeps have moved, or so many in all.
const SWEEPS: (usize, usize) = (200, 1000);

pub struct Sweeps {
    pipeline: Pipeline,
    /// With the offset that the stamps have.
    poses: Vec<(Stamp, Pose)>,
    time_offset: f64,
    moving: usize,
    images: usize,
    blank: usize,
    pub has_row_times: bool,
    has_range_rows: bool,
}

impl Sweeps {
    pub fn new(config: &Config) -> Result<Self> {
        let mut alone = config.clone();
        (alone.imu.enabled, alone.loops.enabled, alone.frames.base, alone.mounts) = Default::default();
        alone.radars.clear();
        let (pipeline, time_offset) = (Pipeline::new(&alone)?, alone.radar.time_offset);
        Ok(Self {
            pipeline,
            poses: Vec::new(),
            time_offset,
            moving: 0,
            images: 0,
            blank: 0,
            has_row_times: false,
            has_range_rows: false,
        })
    }

    /// Takes note of an image. A blank one has the same value in all bins, past any metadata.
    pub fn sees_echoes(&mut self, image: &PolarImage, config: &Config) -> bool {
        let mut bins = image
            .data
            .chunks(image.step.max(image.width).max(1) as usize)
            .flat_map(|row| row.iter().take(image.width as usize).skip(11));
        let is_blank = bins.next().is_none_or(|first| bins.all(|bin| bin == first));
        (self.images, self.blank) = (self.images + 1, self.blank + usize::from(is_blank));
        if !is_blank && self.images == self.blank + 1 {
            self.has_row_times = fogline_preprocess::has_row_times(image, &config.spinning);
            self.has_range_rows = !self.has_row_times && image.height > image.width;
        }
        !is_blank
    }

    pub fn push(&mut self, scan: RadarInput) -> Result<()> {
        if self.moving < SWEEPS.0 && self.poses.len() < SWEEPS.1 {
            let steps = self.pipeline.push(Input::Radar(scan))?;
            self.keep(steps);
        }
        Ok(())
    }

    pub fn finish(&mut self) {
        let steps = self.pipeline.finish().unwrap_or_default();
        self.keep(steps);
    }

    fn keep(&mut self, steps: Vec<Step>) {
        self.moving += steps.iter().filter(|step| !step.odometry.standing).count();
        self.poses.extend(steps.iter().map(|step| (step.odometry.stamp, step.odometry.odom_from_base)));
    }

    /// The first sweeps' are left out, as odometry is still settling there.
    pub fn velocities(&self, time_offset: f64) -> Vec<Velocity> {
        let all = self.poses.windows(2).skip(3).filter_map(|pair| Velocity::between(pair[0], pair[1]));
        all.map(|own| Velocity { stamp: own.stamp.plus_seconds(time_offset - self.time_offset), ..own }).collect()
    }

    /// The place in the turn that explains a time offset, if one does.
    pub fn stamp_at(&self, offset_s: f64, config: &Config) -> Option<(f64, &'static str)> {
        let place = config.spinning.stamp_at - offset_s / config.spinning.sweep_time;
        let mut places = [(0.0, "start"), (0.5, "middle"), (1.0, "end")].into_iter();
        places.find(|(own, _)| !self.has_row_times && *own != config.spinning.stamp_at && (own - place).abs() < 0.1)
    }
}

pub fn check(survey: &Survey, diagnosis: &mut Diagnosis) {
    let (Some(sweeps), Some((topic, stream))) = (&survey.sweeps, survey.radars.first_key_value()) else { return };
    if sweeps.blank > 0 {
        diagnosis.note(
            "blank_images",
            format!("{} of the {} images on {topic} are blank, and are skipped", sweeps.blank, sweeps.images),
        );
    }
    if sweeps.has_range_rows && diagnosis.config.spinning.layout == fogline_core::config::ImageLayout::Auto {
        diagnosis
            .note(
                "range_rows",
                format!("the images on {topic} are taller than wide, so range is taken to run along the rows"),
            )
            .advise("If not, set spinning.layout: azimuth_rows");
    }
    if sweeps.has_row_times {
        return;
    }
    // Turns may be lost, but they cannot come faster than the antenna turns.
    let step_s = stream.usual_step_s() * sweeps.images as f64 / (sweeps.images - sweeps.blank).max(1) as f64;
    if sweeps.images > 5 && (0.01..0.9 * diagnosis.config.spinning.sweep_time).contains(&step_s) {
        let evidence = format!("the turns on {topic} come every {step_s:.3} s, sooner than spinning.sweep_time allows");
        diagnosis.fault("sweep_time", evidence).mend(|config| config.spinning.sweep_time = rounded(step_s, 3));
    }
    if survey.imu.is_none() {
        let evidence = format!(
            "without row times or an IMU, nothing shows where in its turn a sweep on {topic} is stamped; it is recorded {:.0} ms after its stamp",
            1e3 * stream.lag_s()
        );
        diagnosis.note("sweep_stamp", evidence).advise("It only shifts the results' stamps; set spinning.stamp_at to 0 for the start, 0.5 for the middle or 1 for the end");
    }
}
