//! The sensors and their mounts as a run would have them, and each radar's scans and velocities.

use anyhow::{Result, anyhow};
use fogline::Config;
use fogline_calibration::RadarTrack;
use fogline_core::Pose;
use fogline_core::frames::{FrameTree, plain_name};
use fogline_core::messages::{ImuInterval, Scan};
use fogline_doppler::DopplerVelocity;
use fogline_preprocess::{Preprocess, PreprocessError};

use super::diagnosis::{Diagnosis, Mount, free_key};
use super::survey::Survey;

pub struct Sensor {
    pub topic: String,
    pub frame: String,
    /// `None` for an IMU that no transform joins to the base frame.
    pub base_from_sensor: Option<Pose>,
}

pub struct Layout {
    pub base_frame: String,
    pub wheeled: bool,
    pub radars: Vec<Sensor>,
    pub imu: Option<Sensor>,
}

/// Preprocesses the kept scans of some topics, and goes on after an error. Returns the first.
fn preprocess(
    survey: &Survey,
    config: &Config,
    only: Option<&str>,
    mut visit: impl FnMut(Scan),
) -> (Preprocess, Option<PreprocessError>) {
    let (mut stage, mut failure) = (Preprocess::new(config), None);
    if only.is_none() {
        stage.push_transforms(&survey.transforms);
        survey.imu_samples.first().into_iter().for_each(|sample| stage.set_imu_frame(&sample.frame));
    }
    let chosen = survey.scans.iter().filter(|scan| only.is_none_or(|topic| scan.topic == topic));
    for scan in chosen.map(Some).chain([None]) {
        match scan {
            // The survey has reported those that cannot be read.
            Some(scan) => _ = stage.push_radar(scan.clone()),
            None => stage.flush(),
        }
        while let Some(next) = stage.pop().transpose() {
            next.map_or_else(|error| _ = failure.get_or_insert(error), &mut visit);
        }
    }
    (stage, failure)
}

/// One radar's scans, in its own frame whatever the mounts.
pub fn scans_of(survey: &Survey, config: &Config, topic: &str) -> Vec<Scan> {
    let (mut alone, mut scans) = (config.clone(), Vec::new());
    (alone.frames.base, alone.mounts) = Default::default();
    preprocess(survey, &alone, Some(topic), |scan| scans.push(Scan { wheeled: false, ..scan }));
    scans
}

pub fn leave_out_repeats(survey: &mut Survey, diagnosis: &mut Diagnosis) {
    let left_out = preprocess(survey, &diagnosis.config, None, drop).0.left_out().clone();
    survey.radars.retain(|topic, _| !left_out.contains_key(topic));
    survey.scans.retain(|scan| !left_out.contains_key(&scan.topic));
    for (topic, reason) in left_out {
        diagnosis.topics.entry(topic).and_modify(|topic| topic.used_as = None);
        diagnosis.note("repeated_topic", reason).mend(|config| config.radar.topics = survey.topics());
    }
}

impl Layout {
    pub fn of(survey: &Survey, config: &Config) -> Result<Self> {
        let mut firsts: Vec<Scan> = Vec::new();
        let mut wheeled = false;
        let (stage, failure) = preprocess(survey, config, None, |scan| {
            wheeled |= scan.wheeled;
            firsts.extend((scan.radar == firsts.len()).then_some(scan));
        });
        failure.map_or(Ok(()), Err)?;
        let no_points = || {
            anyhow!(
                "no scan on {} has a usable point; check radar.min_range and radar.max_range, and that x, y and z are in metres",
                survey.topics().join(", ")
            )
        };
        let base_frame = firsts.first().ok_or_else(no_points)?.base_frame.clone();
        let radar = |(topic, scan): (String, Scan)| Sensor {
            topic,
            frame: scan.radar_frame,
            base_from_sensor: Some(scan.base_from_radar),
        };
        let mut radars: Vec<Sensor> = stage.topics().into_iter().zip(firsts).map(radar).collect();
        radars.sort_by(|a, b| a.topic.cmp(&b.topic));
        let mut frames = FrameTree::from_config(config);
        frames.insert(&survey.transforms);
        let imu = survey.imu.as_ref().zip(survey.imu_samples.first()).map(|((topic, _), sample)| {
            let frame = plain_name(config.imu.frame_or(&sample.frame)).to_string();
            Sensor { topic: topic.clone(), base_from_sensor: frames.lookup(&base_frame, &frame), frame }
        });
        Ok(Self { base_frame, wheeled, radars, imu })
    }

