//! `fogline run`.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use anyhow::{Context, Result, anyhow};
use fogline::map::Keyframe;
use fogline::{Config, Map, Pipeline, Recording, Trajectory};
use fogline_core::config::DopplerMethod;
use fogline_core::{Pose, Vec3};
use fogline_io::map::Shelf;

use super::outputs::{PoseFiles, loops_csv, write_file, write_trajectory};
use super::report::{self, History, Results, Summary};
use super::settings::Settings;
use super::{eval, interrupt};

#[derive(clap::Args, Default)]
pub struct Args {
    /// A ROS 1 or ROS 2 bag (its folder or a file), or a data set's folder
    pub recording: PathBuf,
    /// Folder for the trajectory, the velocities, the map and the report
    #[arg(long, value_name = "DIR")]
    pub out: PathBuf,
    #[command(flatten)]
    pub settings: Settings,
    /// Close no loops: the trajectory and the map are those of the odometry
    #[arg(long)]
    pub no_loops: bool,
    /// Localise in this saved map: the trajectory is in its frame, from where the vehicle is found
    #[arg(long, value_name = "DIR")]
    pub map: Option<PathBuf>,
    /// Add the drive to that map; the result is a new map in --out
    #[arg(long, requires = "map", conflicts_with = "no_loops")]
    pub extend: bool,
    /// About where the drive starts in that map, in metres and degrees [default: search the whole map]
    #[arg(long, value_name = "X,Y,YAW", value_parser = parse_pose, allow_hyphen_values = true, requires = "map", conflicts_with = "extend")]
    pub initial_pose: Option<Pose>,
    /// Use at most this many threads; the result does not depend on it [default: all cores]
    #[arg(long, value_name = "N")]
    pub threads: Option<NonZeroUsize>,
    /// The true trajectory, to score the result against; the estimator never sees it
    #[arg(long, value_name = "FILE")]
    pub truth: Option<PathBuf>,
}

pub fn main(args: &Args) -> Result<String> {
    let started = Instant::now();
    let mut config = args.settings.load()?;
    config.loops.enabled &= !args.no_loops;
    use_threads(args.threads);
    let mut pipeline = pipeline(args, &config)?;
    let truth = args.truth.as_deref().map(Trajectory::read).transpose()?;
    let recording = Recording::open(&args.recording, &config)?;
    let truth = truth.or_else(|| recording.truth().cloned());
    let files = PoseFiles::create(&args.out, "odometry.tum", "velocity.csv")?;
    let shelf = shelve_local_maps(args, &config, &mut pipeline);

    let (history, played) = play(&mut pipeline, &recording, &config, files);
    let played = played.with_context(|| args.recording.display().to_string());
    let mut warnings = [recording.warnings(), pipeline.warnings()].concat();
    if history.scans == 0 {
        return played.and(Err(no_scans(args, &recording, warnings)));
    }
    warnings.extend(played.as_ref().err().map(|error| format!("the run ended early: {error:#}")));

    // Saving the map reads the shelf too, and reports a failure. The report then shows what is left.
    let whole = |keyframe: &Arc<Keyframe>| shelf.whole(keyframe).unwrap_or_else(|_| keyframe.clone());
    let draw = |map: &Map| fogline_pose_graph::draw_from(map, &config.map, whole);
    let results = Results::new(&pipeline, draw, history, truth, &mut warnings);
    warnings.extend(never_found(args, &results));
    // The other files are written even if the map cannot be.
    let (saved, written) = rayon::join(|| save_map(args, &results, &shelf), || write_poses(args, &results));
    warnings.extend(saved.as_ref().err().map(|error| format!("{error:#}")));
    let summary = Summary::new(&recording, &pipeline, &results, warnings, started);
    write_report(args, &summary, &results).and(written).and(saved)?;
    played.with_context(|| format!("stopped early; the results so far are in {}", args.out.display()))?;

    summary.warnings.iter().for_each(|warning| eprintln!("warning: {warning}"));
    let mut rows = summary.describe();
    rows.push(("Report", args.out.join("report.html").display().to_string()));
    Ok(eval::aligned(&rows))
}

