//! Faults to put into a recording, and `fogline check` on the result.

use std::path::Path;

use fogline::{Input, Recording, Score, ScoreOptions, Trajectory};
use fogline_core::input::{ImuSample, PackedCloud, RadarData, RadarInput};
use fogline_core::{Vec3, lie};
use fogline_sim::{Event, Simulation};
use serde_json::Value;

use crate::support::*;

pub type Fault = Box<dyn Fn(&mut Event)>;

pub struct Drive {
    pub events: Vec<Event>,
    pub truth: Trajectory,
}

impl Drive {
    pub fn simulated(simulation: &Simulation) -> Self {
        let stamps = (0..=(100.0 * simulation.duration_s()) as i32)
            .map(|k| simulation.start().plus_seconds(0.01 * f64::from(k)));
        Self {
            events: simulation.events().collect(),
            truth: stamps.map(|stamp| (stamp, simulation.true_pose(stamp))).collect(),
        }
    }

    pub fn real(name: &str) -> Option<Self> {
        let (folder, mut events) = (real(name)?, Vec::new());
        let keep = |input: Input| {
            let (topic, stamp) = match &input {
                Input::Radar(radar) => (radar.topic.clone(), radar.stamp),
                Input::Imu(sample) => ("/imu".into(), sample.stamp),
                Input::Transforms(_) => ("/tf_static".into(), Default::default()),
            };
            Event { topic, stamp, input, labels: Vec::new() }
        };
        Recording::open(&folder, &config(""))
            .unwrap()
            .read(|input| input.map(|input| events.push(keep(input))))
            .unwrap();
        Some(Self { events, truth: Trajectory::read(&folder.join("truth.tum")).unwrap() })
    }

    pub fn with(&self, faults: &[Fault]) -> Vec<Event> {
        let spoilt = |event: &Event| {
            let mut own = Event {
                topic: event.topic.clone(),
                stamp: event.stamp,
                input: event.input.clone(),
                labels: Vec::new(),
            };
            faults.iter().for_each(|fault| fault(&mut own));
            own
        };
        self.events.iter().map(spoilt).filter(|event| !event.topic.is_empty()).collect()
    }

    /// The planar score of a run, and its warnings.
    pub fn run(&self, recording: &Path, flags: &[&str]) -> (Score, String) {
        let (out, outcome) = run(recording, &[flags, &["--no-loops"]].concat());
        let (warnings, mut options) = (outcome.ok().stderr, ScoreOptions::default());
        options.planar = true;
        (
            Score::of(&Trajectory::read(&out.path().join("odometry.tum")).unwrap(), &self.truth, &options).unwrap(),
            warnings,
        )
    }
}

pub struct Checked {
    pub report: Value,
    folder: tempfile::TempDir,
}

/// Asserts that the exit status says whether there is a fault.
pub fn check(recording: &Path, flags: &[&str]) -> Checked {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("fixed.yaml");
    let mut arguments: Vec<&dyn AsRef<std::ffi::OsStr>> =
        vec![&"check", &recording, &"--json", &"--write-config", &file];
    arguments.extend(flags.iter().map(|flag| flag as &dyn AsRef<_>));
    let outcome = fogline(&arguments);
    let checked = Checked { report: json(&outcome.stdout), folder };
    assert_eq!(outcome.status, i32::from(!checked.faults().is_empty()), "{}", outcome.stderr);
    checked
}

impl Checked {
    pub fn codes(&self, severity: &str) -> Vec<&str> {
        let found = self.report["findings"].as_array().unwrap().iter().filter(|own| own["severity"] == severity);
        let mut codes: Vec<&str> = found.map(|own| own["code"].as_str().unwrap()).collect();
        codes.sort();
        codes.dedup();
        codes
    }

    pub fn faults(&self) -> String {
        self.codes("fault").join(" ")
    }

    pub fn flag(&self) -> String {
        format!("--config={}", self.folder.path().join("fixed.yaml").display())
    }

    pub fn config(&self) -> fogline::Config {
        let mut own = config("");
        fogline_io::config::apply_file(&mut own, &self.folder.path().join("fixed.yaml")).unwrap();
        own
    }

    pub fn calibrated(&self, name: &str, of: &str) -> &Value {
        let mut all = self.report["calibration"].as_array().unwrap().iter();
        all.find(|own| own["name"] == name && own["of"].as_str().unwrap().contains(of)).unwrap()
    }
}

/// Of the topics with this in their name.
pub fn scans(topic: &'static str, change: impl Fn(&mut RadarInput) + 'static) -> Fault {
    Box::new(move |event| match &mut event.input {
        Input::Radar(radar) if event.topic.contains(topic) => change(radar),
        _ => {}
    })
}

/// x, y, z, Doppler and strength, as the simulator and the real bags have them.
pub fn points_of(radar: &RadarInput) -> Vec<[f64; 5]> {
    let RadarData::Cloud(cloud) = &radar.data else { panic!() };
    let point =
        |bytes: &[u8]| std::array::from_fn(|k| f32::from_le_bytes(bytes[4 * k..][..4].try_into().unwrap()).into());
    cloud.data.chunks_exact(20).map(point).collect()
}

pub fn points(topic: &'static str, change: impl Fn([f64; 5]) -> [f64; 5] + 'static) -> Fault {
    scans(topic, move |radar| {
        radar.data = RadarData::Cloud(PackedCloud::of_f32(
            &["x", "y", "z", "doppler", "rcs"],
            points_of(radar).into_iter().flat_map(&change),
        ));
    })
}

pub fn doppler(topic: &'static str, change: impl Fn(f64) -> f64 + 'static) -> Fault {
    points(topic, move |[x, y, z, rate, rcs]| [x, y, z, change(rate), rcs])
}

pub fn imu(change: impl Fn(&mut ImuSample) + 'static) -> Fault {
    Box::new(move |event| {
        if let Input::Imu(sample) = &mut event.input {
            change(sample)
        }
    })
}

pub fn imu_axes(change: fn(Vec3) -> Vec3) -> Fault {
    imu(move |sample| (sample.gyro, sample.accel) = (change(sample.gyro), change(sample.accel)))
}

pub fn late(topic: &'static str, seconds: f64) -> Fault {
    scans(topic, move |radar| radar.stamp = radar.stamp.plus_seconds(seconds))
}

/// Turns a mount in TF about the base frame's axes.
pub fn turned(frame: &'static str, degrees: Vec3) -> Fault {
    Box::new(move |event| {
        let Input::Transforms(all) = &mut event.input else { return };
        for own in all.iter_mut().filter(|own| own.child == frame) {
            own.parent_from_child.rotation = lie::exp(&degrees.map(f64::to_radians)) * own.parent_from_child.rotation;
        }
    })
}

pub fn dropped(is_dropped: impl Fn(&Event) -> bool + 'static) -> Fault {
    Box::new(move |event| {
        if is_dropped(event) {
            event.topic.clear()
        }
    })
}
