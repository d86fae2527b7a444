//! The folders of public data sets, as published, read as if they were bags.

mod boreas;
mod delft;
mod mulran;
mod nuscenes;
mod oxford;
mod pcd;
mod polar;
mod radar_scenes;
mod radiate;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow};
use fogline_core::config::BASE_LINK;
use fogline_core::input::{ImuSample, Input, RadarData, RadarInput, Transform};
use fogline_core::{Pose, Stamp, Vec3, limits};

use crate::bag::{Message, Topic, Visitor};
use crate::ros::{self, MessageKind};
use crate::trajectory::Trajectory;

const IMU_TOPIC: &str = "/imu";
const TF_TOPIC: &str = "/tf_static";

/// Rates and specific force, in the base frame.
type Reading = (Stamp, Vec3, Vec3);

struct Radar {
    topic: String,
    frame: String,
    base_from_radar: Pose,
}

struct Scan {
    stamp: Stamp,
    radar: usize,
    load: Box<dyn Fn() -> Result<RadarData> + Send + Sync>,
}

#[derive(Default)]
pub(crate) struct Dataset {
    radars: Vec<Radar>,
    /// Both in order of time.
    scans: Vec<Scan>,
    imu: Vec<Reading>,
    /// From a scan's stamp until it is played. Only sweeps have a delay.
    scan_delay_s: f64,
    pub truth: Option<Trajectory>,
    pub warnings: Vec<String>,
}

impl Radar {
    fn of_points(frame: &str, base_from_radar: Pose) -> Self {
        Self { topic: format!("/{frame}/points"), frame: frame.into(), base_from_radar }
    }
}

impl Scan {
    fn in_file(
        stamp: Stamp,
        radar: usize,
        file: PathBuf,
        read: impl Fn(&Path) -> Result<RadarData> + Send + Sync + 'static,
    ) -> Self {
        Self {
            stamp,
            radar,
            load: Box::new(move || read(&file).with_context(|| format!("{} is broken", file.display()))),
        }
    }
}

impl Dataset {
    /// `None` if the folder has none of the known layouts.
    pub fn open(folder: &Path, sequence: &str) -> Result<Option<Self>> {
        let of_points =
            [nuscenes::open, radar_scenes::open, delft::open].into_iter().map(|open| open(folder, sequence));
        let of_sweeps = [radiate::open, mulran::open, oxford::open, boreas::open].into_iter().map(|open| open(folder));
        let Some(mut dataset) = of_points.chain(of_sweeps).find_map(Result::transpose).transpose()? else {
            return Ok(None);
        };
        dataset.scans.sort_by_key(|scan| (scan.stamp, scan.radar));
        // A log often starts long before the scans that were kept.
        let [first, last] =
            [dataset.scans.first(), dataset.scans.last()].map(|scan| scan.map_or(Stamp(0), |scan| scan.stamp));
        dataset.imu.retain(|(stamp, ..)| (first.plus_seconds(-1.0)..=last.plus_seconds(1.0)).contains(stamp));
        dataset.imu.sort_by_key(|(stamp, ..)| *stamp);
        Ok(Some(dataset))
    }

    /// A damaged log or truth does not keep the scans from being used.
    fn optional<T>(&mut self, file: &Path, read: impl FnOnce(&Path) -> Result<T>) -> Option<T> {
        file.exists()
            .then(|| read(file))?
            .map_err(|error| self.warnings.push(format!("a file is not used: {error:#}. Repair it, or copy it again")))
            .ok()
    }

    /// Which of a folder's drives `recording.sequence` means.
    fn choose(&mut self, folder: &Path, names: &[String], wanted: &str) -> Result<usize> {
        let listed = names
            .iter()
            .take(12)
            .map(String::as_str)
            .chain((names.len() > 12).then_some("…"))
            .collect::<Vec<_>>()
            .join(", ");
        if wanted.is_empty() && names.len() > 1 {
            self.warnings.push(format!(
                "of the {} drives here ({listed}) the first is used; set recording.sequence for another",
                names.len()
            ));
        }
        let number = |name: &str| name.trim_start_matches(|letter: char| !letter.is_ascii_digit()).parse::<u64>().ok();
        let is_wanted = |name: &String| {
            wanted.is_empty() || name == wanted || (number(name).is_some() && number(name) == number(wanted))
        };
        names.iter().position(is_wanted).ok_or_else(|| {
            anyhow!("{} has no drive '{wanted}'; set recording.sequence to one of: {listed}", folder.display())
        })
    }

