//! Version 1 of a map's own files: a line of JSON for each keyframe and each loop, and all local maps packed together.

use std::collections::HashMap;
use std::io::{Read, Write};
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, ensure};
use fogline_core::keyframe::{JudgedLoop, Keyframe, KeyframeId, Loop, Map, MapCell, MapScale, PlacedKeyframe};
use fogline_core::{Mat6, Pose, Rotation, Stamp, Vec3, lie};
use nalgebra::Quaternion;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

const CELL_BYTES: usize = 7;

/// x, y, z, qx, qy, qz, qw.
type PoseRecord = [f64; 7];

#[derive(Serialize, Deserialize)]
pub(super) struct KeyframeRecord {
    /// Counts the map's drives from 0.
    drive: u32,
    index: u32,
    stamp_ns: i64,
    map_from_base: PoseRecord,
    odom_from_base: PoseRecord,
    follows_previous: bool,
    distance_m: f64,
    gyro_s: f64,
    planar: bool,
    tilt_variance: Option<f64>,
    level_from_base: [f64; 4],
    cell_m: f64,
    reach_m: f64,
    of_intensities: bool,
    cells: usize,
    step_covariance: [[f64; 6]; 6],
}

#[derive(Serialize, Deserialize)]
pub(super) struct LoopRecord {
    /// Keyframes, counted from 0.
    from: usize,
    to: usize,
    from_from_to: PoseRecord,
    score: f64,
    kept: bool,
    covariance: [[f64; 6]; 6],
}

fn pose_record(pose: &Pose) -> PoseRecord {
    let (p, q) = (pose.translation.vector, pose.rotation.coords);
    [p.x, p.y, p.z, q.x, q.y, q.z, q.w]
}

fn rotation([x, y, z, w]: [f64; 4]) -> Rotation {
    Rotation::new_unchecked(Quaternion::new(w, x, y, z))
}

fn pose([x, y, z, qx, qy, qz, qw]: PoseRecord) -> Pose {
    lie::pose(Vec3::new(x, y, z), rotation([qx, qy, qz, qw]))
}

impl KeyframeRecord {
    pub fn of(PlacedKeyframe { keyframe, map_from_base, follows_previous }: &PlacedKeyframe, drive: u32) -> Self {
        Self {
            drive,
            index: keyframe.id.index,
            stamp_ns: keyframe.stamp.0,
            map_from_base: pose_record(map_from_base),
            odom_from_base: pose_record(&keyframe.odom_from_base),
            follows_previous: *follows_previous,
            distance_m: keyframe.distance_m,
            gyro_s: keyframe.gyro_s,
            planar: keyframe.planar,
            tilt_variance: keyframe.tilt_variance,
            level_from_base: keyframe.level_from_base.coords.into(),
            cell_m: keyframe.scale.cell_m,
            reach_m: keyframe.scale.reach_m,
            of_intensities: keyframe.is_of_intensities,
            cells: keyframe.cells.len(),
            step_covariance: keyframe.step_covariance.transpose().into(),
        }
    }

    /// Without its cells, and with their number.
    pub fn placed(self, drive: i64) -> Result<(PlacedKeyframe, usize)> {
        let keyframe = Keyframe {
            id: KeyframeId { drive, index: self.index },
            stamp: Stamp(self.stamp_ns),
            odom_from_base: pose(self.odom_from_base),
            distance_m: self.distance_m,
            step_covariance: Mat6::from(self.step_covariance).transpose(),
            gyro_s: self.gyro_s,
            planar: self.planar,
            tilt_variance: self.tilt_variance,
            level_from_base: rotation(self.level_from_base),
            scale: MapScale { cell_m: self.cell_m, reach_m: self.reach_m },
            is_of_intensities: self.of_intensities,
            is_provisional: false,
            cells: Vec::new(),
        };
        keyframe.check()?;
        let map_from_base = pose(self.map_from_base);
        ensure!(lie::is_sound(&map_from_base), "map_from_base is no pose");
        ensure!(self.cells <= Keyframe::MAX_CELLS, "it has more than {} cells", Keyframe::MAX_CELLS);
        let follows_previous = self.follows_previous;
        Ok((PlacedKeyframe { keyframe: Arc::new(keyframe), map_from_base, follows_previous }, self.cells))
    }
}

impl LoopRecord {
    pub fn of(JudgedLoop { found, is_kept }: &JudgedLoop, from: usize, to: usize) -> Self {
        let (from_from_to, covariance) = (pose_record(&found.from_from_to), found.covariance.transpose().into());
        Self { from, to, from_from_to, score: found.score, kept: *is_kept, covariance }
    }