    pub fn topics(&self) -> Vec<String> {
        self.radars.iter().map(|radar| radar.topic.clone()).collect()
    }

    /// Each radar's velocities, from that radar alone.
    pub fn tracks(&self, survey: &Survey, config: &Config) -> Vec<RadarTrack> {
        let mut unwatched = config.clone();
        unwatched.doppler.watch = false;
        let track = |radar: &Sensor| {
            let mut track = RadarTrack {
                base_from_radar: radar.base_from_sensor.unwrap_or_default(),
                planar: true,
                ..RadarTrack::default()
            };
            if let Some(sweeps) = &survey.sweeps {
                return RadarTrack {
                    velocities: sweeps.velocities(config.radar_on(&radar.topic).time_offset),
                    ..track
                };
            }
            let mut stage = DopplerVelocity::new(&unwatched);
            for scan in scans_of(survey, config, &radar.topic) {
                stage.push_interval(ImuInterval { sequence: scan.sequence, stamp: scan.stamp, motion: None });
                stage.push_scan(scan);
                stage.pop().iter().for_each(|labelled| track.push(labelled));
            }
            track
        };
        self.radars.iter().map(track).collect()
    }

    /// Gives a sensor this pose in `parent`. One that shares its frame first gets a frame of its own.
    pub fn set_mount(&self, config: &mut Config, sensor: &Sensor, parent: &str, pose: &Pose) {
        let is_imu = self.imu.as_ref().is_some_and(|imu| imu.topic == sensor.topic);
        let is_shared = sensor.frame == parent
            || self
                .radars
                .iter()
                .chain(&self.imu)
                .any(|other| other.topic != sensor.topic && other.frame == sensor.frame);
        let is_own = |(name, mount): (&String, &fogline_core::config::Mount)| {
            (plain_name(mount.frame.as_ref().unwrap_or(name)) == sensor.frame).then(|| name.clone())
        };
        let known = config.mounts.iter().find_map(is_own).filter(|_| !is_shared);
        let name =
            known.unwrap_or_else(|| free_key(if is_shared { &sensor.topic } else { &sensor.frame }, &config.mounts));
        let (mount, Mount { xyz, rpy_deg }) = (config.mounts.entry(name.clone()).or_default(), Mount::of(pose));
        (mount.parent, mount.xyz, mount.rpy_deg) = (Some(parent.into()), xyz, rpy_deg);
        match (is_shared, is_imu) {
            (false, _) => mount.frame = Some(sensor.frame.clone()).filter(|frame| *frame != name),
            (true, false) => mount.topic = Some(sensor.topic.clone()),
            (true, true) => config.imu.frame = name,
        }
    }

    pub fn describe(&self, diagnosis: &mut Diagnosis) {
        let mount = |sensor: &Sensor| Some((sensor.frame.clone(), Mount::of(sensor.base_from_sensor.as_ref()?)));
        diagnosis.mounts = self.radars.iter().chain(&self.imu).filter_map(mount).collect();
        diagnosis.base_frame = Some(self.base_frame.clone());
        let unrevealed: Vec<String> = diagnosis
            .calibration
            .iter()
            .filter(|own| !own.revealed)
            .map(|own| format!("the {} of {}", own.name.replace('_', " "), own.of))
            .collect();
        if !unrevealed.is_empty() {
            let found = diagnosis.note("unrevealed", format!("this motion cannot reveal {}", unrevealed.join("; ")));
            found.advise("To check these, record a drive that speeds up, brakes and turns both ways");
        }
    }
}
