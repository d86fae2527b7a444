use std::ffi::OsStr;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;

use fogline::{Config, Input, Pipeline, Recording, Score, ScoreOptions, Step, Trajectory};
use fogline_core::{Pose, Vec3};
use fogline_io::bag::BagWriter;
use fogline_io::config::{parse_assignment, set, set_field};
use fogline_sim::{Event, Recorded, Scenario, Simulation};
use serde_json::Value;

pub const WITH_AND_WITHOUT_IMU: [&str; 2] = ["imu.enabled=true", "imu.enabled=false"];

pub fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..")
}

/// The files with this ending in a folder of the repository, and in those below it.
pub fn files_in(folder: impl AsRef<Path>, ending: &str) -> Vec<PathBuf> {
    let paths = std::fs::read_dir(repository().join(folder)).unwrap().map(|entry| entry.unwrap().path());
    let files = paths.flat_map(|path| if path.is_dir() { files_in(path, ending) } else { vec![path] });
    files.filter(|path| path.to_string_lossy().ends_with(ending)).collect()
}

/// A folder of the real recordings; without them, says that the test is skipped.
pub fn real(name: &str) -> Option<PathBuf> {
    let data = repository().join("../shared/data");
    if !data.is_dir() {
        // Straight to the stream, which the test harness does not capture.
        std::io::stderr().write_all(format!("SKIPPED: a test on {name} needs ../shared/data\n").as_bytes()).unwrap();
    }
    data.is_dir().then(|| data.join(name))
}

pub struct Outcome {
    pub status: i32,
    pub stdout: String,
    pub stderr: String,
}

pub fn fogline(arguments: &[&dyn AsRef<OsStr>]) -> Outcome {
    let output = Command::new(env!("CARGO_BIN_EXE_fogline")).args(arguments).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Outcome { status: output.status.code().unwrap(), stdout: text(output.stdout), stderr: text(output.stderr) }
}

impl Outcome {
    #[track_caller]
    pub fn ok(self) -> Self {
        assert_eq!(self.status, 0, "{}", self.stderr);
        self
    }

    #[track_caller]
    pub fn fails_with(&self, words: &[&str]) {
        assert_eq!(self.status, 1, "{}", self.stderr);
        assert!(
            self.stdout.is_empty() && words.iter().all(|word| self.stderr.contains(word)),
            "{words:?} in: {}",
            self.stderr
        );
    }
}

/// Runs a recording, and returns the folder of results with what the command said.
pub fn run(recording: &Path, flags: &[&str]) -> (tempfile::TempDir, Outcome) {
    let out = tempfile::tempdir().unwrap();
    let folder = out.path().to_path_buf();
    let mut arguments: Vec<&dyn AsRef<OsStr>> = vec![&"run", &recording, &"--out", &folder];
    arguments.extend(flags.iter().map(|flag| flag as &dyn AsRef<OsStr>));
    (out, fogline(&arguments))
}

pub fn text(folder: impl AsRef<Path>, name: &str) -> String {
    std::fs::read_to_string(folder.as_ref().join(name)).unwrap()
}

pub fn json(text: &str) -> Value {
    serde_json::from_str(text).unwrap()
}

/// A named scenario, changed by `KEY=VALUE` words.
pub fn simulate(name: &str, changes: &str, seed: u64) -> Simulation {
    let mut scenario = Scenario::named(name).unwrap();
    for (key, value) in changes.split_whitespace().map(|change| parse_assignment(change).unwrap()) {
        set_field(&mut scenario, &key, value).unwrap();
    }
    Simulation::new(scenario, Recorded::default(), seed).unwrap()
}

/// Eight seconds at these speeds, with a swerve after two that reaches `peak_rate` to each side.
pub fn swerve(name: &str, speed: impl Fn(f64) -> f64, peak_rate: f64) -> Simulation {
    let mut pose = Pose::identity();
    let step = |seconds: f64| {
        let rate = peak_rate * (std::f64::consts::TAU * ((seconds - 2.0) / 1.6).clamp(0.0, 1.0)).sin();
        pose *= Pose::new(Vec3::x() * speed(seconds) * 0.01, Vec3::z() * rate * 0.01);
        (fogline_sim::START.plus_seconds(seconds), pose)
    };
    let recorded = Recorded { trajectory: Some((0..800).map(|k| 0.01 * f64::from(k)).map(step).collect()), imu: None };
    Simulation::new(Scenario::named(name).unwrap(), recorded, 19).unwrap()
}

