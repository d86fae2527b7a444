//! One pass through the recording: every stamp, the IMU's samples, and as many scans as calibration needs.

use std::collections::{BTreeMap, VecDeque};
use std::ops::ControlFlow;

use anyhow::{Result, anyhow};
use fogline::{Config, Input, Recording};
use fogline_core::Stamp;
use fogline_core::input::{ImuSample, RadarData, RadarInput, Transform};
use fogline_core::numeric::quantile;
use fogline_io::bag::Bag;
use fogline_io::intake::{Received, StampSource};
use fogline_preprocess::PreprocessError;

use super::diagnosis::{Diagnosis, Topic};
use super::sweeps::Sweeps;

/// The scans that are kept span at most so many seconds of recording, and have so many points.
const KEPT: (f64, usize) = (180.0, 4_000_000);
/// While the oldest scan's typical Doppler is below this, it gives way to a newer one.
const STILL: f64 = 0.05;
const MAX_IMU_SAMPLES: usize = 2_000_000;

#[derive(Default)]
pub struct Stream {
    /// Each message's stamp, and when it was recorded.
    pub times: Vec<(Stamp, Stamp)>,
}

#[derive(Default)]
pub struct Survey {
    /// By topic.
    pub radars: BTreeMap<String, Stream>,
    pub imu: Option<(String, Stream)>,
    pub imu_samples: Vec<ImuSample>,
    pub transforms: Vec<Transform>,
    /// In order of arrival. Of a spinning radar, only the first.
    pub scans: Vec<RadarInput>,
    pub sweeps: Option<Sweeps>,
    pub restamped: Vec<(String, StampSource)>,
    /// What would end a run.
    pub failure: Option<anyhow::Error>,
    unreadable: Option<(anyhow::Error, u64)>,
}

#[derive(Default)]
struct Excerpt {
    /// Each with its time of recording, its number of points, and whether it stands still.
    scans: VecDeque<(RadarInput, Stamp, usize, bool)>,
    points: usize,
    is_full: bool,
}

impl Excerpt {
    fn push(&mut self, scan: RadarInput, recorded: Stamp, config: &Config) -> Result<(), PreprocessError> {
        let mut rates = Vec::new();
        fogline_preprocess::detections(&scan, &config.radar, |detection| rates.push(detection.doppler.abs()))?;
        if !self.is_full {
            self.points += rates.len();
            self.scans.push_back((scan, recorded, rates.len(), quantile(rates, 0.5) < STILL));
        }
        while let Some(&(_, first, points, is_still)) = self.scans.front().filter(|_| !self.is_full) {
            // A recorder's clock that jumps is no reason to stop.
            if self.points <= KEPT.1 && (self.scans.len() < 1000 || recorded.seconds_since(first) <= KEPT.0) {
                break;
            }
            self.is_full = !is_still;
            self.points -= points;
            self.scans.pop_front();
        }
        Ok(())
    }
}

impl Survey {
    pub fn of(recording: &Recording, config: &Config) -> Result<Self> {
        let (mut survey, mut excerpt) = (Self::default(), Excerpt::default());
        let progress = crate::cli::progress_bar(recording.scan_count(), "scans");
        survey.imu = recording.imu_topic().map(|topic| (topic.to_string(), Stream::default()));
        let intake = recording.read_as_received(|received| {
            progress.inc(matches!(received, Ok(Received { input: Input::Radar(_), .. })).into());
            let Err(error) = received.and_then(|own| survey.take(own, &mut excerpt, config)) else { return Ok(()) };
            match error.downcast_ref() {
                None | Some(PreprocessError::Malformed { .. }) => survey.unreadable.get_or_insert((error, 0)).1 += 1,
                Some(_) => _ = survey.failure.get_or_insert(error),
            }
            Ok(())
        })?;
        progress.finish_and_clear();
        survey.restamped = intake.restamped();
        survey.scans.extend(excerpt.scans.into_iter().map(|(scan, ..)| scan));
        if let Some(sweeps) = &mut survey.sweeps {
            sweeps.finish();
        }
        if survey.scans.is_empty() {
            survey.failure.get_or_insert(anyhow!(
                "no scan on {} can be used; check what the driver publishes",
                recording.radar_topics().join(", ")
            ));
        }
        Ok(survey)
    }