    pub fn topics(&self) -> Vec<(String, Topic)> {
        let kind = if self.scan_delay_s > 0.0 { MessageKind::PolarImage } else { MessageKind::PointCloud2 };
        let count = |radar: usize| self.scans.iter().filter(|scan| scan.radar == radar).count();
        let radars = self.radars.iter().enumerate().map(|(index, radar)| (radar.topic.as_str(), kind, count(index)));
        let all = radars.chain([(IMU_TOPIC, MessageKind::Imu, self.imu.len()), (TF_TOPIC, MessageKind::Tf, 1)]);
        all.map(|(name, kind, count)| {
            (name.into(), Topic { type_name: kind.type_name().into(), count: count as u64, is_ros1: false })
        })
        .collect()
    }

    pub fn read(&self, topics: &[&str], visit: &mut Visitor) -> Result<()> {
        let mount = |radar: &Radar| Transform {
            parent: BASE_LINK.into(),
            child: radar.frame.clone(),
            parent_from_child: radar.base_from_radar,
        };
        let start = self.scans.first().map_or(Stamp(0), |scan| scan.stamp);
        let mounts = topics
            .contains(&TF_TOPIC)
            .then(|| (TF_TOPIC, start, Ok(Input::Transforms(self.radars.iter().map(mount).collect()))));

        let mut scans =
            self.scans.iter().filter(|scan| topics.contains(&self.radars[scan.radar].topic.as_str())).peekable();
        let mut readings = self.imu.iter().filter(|_| topics.contains(&IMU_TOPIC)).peekable();
        let next = || {
            let due = scans.peek().map(|scan| scan.stamp.plus_seconds(self.scan_delay_s));
            if let Some(&(stamp, gyro, accel)) = readings.next_if(|(stamp, ..)| due.is_none_or(|due| *stamp <= due)) {
                return Some((
                    IMU_TOPIC,
                    stamp,
                    Ok(Input::Imu(ImuSample { frame: BASE_LINK.into(), stamp, gyro, accel })),
                ));
            }
            let Scan { stamp, radar, load } = scans.next()?;
            let Radar { topic, frame, .. } = &self.radars[*radar];
            let input =
                |data| Input::Radar(RadarInput { topic: topic.clone(), frame: frame.clone(), stamp: *stamp, data });
            Some((topic.as_str(), due?, load().map(input)))
        };
        for (topic, recorded, input) in mounts.into_iter().chain(std::iter::from_fn(next)) {
            let (data, damage) = match input {
                Ok(input) => (ros::encode(&input, recorded)?.1, None),
                Err(error) => (Vec::new(), Some(format!("{error:#}"))),
            };
            if visit(Message { topic, recorded, data: &data, is_ros1: false, damage: damage.as_deref() }).is_break() {
                break;
            }
        }
        Ok(())
    }
}

/// The files whose name is a number and this ending, with that number, in order.
fn numbered_files(folder: &Path, ending: &str) -> Vec<(i64, PathBuf)> {
    let files = std::fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
    let number = |file: &Path| file.file_name()?.to_str()?.to_lowercase().strip_suffix(ending)?.parse().ok();
    let mut numbered: Vec<_> = files.filter_map(|file| Some((number(&file)?, file))).collect();
    numbered.sort();
    numbered
}

/// The folders in it whose name starts so, shortest name first.
fn folders_named(folder: &Path, start: &str) -> Vec<String> {
    let entries = std::fs::read_dir(folder).into_iter().flatten().flatten().filter(|entry| entry.path().is_dir());
    let mut names: Vec<String> = entries
        .filter_map(|entry| entry.file_name().into_string().ok())
        .filter(|name| name.starts_with(start))
        .collect();
    names.sort_by_key(|name| (name.len(), name.clone()));
    names
}

fn read_scan_file(file: &Path) -> Result<Vec<u8>> {
    limits::check(std::fs::metadata(file)?.len().into(), limits::MESSAGE_BYTES, "bytes")?;
    Ok(std::fs::read(file)?)
}
