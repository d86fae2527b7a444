//! Folders of polar scans as the data sets publish them, read as if they were bags.

mod boreas;
mod mulran;
mod oxford;
mod radiate;

use std::fs::File;
use std::io::BufReader;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use fogline_core::input::{ImuSample, Input, PolarGeometry, PolarImage, RadarData, RadarInput, Transform};
use fogline_core::{Pose, Rotation, Stamp, Vec3, lie};

use crate::bag::{Message, Topic, Visitor};
use crate::ros::{self, MessageKind};
use crate::table::Table;
use crate::trajectory::Trajectory;

const RADAR_TOPIC: &str = "/radar/polar";
const IMU_TOPIC: &str = "/imu";
const TF_TOPIC: &str = "/tf_static";
/// A scan is played this long after its stamp, as a driver sends it only once the sweep is over.
const SCAN_DELAY_S: f64 = 0.25;
/// As DRO's authors calibrated it for Boreas's first radar, which is of the same generation as the other data sets'.
const OLDER_BETA: f64 = 0.0428;
const MAX_IMAGE_BYTES: usize = 1 << 27;

type Scans = Vec<(Stamp, PathBuf)>;

/// The base frame is at the radar, as the data sets' truth is the radar's.
#[derive(Default)]
pub(crate) struct Dataset {
    /// In order of time.
    scans: Scans,
    geometry: Option<PolarGeometry>,
    radar_yaw: f64,
    /// In order of time: the gyro's rates, in the base frame.
    rates: Vec<(Stamp, Vec3)>,
    pub truth: Option<Trajectory>,
    pub warnings: Vec<String>,
}

impl Dataset {
    /// `None` if the folder has none of the known layouts.
    pub fn open(folder: &Path) -> Result<Option<Self>> {
        for open in [radiate::open, mulran::open, oxford::open, boreas::open] {
            if let Some(mut dataset) = open(folder)? {
                dataset.scans.sort();
                dataset.rates.sort_by_key(|(stamp, _)| *stamp);
                return Ok(Some(dataset));
            }
        }
        Ok(None)
    }

    /// A damaged log or truth does not keep the scans from being used.
    fn optional<T>(&mut self, file: &Path, read: impl FnOnce(&Path) -> Result<T>) -> Option<T> {
        file.exists()
            .then(|| read(file))?
            .map_err(|error| self.warnings.push(format!("a file is not used: {error:#}")))
            .ok()
    }

    pub fn topics(&self) -> Vec<(String, Topic)> {
        let all = [
            (RADAR_TOPIC, MessageKind::PolarImage, self.scans.len()),
            (IMU_TOPIC, MessageKind::Imu, self.rates.len()),
            (TF_TOPIC, MessageKind::Tf, 1),
        ];
        all.into_iter()
            .map(|(name, kind, count)| (name.into(), Topic { type_name: kind.type_name().into(), count: count as u64 }))
            .collect()
    }

