//! View-of-Delft: `radar/training/velodyne/NNNNN.bin`, with calibration and poses beside it. It has no times.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use fogline_core::input::{PackedCloud, RadarData};
use fogline_core::{Pose, Stamp};

use super::{Dataset, Radar, Scan, numbered_files, read_scan_file};
use crate::trajectory::from_matrix;

/// The frames follow a 10 Hz lidar.
const FRAME_NS: i64 = 100_000_000;
const FIELDS: [&str; 7] = ["x", "y", "z", "rcs", "v_r", "v_r_compensated", "time"];
/// The numbers run on from one clip to the next, so a clip also ends where the pose jumps by this many metres.
const JUMP_M: f64 = 8.0;

struct Frame {
    number: i64,
    file: PathBuf,
    odom_from_radar: Option<Pose>,
}

pub(super) fn open(folder: &Path, sequence: &str) -> Result<Option<Dataset>> {
    let places = ["radar/training", "training", ".", "view_of_delft_PUBLIC/radar/training", "radar/testing"]
        .map(|place| folder.join(place));
    let mut found = places.iter().map(|place| (place, numbered_files(&place.join("velodyne"), ".bin")));
    let Some((place, files)) = found.find(|(_, files)| !files.is_empty()) else { return Ok(None) };
    let mut dataset = Dataset { radars: vec![Radar::of_points("radar", Pose::identity())], ..Dataset::default() };

    let frame = |(number, file): (i64, PathBuf)| Frame { number, odom_from_radar: pose(place, &file).ok(), file };
    let frames: Vec<Frame> = files.into_iter().map(frame).collect();
    let follows = |a: &Frame, b: &Frame| {
        let step = a.odom_from_radar.zip(b.odom_from_radar).map(|(a, b)| (a.inverse() * b).translation.vector.norm());
        b.number.abs_diff(a.number) <= 3 && step.is_none_or(|metres| metres < JUMP_M)
    };
    let clips: Vec<&[Frame]> = frames.chunk_by(follows).collect();
    let names: Vec<String> = clips.iter().map(|clip| format!("{:05}", clip[0].number)).collect();
    let clip = clips[dataset.choose(folder, &names, sequence)?];

    let stamp = |frame: &Frame| Stamp(frame.number.saturating_mul(FRAME_NS));
    dataset.scans = clip.iter().map(|frame| Scan::in_file(stamp(frame), 0, frame.file.clone(), points)).collect();
    let truth = clip.iter().filter_map(|frame| Some((stamp(frame), frame.odom_from_radar?)));
    dataset.truth = (truth.clone().count() > 1).then(|| truth.collect());
    Ok(Some(dataset))
}

/// Only the newest scan, should the file hold several.
fn points(file: &Path) -> Result<RadarData> {
    let bytes = read_scan_file(file)?;
    let (rows, rest) = bytes.as_chunks::<{ 4 * FIELDS.len() }>();
    ensure!(rest.is_empty(), "its {} bytes are not rows of seven f32", bytes.len());
    let rows = rows.iter().map(|row| row.as_chunks().0.iter().map(|value| f64::from(f32::from_le_bytes(*value))));
    Ok(RadarData::Cloud(PackedCloud::of_f32(
        &FIELDS,
        rows.filter(|row| row.clone().next_back() >= Some(0.0)).flatten(),
    )))
}

/// `odomToCamera` takes points from the camera to the odom frame, despite its name.
fn pose(place: &Path, scan: &Path) -> Result<Pose> {
    let beside = |folder: PathBuf, ending: &str| {
        crate::text::read(&folder.join(scan.with_extension(ending).file_name().unwrap_or_default()))
    };
    let calibration = beside(place.join("calib"), "txt")?;
    let row = calibration.lines().find_map(|line| line.strip_prefix("Tr_velo_to_cam:")).unwrap_or_default();
    let camera_from_radar: Vec<f64> = row.split_whitespace().map(str::parse).collect::<Result<_, _>>()?;
    let poses =
        beside(place.join("pose"), "json").or_else(|_| beside(place.join("../../lidar/training/pose"), "json"))?;
    let mut objects = poses.lines().filter_map(|line| serde_json::from_str::<serde_json::Value>(line).ok());
    let odom_from_camera: Vec<f64> = objects
        .find_map(|mut own| serde_json::from_value(own.get_mut("odomToCamera")?.take()).ok())
        .unwrap_or_default();
    let [odom_from_camera, camera_from_radar] =
        [odom_from_camera, camera_from_radar].map(|rows| from_matrix(rows.get(..12)?));
    odom_from_camera.zip(camera_from_radar).map(|(a, b)| a * b).context("it holds no pose")
}