    pub fn judged(&self, from: KeyframeId, to: KeyframeId) -> Result<JudgedLoop> {
        let covariance = Mat6::from(self.covariance).transpose();
        let found = Loop { from, to, from_from_to: pose(self.from_from_to), covariance, score: self.score };
        found.check()?;
        Ok(JudgedLoop { found, is_kept: self.kept })
    }
}

/// The keyframes' file and the loops'.
pub(super) fn to_lines(map: &Map) -> Result<[String; 2]> {
    let (mut keyframes, mut loops, mut drive) = (String::new(), String::new(), 0);
    for (number, placed) in map.keyframes.iter().enumerate() {
        drive += u32::from(
            map.keyframes[..number].last().is_some_and(|last| last.keyframe.id.drive != placed.keyframe.id.drive),
        );
        keyframes += &serde_json::to_string(&KeyframeRecord::of(placed, drive))?;
        keyframes.push('\n');
    }
    let numbers: HashMap<KeyframeId, usize> = map.keyframes.iter().map(|placed| placed.keyframe.id).zip(0..).collect();
    for own in &map.loops {
        let number = |id| numbers.get(id).copied().context("a loop ends at a keyframe that is not in the map");
        loops += &serde_json::to_string(&LoopRecord::of(own, number(&own.found.from)?, number(&own.found.to)?))?;
        loops.push('\n');
    }
    Ok([keyframes, loops])
}

/// For each keyframe: all its x, all y and all z as little-endian i16, and then all weights.
pub(super) fn pack_cells(keyframes: &[PlacedKeyframe]) -> Result<Vec<u8>> {
    let mut packer = zstd::Encoder::new(Vec::new(), 1)?;
    for cells in keyframes.iter().map(|placed| &placed.keyframe.cells) {
        let places = (0..3).flat_map(|axis| cells.iter().flat_map(move |cell| cell.position_cm[axis].to_le_bytes()));
        packer.write_all(&places.chain(cells.iter().map(|cell| cell.weight)).collect::<Vec<u8>>())?;
    }
    Ok(packer.finish()?)
}

fn parse_lines<R: DeserializeOwned, T>(text: &str, convert: impl Fn(R) -> Result<T>) -> Result<Vec<T>> {
    let parse = |line: &str| {
        let plain =
            |error: serde_json::Error| anyhow!("{}", error.to_string().replace(" at line 1 column", " at column"));
        convert(serde_json::from_str(line).map_err(plain)?)
    };
    text.lines().zip(1..).map(|(line, number)| parse(line).map_err(|error| anyhow!("line {number}: {error}"))).collect()
}

/// Each without its cells, and with their number.
pub(super) fn parse_keyframes(text: &str) -> Result<Vec<(PlacedKeyframe, usize)>> {
    let keyframes = parse_lines(text, |record: KeyframeRecord| {
        // No stamp is so low, so no live drive can have the same id.
        let drive = i64::MIN + i64::from(record.drive);
        record.placed(drive)
    })?;
    ensure!(!keyframes.is_empty(), "it is empty");
    Ok(keyframes)
}

pub(super) fn with_cells(keyframes: Vec<(PlacedKeyframe, usize)>, packed: &[u8]) -> Result<Vec<PlacedKeyframe>> {
    let mut unpacker = zstd::Decoder::new(packed)?;
    let fill = |((mut placed, count), number): ((PlacedKeyframe, usize), usize)| {
        let mut bytes = vec![0; count * CELL_BYTES];
        unpacker.read_exact(&mut bytes).map_err(|error| anyhow!("the cells of keyframe {number}: {error}"))?;
        let place = |at: usize| i16::from_le_bytes([bytes[2 * at], bytes[2 * at + 1]]);
        let cell =
            |k| MapCell { position_cm: [0, 1, 2].map(|axis| place(axis * count + k)), weight: bytes[6 * count + k] };
        Arc::make_mut(&mut placed.keyframe).cells = (0..count).map(cell).collect();
        Ok(placed)
    };
    keyframes.into_iter().zip(0..).map(fill).collect()
}

pub(super) fn parse_loops(text: &str, keyframes: &[PlacedKeyframe]) -> Result<Vec<JudgedLoop>> {
    parse_lines(text, |record: LoopRecord| {
        let id = |number: usize| {
            keyframes
                .get(number)
                .map(|placed| placed.keyframe.id)
                .with_context(|| format!("there is no keyframe {number}"))
        };
        record.judged(id(record.from)?, id(record.to)?)
    })
}
