//! Runs a recording through the library, prints the pose once a second, and scores the result if there is a truth.
//!
//! usage: cargo run --release --example odometry [-- RECORDING [PARAMETER_FILE]]

use std::path::PathBuf;

use fogline::output::Label;
use fogline::{Config, Pipeline, Recording, Result, Score, ScoreOptions, Step, Trajectory};

const SHIPPED_BAG: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../bags/street");

fn main() -> Result<()> {
    let mut arguments = std::env::args_os().skip(1).map(PathBuf::from);
    let path = arguments.next().unwrap_or_else(|| SHIPPED_BAG.into());
    let config = match arguments.next() {
        Some(file) => fogline::load_config(&file)?,
        None => Config::default(),
    };

    let recording = Recording::open(&path, &config)?;
    let mut pipeline = Pipeline::new(&config)?;
    let mut printed_second = None;
    let mut show = |step: Step| {
        let (second, _) = step.odometry.stamp.to_ros();
        if printed_second.replace(second) != Some(second) {
            println!("{}", describe(&step));
        }
    };
    // A scan may wait for later messages, so each message gives any number of steps, and `finish` gives the rest.
    recording.read(|input| {
        pipeline.push(input?)?.into_iter().for_each(&mut show);
        Ok(())
    })?;
    pipeline.finish()?.into_iter().for_each(show);

    for warning in [recording.warnings(), pipeline.warnings()].concat() {
        eprintln!("warning: {warning}");
    }
    let (trajectory, map) = (pipeline.trajectory(), pipeline.map());
    println!("{} poses, {} keyframes, {} loops", trajectory.poses.len(), map.keyframes.len(), map.kept_loops());

    let truth_file = path.join("truth.tum");
    let truth = if truth_file.is_file() { Some(Trajectory::read(&truth_file)?) } else { recording.truth().cloned() };
    if let Some(truth) = truth {
        let score = Score::of(&trajectory, &truth, &ScoreOptions::default())?;
        println!("{:.2} m from the truth (RMS) over {:.0} m", score.ate_m, score.length_m);
    }
    Ok(())
}

fn describe(Step { scan, odometry, .. }: &Step) -> String {
    let (position, speed) = (odometry.odom_from_base.translation, odometry.twist.linear().norm());
    let moving = scan.points_labelled(Label::Moving).count();
    format!(
        "{}  x {:7.2} m  y {:7.2} m  {speed:5.2} m/s  {moving:3} moving points",
        odometry.stamp, position.x, position.y
    )
}