fn parse_pose(text: &str) -> Result<Pose> {
    let numbers: Vec<f64> = text.split(',').map(|part| part.trim().parse().unwrap_or(f64::NAN)).collect();
    match numbers[..] {
        [x, y, yaw] if numbers.iter().all(|number| number.abs() < 1e8) => {
            Ok(Pose::new(Vec3::new(x, y, 0.0), Vec3::z() * yaw.to_radians()))
        }
        _ => Err(anyhow!("expected three numbers, as in 12.5,-3,90")),
    }
}

fn pipeline(args: &Args, config: &Config) -> Result<Pipeline> {
    let mut pipeline = match args.map.as_deref().map(fogline::load_map).transpose()? {
        None => Pipeline::new(config)?,
        Some(map) if args.extend => Pipeline::extending(config, map)?,
        Some(map) => Pipeline::localising(config, map)?,
    };
    args.initial_pose.iter().for_each(|pose| pipeline.start_at(pose));
    Ok(pipeline)
}

/// Odometry alone has no use for the local maps until the end, so they wait on the disk.
fn shelve_local_maps(args: &Args, config: &Config, pipeline: &mut Pipeline) -> Arc<Shelf> {
    let are_needed = config.loops.enabled || args.map.is_some();
    let shelf = Arc::new(if are_needed { Shelf::default() } else { Shelf::in_folder(&args.out) });
    pipeline.put_local_maps_on(shelf.clone());
    shelf
}

/// Writes the odometry as it comes, and keeps it for the report.
fn play(
    pipeline: &mut Pipeline,
    recording: &Recording,
    config: &Config,
    mut files: PoseFiles,
) -> (History, Result<()>) {
    let (progress, mut history) = (super::progress_bar(recording.scan_count(), "scans"), History::default());
    // A learned Doppler method's own twist goes to the file, in place of registration's.
    let writes_doppler_twist = config.doppler.method == DopplerMethod::Deepego;
    let played = pipeline.play(recording, interrupt::catch(), |step| {
        progress.inc(1);
        let twist = if writes_doppler_twist { &step.scan.twist } else { &step.odometry.twist };
        match history.push(&step) {
            true => files.write(step.odometry.stamp, &step.odometry.odom_from_base, &twist.value),
            false => Ok(()),
        }
    });
    progress.finish_and_clear();
    history.local_map = pipeline.local_map();
    (history, played.and(files.finish()))
}

fn no_scans(args: &Args, recording: &Recording, mut warnings: Vec<String>) -> anyhow::Error {
    if interrupt::has_come() {
        return anyhow!("interrupted before the first pose");
    }
    let (path, topics) = (args.recording.display(), recording.radar_topics().join(", "));
    warnings.push("Check that the driver publishes detections, and radar.min_range and radar.max_range".into());
    anyhow!("{path}: no scan on {topics} has a usable point. {}", warnings.join(". "))
}

fn never_found(args: &Args, results: &Results) -> Option<String> {
    let map = args.map.as_ref().filter(|_| results.trajectory.poses.is_empty())?.display();
    Some(format!(
        "the drive was never found in {map}, so trajectory.tum is empty; check that the map shows this place, or give \
         --initial-pose"
    ))
}

fn use_threads(most: Option<NonZeroUsize>) {
    let threads = most.or(std::thread::available_parallelism().ok()).map_or(1, NonZeroUsize::get);
    // It fails only if the pool has been built already.
    _ = rayon::ThreadPoolBuilder::new().num_threads(threads).use_current_thread().build_global();
}

/// A map that was only localised in stays as it is.
fn save_map(args: &Args, results: &Results, shelf: &Shelf) -> Result<()> {
    match args.map.is_some() && !args.extend {
        true => Ok(()),
        false => fogline_io::map::save_from_shelf(&args.out.join("map"), &results.map, shelf, &results.drawing),
    }
}

fn write_poses(args: &Args, results: &Results) -> Result<()> {
    write_trajectory(&args.out, "trajectory.tum", &results.trajectory)?;
    write_file(&args.out, "loops.csv", loops_csv(&results.map))
}

fn write_report(args: &Args, summary: &Summary, results: &Results) -> Result<()> {
    write_file(&args.out, "summary.json", serde_json::to_string_pretty(summary)? + "\n")?;
    write_file(&args.out, "report.html", report::page(&args.recording.display().to_string(), summary, results)?)
}
