//! Finds a recording's truth, and how its frame is turned.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use fogline::{Recording, Trajectory};
use fogline_core::{Pose, Rotation, Stamp, Vec3, lie};
use fogline_io::velocity_log::VelocityLog;

pub const LONGEST_GAP_S: f64 = 0.5;
/// A turn is taken for the odometry's own error if it moves the direction of travel by less than this, in rad; and is less
/// than this in all, as a drive shows the roll about that direction poorly.
const NO_TURN: (f64, f64) = (0.015, 0.3);
/// The least correlation of the truth's steps with the odometry's.
const LEAST_CORRELATION: f64 = 0.9;

/// In the recording's folder, from the data set itself, or beside the recording.
fn find<T>(
    path: &Path,
    own: Option<T>,
    in_folder: impl Fn(PathBuf) -> Option<Result<(T, PathBuf)>>,
    names: &str,
) -> Result<(T, PathBuf)> {
    // A file in a bag's folder has the truth beside that folder.
    let levels = if path.is_file() && path.with_file_name("metadata.yaml").is_file() { 2 } else { 1 };
    let beside =
        || std::path::absolute(path).ok()?.ancestors().skip(1).take(levels).map(PathBuf::from).find_map(&in_folder);
    let found = in_folder(path.into()).or(own.map(|own| Ok((own, path.to_path_buf())))).or_else(beside);
    found.with_context(|| format!("{}: there is no truth; put {names} beside it", path.display()))?
}

fn poses_in(folder: PathBuf) -> Option<Result<(Trajectory, PathBuf)>> {
    let file = folder.join("truth.tum");
    file.is_file().then(|| Ok((Trajectory::read(&file)?, file)))
}

pub fn poses(path: &Path, recording: &Recording) -> Result<(Trajectory, PathBuf)> {
    find(path, recording.truth().cloned(), poses_in, "truth.tum")
}

pub fn velocities(path: &Path, recording: &Recording) -> Result<(VelocityLog, PathBuf)> {
    let in_folder = |folder: PathBuf| match folder.join("truth_velocity.csv") {
        file if file.is_file() => Some(VelocityLog::read(&file).map(|log| (log, file))),
        _ => Some(poses_in(folder)?.map(|(poses, file)| (VelocityLog::of_poses(&poses), file))),
    };
    find(path, recording.truth().map(VelocityLog::of_poses), in_folder, "truth_velocity.csv (t,vx,wz) or truth.tum")
}

/// Each file with its first and last stamp.
pub fn no_overlap(
    truth: (&Path, Option<(Stamp, Stamp)>),
    (recording, (first, last)): (&Path, (Stamp, Stamp)),
) -> String {
    format!(
        "{}: this truth {}, and covers none of the scans of {}, from {first} to {last} s. Give it the radars' clock, and at \
         least two rows a second",
        truth.0.display(),
        truth.1.map_or("has no times, or too few".into(), |(first, last)| format!("goes from {first} to {last} s")),
        recording.display()
    )
}

/// From pairs of the odometry and the truth.
pub fn body_from_base(pairs: &[(Pose, Pose)]) -> Result<Rotation> {
    let steps = fogline_core::body_axes::correlation(pairs);
    let turn = fogline_core::body_axes::best_turn(&steps).unwrap_or_default();
    ensure!(
        lie::matrix(&turn).dot(&steps) >= LEAST_CORRELATION,
        "the truth does not move as the radar does, or neither moves. It must be in metres, on the radar's clock; \
         `fogline check` finds a wrong Doppler sign"
    );
    let travel: Vec3 = pairs.windows(2).map(|own| own[0].0.inv_mul(&own[1].0).translation.vector).sum();
    let is_noise = travel.angle(&(turn * travel)) < NO_TURN.0 && turn.angle() < NO_TURN.1;
    Ok(if is_noise { Rotation::identity() } else { turn })
}
