//! What the data sets of spinning radars share: scans as PNG files, and gyro logs.

use std::fs::File;
use std::io::BufReader;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use fogline_core::input::{PolarGeometry, PolarImage, RadarData};
use fogline_core::{Pose, Rotation, Stamp, Vec3, lie, limits};

use super::{Dataset, Radar, Reading, Scan, numbered_files};
use crate::table::Table;

/// A scan is played this long after its stamp, as a driver sends it only once the sweep is over.
const SCAN_DELAY_S: f64 = 0.25;
/// As DRO's authors calibrated it for Boreas's first radar, which is of the same generation as the other data sets'.
pub(super) const OLDER_BETA: f64 = 0.0428;

type Scans = Vec<(Stamp, PathBuf)>;

/// The base frame is at the radar, as the data sets' truth is the radar's.
pub(super) fn dataset(scans: Scans, geometry: PolarGeometry, radar_yaw: f64) -> Dataset {
    let scan = |(stamp, file): (Stamp, PathBuf)| {
        Scan::in_file(stamp, 0, file, move |file| read_png(file, geometry).map(RadarData::Image))
    };
    let radar = Radar {
        topic: "/radar/polar".into(),
        frame: "radar".into(),
        base_from_radar: Pose::rotation(Vec3::z() * radar_yaw),
    };
    Dataset {
        radars: vec![radar],
        scans: scans.into_iter().map(scan).collect(),
        scan_delay_s: SCAN_DELAY_S,
        ..Dataset::default()
    }
}

fn png_reader(file: &Path) -> Result<png::Reader<BufReader<File>>> {
    Ok(png::Decoder::new(BufReader::new(File::open(file)?)).read_info()?)
}

fn read_png(file: &Path, geometry: PolarGeometry) -> Result<PolarImage> {
    let mut reader = png_reader(file)?;
    let (colour, depth) = reader.output_color_type();
    limits::check_image(reader.info().height, reader.info().width)?;
    let size = reader.output_buffer_size().context("it is too large for a scan")?;
    ensure!(
        depth == png::BitDepth::Eight && colour != png::ColorType::Indexed,
        "it is {colour:?}, {depth:?} bits, and not 8-bit grey"
    );
    let mut data = vec![0; size];
    let frame = reader.next_frame(&mut data)?;
    if colour.samples() > 1 {
        data = data.into_iter().step_by(colour.samples()).collect();
    }
    Ok(PolarImage {
        height: frame.height,
        width: frame.width,
        step: frame.width,
        encoding: "mono8".into(),
        data,
        geometry: Some(geometry),
    })
}

/// The scans of a folder `radar` that are named in microseconds, and the width of the first that opens.
pub(super) fn microsecond_scans(folder: &Path) -> Option<(Scans, Option<u32>)> {
    let images = numbered_files(&folder.join("radar"), ".png");
    let width = images.iter().find_map(|(_, file)| Some(png_reader(file).ok()?.info().width));
    // A few early drives are named in nanoseconds.
    let stamp =
        |number: i64| Stamp(if number < 100_000_000_000_000_000 { number.saturating_mul(1000) } else { number });
    (!images.is_empty()).then(|| (images.into_iter().map(|(number, file)| (stamp(number), file)).collect(), width))
}

/// A table that must have at least these columns.
pub(super) fn table(file: &Path, columns: usize) -> Result<Table> {
    let table = Table::read(file)?;
    let (line, found) = (table.rows[0].line, table.rows[0].values.len());
    if found < columns {
        bail!("{}: line {line} has {found} values, and {columns} are needed", file.display());
    }
    Ok(table)
}

/// The rates in three columns of a log, turned into the base frame.
pub(super) fn read_rates(file: &Path, [x, y, z]: [usize; 3], base_from_imu: &Rotation) -> Result<Vec<Reading>> {
    let table = table(file, x.max(z) + 1)?;
    let rates = table.rows.iter().map(|row| base_from_imu * Vec3::new(row.values[x], row.values[y], row.values[z]));
    Ok(table.stamps().into_iter().zip(rates).map(|(stamp, gyro)| (stamp, gyro, Vec3::repeat(f64::NAN))).collect())
}

/// Between forward-right-down and forward-left-up, either way.
pub(super) fn half_roll() -> Rotation {
    lie::exp(&(Vec3::x() * std::f64::consts::PI))
}
