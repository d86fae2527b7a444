//! `fogline eval`.

use std::path::PathBuf;

use anyhow::{Context, Result};
use fogline::{Score, ScoreOptions, Trajectory};

#[derive(clap::Args)]
pub struct Args {
    /// The estimated trajectory: TUM or KITTI
    estimate: PathBuf,
    /// The true trajectory: TUM, KITTI or EuRoC
    truth: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Score only x, y and heading
    #[arg(long)]
    planar: bool,
    /// Turn the truth's axes to the estimate's, for a truth in a camera's frame or north-east-down
    #[arg(long)]
    align_axes: bool,
    /// Segment lengths for drift, in metres [default: 100 to 800; 20 to 100 for a drive of 800 m or less]
    #[arg(long, value_name = "M,M,...", value_delimiter = ',', value_parser = length)]
    lengths: Vec<f64>,
}

fn length(text: &str) -> Result<f64, &'static str> {
    text.trim()
        .parse()
        .ok()
        .filter(|metres: &f64| metres.is_normal() && *metres > 0.0)
        .ok_or("expected metres, above zero")
}

pub fn main(args: &Args) -> Result<String> {
    let mut options = ScoreOptions::default();
    (options.planar, options.align_axes, options.lengths_m) = (args.planar, args.align_axes, args.lengths.clone());
    let score = Score::of(&Trajectory::read(&args.estimate)?, &Trajectory::read(&args.truth)?, &options)
        .with_context(|| format!("{} against {}", args.estimate.display(), args.truth.display()))?;
    score.warning().into_iter().for_each(|warning| eprintln!("warning: {warning}"));
    Ok(if args.json { serde_json::to_string_pretty(&score)? + "\n" } else { aligned(&describe(&score)) })
}

/// The score as rows of a name and a text.
pub fn describe(score: &Score) -> Vec<(&'static str, String)> {
    let lengths = score.segment_lengths_m.iter().copied();
    let (shortest, longest) = (lengths.clone().fold(f64::INFINITY, f64::min), lengths.fold(0.0, f64::max));
    let drift = match score.drift_percent.zip(score.drift_deg_per_100m) {
        Some((percent, degrees)) => {
            format!("{percent:.3} %, {degrees:.3} °/100 m ({} segments of {shortest} to {longest} m)", score.segments)
        }
        None => format!("not defined: the drive is shorter than {shortest} m"),
    };
    vec![
        (
            "Scored",
            format!(
                "{} poses over {:.1} m, in {}",
                score.poses,
                score.length_m,
                if score.planar { "the plane" } else { "3D" }
            ),
        ),
        ("ATE", format!("{:.3} m after a rigid fit, {:.3} m from the first pose", score.ate_m, score.ate_first_pose_m)),
        ("Step error", format!("{:.4} m, {:.4} ° RMS", score.rpe_m, score.rpe_deg)),
        ("Drift", drift),
    ]
}

pub fn aligned(rows: &[(&str, String)]) -> String {
    rows.iter().map(|(name, text)| format!("{name:<12}{text}\n")).collect()
}
