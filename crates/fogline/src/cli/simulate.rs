//! `fogline simulate`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use fogline::Trajectory;
use fogline_io::bag::BagWriter;
use fogline_io::config::{parse_assignment, set_field};
use fogline_io::{imu_log, yaml};
use fogline_sim::{IMU_FRAME, Recorded, Scenario, Simulation};
use serde_json::Value;

use super::outputs::PoseFiles;

const TRUTH_STEP_S: f64 = 0.01;
/// A trajectory file without times is taken to have this many seconds between poses, as in KITTI.
const KITTI_STEP_S: f64 = 0.1;

#[derive(clap::Args)]
pub struct Args {
    /// town, town-2d, town-spinning, identical-blocks, tunnel, lorry, handheld, room or demo; a scenario file (.yaml); or a trajectory file to drive a car along
    pub scenario: String,
    /// Folder for bag/, truth.tum and truth_velocity.csv
    #[arg(long, value_name = "DIR")]
    pub out: PathBuf,
    /// The same seed gives the same bytes
    #[arg(long, value_name = "N", default_value_t = 1)]
    pub seed: u64,
    /// Change a key of the scenario, as in radar.max_points=100
    #[arg(long, value_name = "KEY=VALUE", value_parser = parse_assignment)]
    pub set: Vec<(String, Value)>,
}

pub fn main(args: &Args) -> Result<String> {
    let mut scenario = load(&args.scenario)?;
    for (key, value) in &args.set {
        set_field(&mut scenario, key, value.clone()).context("--set")?;
    }
    let recorded = read_recorded(&scenario)?;
    let simulation =
        Simulation::new(scenario, recorded, args.seed).map_err(|error| anyhow!("{}: {error}", args.scenario))?;

    let progress = super::progress_bar(simulation.duration_s() as u64, "s simulated");
    let mut bag = BagWriter::create(&args.out.join("bag"))?;
    for event in simulation.events() {
        bag.write(&event.topic, event.stamp, &event.input)?;
        progress.set_position(event.stamp.seconds_since(simulation.start()) as u64);
    }
    bag.finish()?;
    progress.finish_and_clear();

    let mut truth = PoseFiles::create(&args.out, "truth.tum", "truth_velocity.csv")?;
    for step in 0..=(simulation.duration_s() / TRUTH_STEP_S).ceil() as u64 {
        let stamp = simulation.start().plus_seconds(step as f64 * TRUTH_STEP_S);
        truth.write(stamp, &simulation.true_pose(stamp), &simulation.true_twist(stamp))?;
    }
    truth.finish()?;
    Ok(format!(
        "{:<12}{:.1} s of '{}' in {}\n",
        "Simulated",
        simulation.duration_s(),
        args.scenario,
        args.out.display()
    ))
}

fn named(name: &str) -> Result<Scenario> {
    let known = Scenario::NAMES.join(", ");
    Scenario::named(name).ok_or_else(|| anyhow!("'{name}' is no scenario and no file; the scenarios are {known}"))
}

fn load(name: &str) -> Result<Scenario> {
    let path = Path::new(name);
    if Scenario::NAMES.contains(&name) || !path.is_file() {
        return named(name);
    }
    if !path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("yaml") || ending.eq_ignore_ascii_case("yml"))
    {
        return Ok(Scenario { trajectory: name.to_string(), ..named("town")? });
    }
    let Value::Object(mut keys) = yaml::read(path)? else { bail!("{name} holds no keys; start it with 'base: town'") };
    let base = keys.shift_remove("base").unwrap_or("town".into());
    let mut scenario = named(base.as_str().unwrap_or_default()).with_context(|| format!("{name}: base"))?;
    for (key, value) in yaml::flatten(&keys) {
        set_field(&mut scenario, &key, value).with_context(|| name.to_string())?;
    }
    for file in [&mut scenario.trajectory, &mut scenario.imu_log].into_iter().filter(|file| !file.is_empty()) {
        *file = path.with_file_name("").join(&file).to_string_lossy().into_owned();
    }
    Ok(scenario)
}

fn read_recorded(scenario: &Scenario) -> Result<Recorded> {
    let mut recorded = Recorded::default();
    if !scenario.trajectory.is_empty() {
        let Trajectory { stamps, poses } = Trajectory::read(scenario.trajectory.as_ref())?;
        let evenly = || (0..poses.len()).map(|k| fogline_sim::START.plus_seconds(k as f64 * KITTI_STEP_S)).collect();
        recorded.trajectory = Some(stamps.unwrap_or_else(evenly).into_iter().zip(poses).collect());
    }
    if !scenario.imu_log.is_empty() {
        recorded.imu = Some(imu_log::read(scenario.imu_log.as_ref(), IMU_FRAME)?);
    }
    Ok(recorded)
}