    fn take(&mut self, Received { input, recorded }: Received, excerpt: &mut Excerpt, config: &Config) -> Result<()> {
        match input {
            Input::Transforms(transforms) => self.transforms.extend(transforms),
            Input::Imu(sample) => {
                self.imu.iter_mut().for_each(|(_, stream)| stream.times.push((sample.stamp, recorded)));
                self.imu_samples.extend((self.imu_samples.len() < MAX_IMU_SAMPLES).then_some(sample));
            }
            Input::Radar(scan) => {
                self.radars.entry(scan.topic.clone()).or_default().times.push((scan.stamp, recorded));
                let RadarData::Image(image) = &scan.data else { return Ok(excerpt.push(scan, recorded, config)?) };
                let sweeps = match &mut self.sweeps {
                    Some(sweeps) => sweeps,
                    None => self.sweeps.insert(Sweeps::new(config)?),
                };
                if sweeps.sees_echoes(image, config) && self.scans.is_empty() {
                    self.scans.push(scan.clone());
                }
                sweeps.push(scan)?;
            }
        }
        Ok(())
    }

    pub fn topics(&self) -> Vec<String> {
        self.radars.keys().cloned().collect()
    }

    pub fn describe(&self, diagnosis: &mut Diagnosis) {
        for (name, role) in
            self.radars.keys().map(|name| (name, "radar")).chain(self.imu.iter().map(|(name, _)| (name, "IMU")))
        {
            diagnosis.topics.entry(name.clone()).and_modify(|topic| topic.used_as = Some(role));
        }
        if let Some((first, count)) = &self.unreadable {
            let evidence = format!("{count} messages cannot be read and are skipped; the first: {first:#}");
            let is_many = *count as usize * 20 > self.radars.values().map(|own| own.times.len()).sum();
            let found =
                if is_many { diagnosis.fault("unreadable", evidence) } else { diagnosis.note("unreadable", evidence) };
            found.advise("Check the driver and the disk that wrote them");
        }
    }
}

/// Every topic, with the frame and fields of those that Fogline can read.
pub fn topics(bag: &Bag) -> BTreeMap<String, Topic> {
    let listed = |(name, own): (&String, &fogline_io::bag::Topic)| {
        (name.clone(), Topic { type_name: own.type_name.clone(), count: own.count, ..Topic::default() })
    };
    let mut topics: BTreeMap<String, Topic> = bag.topics().iter().map(listed).collect();
    // Damage is reported when the sensors are read; here it only ends the measuring.
    for (name, topic) in topics.iter_mut().filter(|(_, topic)| topic.count > 0) {
        let mut times = Vec::new();
        _ = bag.read(&[name], |message| {
            times.push(message.recorded);
            let is_enough =
                times.len() >= 20_000 || (times.len() >= 20 && message.recorded.seconds_since(times[0]) > 5.0);
            Ok(if is_enough { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
        });
        let seconds = times.first().zip(times.last()).map(|(first, last)| last.seconds_since(*first));
        topic.rate_hz = seconds
            .filter(|seconds| *seconds > 0.0)
            .map(|seconds| super::diagnosis::rounded((times.len() - 1) as f64 / seconds, 2));
        let mut tries = 0..20;
        _ = bag.peek_inputs(bag.kind_of(name).map(|_| name.as_str()).as_slice(), |input, _| {
            (topic.frame, topic.fields) = match input {
                Input::Radar(RadarInput { frame, data: RadarData::Cloud(cloud), .. }) => {
                    (Some(frame), cloud.fields.into_iter().map(|field| field.name).collect())
                }
                Input::Radar(RadarInput { frame, data: RadarData::Image(image), .. }) => {
                    (Some(frame), vec![format!("{} × {} {}", image.height, image.width, image.encoding)])
                }
                Input::Radar(RadarInput { frame, .. }) => (
                    Some(frame),
                    ["range", "azimuth", "elevation", "doppler_velocity", "amplitude"].map(String::from).into(),
                ),
                Input::Imu(sample) => (
                    Some(sample.frame),
                    [("angular_velocity", sample.gyro), ("linear_acceleration", sample.accel)]
                        .iter()
                        .filter(|own| own.1.x.is_finite())
                        .map(|own| own.0.into())
                        .collect(),
                ),
                Input::Transforms(_) => return false,
            };
            topic.fields.is_empty() && tries.next().is_some()
        });
    }
    topics
}