    pub fn read(&self, topics: &[&str], visit: &mut Visitor) -> Result<()> {
        let mut send = |topic: &str, recorded: Stamp, input: Result<Input>| -> Result<bool> {
            let (data, damage) = match input {
                Ok(input) => (ros::encode(&input, recorded)?.1, None),
                Err(error) => (Vec::new(), Some(format!("{error:#}"))),
            };
            Ok(visit(Message { topic, recorded, data: &data, damage: damage.as_deref() }).is_continue())
        };
        let mount = Transform {
            parent: "base_link".into(),
            child: "radar".into(),
            parent_from_child: Pose::rotation(Vec3::z() * self.radar_yaw),
        };
        let start = self.scans.first().map_or(Stamp(0), |(stamp, _)| *stamp);
        if topics.contains(&TF_TOPIC) && !send(TF_TOPIC, start, Ok(Input::Transforms(vec![mount])))? {
            return Ok(());
        }
        let mut scans = self.scans.iter().filter(|_| topics.contains(&RADAR_TOPIC)).peekable();
        // A log often starts long before the scans that were kept.
        let span = start.plus_seconds(-1.0)..=self.scans.last().map_or(start, |(stamp, _)| stamp.plus_seconds(1.0));
        let mut rates =
            self.rates.iter().filter(|(stamp, _)| topics.contains(&IMU_TOPIC) && span.contains(stamp)).peekable();
        loop {
            let scan_due = scans.peek().map(|(stamp, _)| stamp.plus_seconds(SCAN_DELAY_S));
            let goes_on = if let Some(&(stamp, gyro)) =
                rates.next_if(|(stamp, _)| scan_due.is_none_or(|due| *stamp <= due))
            {
                send(
                    IMU_TOPIC,
                    stamp,
                    Ok(Input::Imu(ImuSample { frame: "base_link".into(), stamp, gyro, accel: Vec3::repeat(f64::NAN) })),
                )?
            } else if let Some(((stamp, file), due)) = scans.next().zip(scan_due) {
                let input = |image| {
                    Input::Radar(RadarInput {
                        topic: RADAR_TOPIC.into(),
                        frame: "radar".into(),
                        stamp: *stamp,
                        data: RadarData::Image(image),
                    })
                };
                send(
                    RADAR_TOPIC,
                    due,
                    read_png(file, self.geometry.unwrap_or_default())
                        .map(input)
                        .with_context(|| format!("{} is broken", file.display())),
                )?
            } else {
                false
            };
            if !goes_on {
                return Ok(());
            }
        }
    }
}

fn png_reader(file: &Path) -> Result<png::Reader<BufReader<File>>> {
    Ok(png::Decoder::new(BufReader::new(File::open(file)?)).read_info()?)
}

fn read_png(file: &Path, geometry: PolarGeometry) -> Result<PolarImage> {
    let mut reader = png_reader(file)?;
    let (colour, depth) = reader.output_color_type();
    let size =
        reader.output_buffer_size().filter(|size| *size <= MAX_IMAGE_BYTES).context("it is too large for a scan")?;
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

/// The PNG files whose name is a number, with that number, in order.
fn numbered_images(folder: &Path) -> Vec<(i64, PathBuf)> {
    let files = std::fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
    let number = |file: &Path| file.file_name()?.to_str()?.to_lowercase().strip_suffix(".png")?.parse().ok();
    let mut images: Vec<_> = files.filter_map(|file| Some((number(&file)?, file))).collect();
    images.sort();
    images
}

/// The scans of a folder `radar` that are named in microseconds, and the width of the first that opens.
fn microsecond_scans(folder: &Path) -> Option<(Scans, Option<u32>)> {
    let images = numbered_images(&folder.join("radar"));
    let width = images.iter().find_map(|(_, file)| Some(png_reader(file).ok()?.info().width));
    // A few early drives are named in nanoseconds.
    let stamp =
        |number: i64| Stamp(if number < 100_000_000_000_000_000 { number.saturating_mul(1000) } else { number });
    (!images.is_empty()).then(|| (images.into_iter().map(|(number, file)| (stamp(number), file)).collect(), width))
}

/// A table that must have at least these columns.
fn table(file: &Path, columns: usize) -> Result<Table> {
    let table = Table::read(file)?;
    let (line, found) = (table.rows[0].line, table.rows[0].values.len());
    if found < columns {
        bail!("{}: line {line} has {found} values, and {columns} are needed", file.display());
    }
    Ok(table)
}

/// The rates in three columns of a log, turned into the base frame.
fn read_rates(file: &Path, [x, y, z]: [usize; 3], base_from_imu: &Rotation) -> Result<Vec<(Stamp, Vec3)>> {
    let table = table(file, x.max(z) + 1)?;
    let rates = table.rows.iter().map(|row| base_from_imu * Vec3::new(row.values[x], row.values[y], row.values[z]));
    Ok(table.stamps().into_iter().zip(rates).collect())
}

/// Between forward-right-down and forward-left-up, either way.
fn half_roll() -> Rotation {
    lie::exp(&(Vec3::x() * std::f64::consts::PI))
}