pub fn config(changes: &str) -> Config {
    let mut config = Config::default();
    for (key, value) in changes.split_whitespace().map(|change| parse_assignment(change).unwrap()) {
        set(&mut config, &key, value).unwrap();
    }
    config
}

pub fn write_bag(events: impl IntoIterator<Item = Event>) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    let mut bag = BagWriter::create(folder.path()).unwrap();
    events.into_iter().for_each(|event| bag.write(&event.topic, event.stamp, &event.input).unwrap());
    bag.finish().unwrap();
    folder
}

/// The finished pipeline, and every step of it.
pub fn pipeline_after(inputs: impl IntoIterator<Item = Input>, changes: &str) -> (Pipeline, Vec<Step>) {
    finished(Pipeline::new(&config(changes)).unwrap(), inputs)
}

pub fn inputs(folder: &Path) -> Vec<Input> {
    let mut inputs = Vec::new();
    Recording::open(folder, &Config::default()).unwrap().read(|input| input.map(|input| inputs.push(input))).unwrap();
    inputs
}

/// Without the scans that `keeps` refuses, by their number and topic.
pub fn with_scans(inputs: &[Input], keeps: impl Fn(usize, &str) -> bool) -> Vec<Input> {
    let mut scans = 0..;
    let is_kept = |input: &&Input| !matches!(input, Input::Radar(radar) if !keeps(scans.next().unwrap(), &radar.topic));
    inputs.iter().filter(is_kept).cloned().collect()
}

pub fn finished(mut pipeline: Pipeline, inputs: impl IntoIterator<Item = Input>) -> (Pipeline, Vec<Step>) {
    let mut steps: Vec<Step> = inputs.into_iter().flat_map(|input| pipeline.push(input).unwrap()).collect();
    steps.extend(pipeline.finish().unwrap());
    (pipeline, steps)
}

/// Every step of the odometry, and its warnings.
pub fn estimate(events: impl IntoIterator<Item = Event>, changes: &str) -> (Vec<Step>, Vec<String>) {
    let (pipeline, steps) =
        pipeline_after(events.into_iter().map(|event| event.input), &format!("loops.enabled=false {changes}"));
    (steps, pipeline.warnings())
}

pub fn score(simulation: &Simulation, steps: &[Step], planar: bool) -> Score {
    score_of(
        simulation,
        &steps.iter().map(|step| (step.odometry.stamp, step.odometry.odom_from_base)).collect(),
        planar,
    )
}

pub fn score_of(simulation: &Simulation, own: &Trajectory, planar: bool) -> Score {
    let truth: Trajectory = own.stamps.iter().flatten().map(|stamp| (*stamp, simulation.true_pose(*stamp))).collect();
    let mut options = ScoreOptions::default();
    options.planar = planar;
    Score::of(own, &truth, &options).unwrap()
}

/// The RMS errors of the Doppler stage's own speed, in cm/s, and yaw rate, in °/s.
#[cfg(feature = "learned")]
pub fn doppler_errors(steps: &[Step], truth: impl Fn(fogline_core::Stamp) -> Option<[f64; 2]>) -> [f64; 2] {
    let error = |step: &Step| {
        let ([speed, yaw_rate], own) = (truth(step.odometry.stamp)?, &step.scan.twist);
        Some([100.0 * (own.linear().x - speed), (own.angular().z - yaw_rate).to_degrees()])
    };
    let errors: Vec<[f64; 2]> = steps.iter().filter_map(error).collect();
    [0, 1].map(|part| (errors.iter().map(|own| own[part].powi(2)).sum::<f64>() / errors.len() as f64).sqrt())
}

#[cfg(feature = "learned")]
pub fn planar_twist(simulation: &Simulation) -> impl Fn(fogline_core::Stamp) -> Option<[f64; 2]> {
    |stamp| Some([0, 5].map(|part| simulation.true_twist(stamp)[part]))
}

/// The drift in percent of a run that must give no warning.
#[track_caller]
pub fn drift(simulation: &Simulation, changes: &str) -> f64 {
    let (steps, warnings) = estimate(simulation.events(), changes);
    assert!(!warnings.iter().any(|warning| warning.contains("times")), "{warnings:?}");
    score(simulation, &steps, steps[0].odometry.planar).drift_percent.unwrap()
}

/// Asserts that a figure is at most its limit, and prints both.
#[track_caller]
pub fn at_most(what: &str, value: f64, limit: f64) {
    println!("{what}: {value:.4} (limit {limit})");
    assert!(value <= limit, "{what} is {value}, above {limit}");
}
