//! RadarScenes: `sequence_N/radar_data.h5`, with a row for each detection, and the mounts in `sensors.json` above it.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail, ensure};
use fogline_core::input::{PackedCloud, RadarData};
use fogline_core::{Pose, Stamp, Vec3, limits};
use hdf5_pure::{Datatype, DatatypeByteOrder};

use super::pcd::Column;
use super::{Dataset, Radar, Scan, folders_named};

const FILE: &str = "radar_data.h5";
/// x, y and yaw from the rear axle, as the data set publishes them, for a sequence that was copied without `sensors.json`.
const MOUNTS: [[f64; 3]; 4] =
    [[3.663, -0.873, -1.484_185_52], [3.86, -0.7, -0.436_185_662], [3.86, 0.7, 0.436], [3.663, 0.873, 1.484]];
const ROWS_AT_ONCE: u64 = 50_000;
const MAX_ROW_BYTES: usize = 4096;

/// Some columns of an HDF5 table.
struct Table<const N: usize> {
    dataset: hdf5_pure::Dataset,
    rows: u64,
    row_bytes: usize,
    columns: Vec<Column>,
}

impl<const N: usize> Table<N> {
    fn open(file: &Path, name: &str, names: [&str; N]) -> Result<Self> {
        let dataset = hdf5_pure::File::open_streaming(file)?.dataset(name)?;
        let (Datatype::Compound { size, members }, &[rows]) = (dataset.datatype()?, &dataset.shape()?[..]) else {
            bail!("{name} is no table")
        };
        let row_bytes = limits::check(size.into(), MAX_ROW_BYTES, "bytes a row")?;
        // No real table packs a hundredfold.
        ensure!(
            row_bytes > 0 && u128::from(rows) * row_bytes as u128 <= 100 * u128::from(std::fs::metadata(file)?.len()),
            "{name} cannot have {rows} rows"
        );
        let column = |wanted: &str| {
            let member = members
                .iter()
                .find(|member| member.name == wanted)
                .with_context(|| format!("{name} has no column {wanted}"))?;
            let (size, kind) = match member.datatype {
                Datatype::FloatingPoint { size, byte_order: DatatypeByteOrder::LittleEndian, .. } => (size, 'F'),
                Datatype::FixedPoint { size, byte_order: DatatypeByteOrder::LittleEndian, .. } => (size, 'I'),
                _ => bail!("{name}'s column {wanted} is no little-endian number"),
            };
            Ok(Column { offset: member.byte_offset as usize, size: size as usize, kind })
        };
        Ok(Self { dataset, rows, row_bytes, columns: names.into_iter().map(column).collect::<Result<_>>()? })
    }

    fn read(&self, rows: Range<u64>) -> Result<Vec<[f64; N]>> {
        let bytes = self.dataset.read_raw_rows(rows.start, rows.end - rows.start)?;
        Ok(bytes
            .chunks_exact(self.row_bytes)
            .map(|record| std::array::from_fn(|k| self.columns[k].value(record)))
            .collect())
    }

    fn each_row(&self, mut visit: impl FnMut(u64, [f64; N])) -> Result<()> {
        for start in (0..self.rows).step_by(ROWS_AT_ONCE as usize) {
            (start..)
                .zip(self.read(start..self.rows.min(start + ROWS_AT_ONCE))?)
                .for_each(|(number, row)| visit(number, row));
        }
        Ok(())
    }
}

fn microseconds(time: f64) -> Stamp {
    Stamp((time as i64).saturating_mul(1000))
}

pub(super) fn open(folder: &Path, sequence: &str) -> Result<Option<Dataset>> {
    let mut dataset = Dataset::default();
    let mut file = if folder.ends_with(FILE) { folder.to_path_buf() } else { folder.join(FILE) };
    if !file.is_file() {
        let mut places = [folder.to_path_buf(), folder.join("data")]
            .into_iter()
            .map(|place| (folders_named(&place, "sequence_"), place));
        let Some((names, place)) =
            places.find(|(names, place)| names.first().is_some_and(|first| place.join(first).join(FILE).is_file()))
        else {
            return Ok(None);
        };
        file = place.join(&names[dataset.choose(folder, &names, sequence)?]).join(FILE);
    }
    let sensors = ["sensors.json", "../sensors.json"].map(|name| file.with_file_name("").join(name));
    let mounts = sensors.iter().find_map(|file| dataset.optional(file, mounts)).unwrap_or(MOUNTS);
    let radar = |([x, y, yaw], number): ([f64; 3], u32)| {
        Radar::of_points(&format!("radar_{number}"), Pose::new(Vec3::new(x, y, 0.0), Vec3::z() * yaw))
    };
    dataset.radars = mounts.into_iter().zip(1..).map(radar).collect();
    dataset.scans =
        scans(&file).map_err(|error| anyhow!("{} is damaged: {error:#}; download it again", file.display()))?;
    dataset.truth = dataset.optional(&file, |file| {
        let mut poses = std::collections::BTreeMap::new();
        Table::open(file, "odometry", ["timestamp", "x_seq", "y_seq", "yaw_seq"])?.each_row(
            |_, [time, x, y, yaw]| {
                _ = poses.insert(microseconds(time), Pose::new(Vec3::new(x, y, 0.0), Vec3::z() * yaw))
            },
        )?;
        Ok(poses.into_iter().filter(|(_, pose)| fogline_core::lie::is_finite(pose)).collect())
    });
    Ok(Some(dataset))
}

fn mounts(file: &Path) -> Result<[[f64; 3]; 4]> {
    let sensors: serde_json::Value =
        serde_json::from_str(&crate::text::read(file)?).with_context(|| file.display().to_string())?;
    Ok(std::array::from_fn(|radar| {
        let own = &sensors[format!("radar_{}", radar + 1)];
        std::array::from_fn(|k| own[["x", "y", "yaw"][k]].as_f64().unwrap_or(MOUNTS[radar][k]))
    }))
}

/// A scan is a run of rows with one time and sensor.
fn scans(file: &Path) -> Result<Vec<Scan>> {
    let mut runs: Vec<(Stamp, usize, Range<u64>)> = Vec::new();
    Table::open(file, "radar_data", ["timestamp", "sensor_id"])?.each_row(|number, [time, sensor]| {
        let (stamp, radar) = (microseconds(time), (sensor as usize).wrapping_sub(1));
        match runs.last_mut().filter(|last| (last.0, last.1) == (stamp, radar)) {
            Some(last) => last.2.end = number + 1,
            None => runs.push((stamp, radar, number..number + 1)),
        }
    })?;
    let table = Arc::new(Table::open(file, "radar_data", ["range_sc", "azimuth_sc", "vr", "rcs"])?);
    let scan = |(stamp, radar, rows): (Stamp, usize, Range<u64>)| {
        let table = table.clone();
        Scan::in_file(stamp, radar, file.into(), move |_| {
            limits::check((rows.end - rows.start).into(), limits::POINTS_A_SCAN, "points in a scan")?;
            let point =
                |[range, azimuth, rate, rcs]: [f64; 4]| [range * azimuth.cos(), range * azimuth.sin(), rate, rcs];
            Ok(RadarData::Cloud(PackedCloud::of_f32(
                &["x", "y", "vr", "rcs"],
                table.read(rows.clone())?.into_iter().flat_map(point),
            )))
        })
    };
    Ok(runs.into_iter().filter(|run| run.1 < MOUNTS.len()).map(scan).collect())
}
