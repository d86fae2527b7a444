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

use super::Shelf;

pub(super) const CELL_BYTES: usize = 7;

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

/// Writes the keyframes' file and the cells', a keyframe at a time.
pub(super) fn write_keyframes(map: &Map, shelf: &Shelf, lines: &mut impl Write, cells: &mut impl Write) -> Result<()> {
    let (mut packer, mut drive) = (packer(cells)?, 0);
    for (number, placed) in map.keyframes.iter().enumerate() {
        drive += u32::from(
            map.keyframes[..number].last().is_some_and(|last| last.keyframe.id.drive != placed.keyframe.id.drive),
        );
        let placed = PlacedKeyframe { keyframe: shelf.whole(&placed.keyframe)?, ..*placed };
        writeln!(lines, "{}", serde_json::to_string(&KeyframeRecord::of(&placed, drive))?)?;
        packer.write_all(&bytes_of_cells(&placed.keyframe.cells))?;
    }
    packer.finish()?;
    Ok(())
}

pub(super) fn write_loops(map: &Map, lines: &mut impl Write) -> Result<()> {
    let numbers: HashMap<KeyframeId, usize> = map.keyframes.iter().map(|placed| placed.keyframe.id).zip(0..).collect();
    for own in &map.loops {
        let number = |id| numbers.get(id).copied().context("a loop ends at a keyframe that is not in the map");
        let record = LoopRecord::of(own, number(&own.found.from)?, number(&own.found.to)?);
        writeln!(lines, "{}", serde_json::to_string(&record)?)?;
    }
    Ok(())
}

/// All x, all y and all z as little-endian i16, and then all weights.
pub(super) fn bytes_of_cells(cells: &[MapCell]) -> Vec<u8> {
    let mut bytes = vec![0; cells.len() * CELL_BYTES];
    let (places, weights) = bytes.split_at_mut(6 * cells.len());
    for (axis, places) in places.as_chunks_mut().0.chunks_mut(cells.len().max(1)).enumerate() {
        places.iter_mut().zip(cells).for_each(|(bytes, cell)| *bytes = cell.position_cm[axis].to_le_bytes());
    }
    weights.iter_mut().zip(cells).for_each(|(byte, cell)| *byte = cell.weight);
    bytes
}

pub(super) fn cells_of_bytes(bytes: &[u8]) -> Vec<MapCell> {
    let (count, places) = (bytes.len() / CELL_BYTES, bytes.as_chunks().0);
    let place = |at: usize| i16::from_le_bytes(places[at]);
    let cell =
        |k| MapCell { position_cm: [place(k), place(count + k), place(2 * count + k)], weight: bytes[6 * count + k] };
    (0..count).map(cell).collect()
}

/// Keyframes' cells are packed one after another, in one stream.
fn packer<W: Write>(packed: W) -> std::io::Result<zstd::Encoder<'static, W>> {
    zstd::Encoder::new(packed, 1)
}

pub(super) fn pack_cells(cells: &[MapCell]) -> Result<Vec<u8>> {
    let mut packer = packer(Vec::new())?;
    packer.write_all(&bytes_of_cells(cells))?;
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
        Arc::make_mut(&mut placed.keyframe).cells = cells_of_bytes(&bytes);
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
