//! nuScenes: tables in `v1.0-*/`, a PCD file for each scan, and the IMU in the CAN bus expansion, if that is there.

use std::collections::{HashMap, HashSet};
use std::fs::File;
use std::io::BufReader;
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use fogline_core::input::{PackedCloud, RadarData};
use fogline_core::{Pose, Stamp};
use nalgebra::Quaternion;
use serde::Deserialize;
use serde::de::{DeserializeOwned, Deserializer, SeqAccess, Visitor};

use super::{Dataset, Radar, Reading, Scan, folders_named, pcd, read_scan_file};
use crate::trajectory::from_quaternion;

/// The values of `invalid_state` that mean valid; and of `ambig_state` that mean unambiguous or stationary.
const VALID: [f64; 10] = [0.0, 4.0, 8.0, 9.0, 10.0, 11.0, 12.0, 15.0, 16.0, 17.0];
const UNAMBIGUOUS: [f64; 2] = [3.0, 4.0];

/// The keys that are needed of any table.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Row {
    token: String,
    name: String,
    channel: String,
    filename: String,
    scene_token: String,
    sample_token: String,
    sensor_token: String,
    calibrated_sensor_token: String,
    ego_pose_token: String,
    timestamp: i64,
    translation: [f64; 3],
    /// w x y z.
    rotation: [f64; 4],
}

#[derive(Deserialize)]
struct ImuRow {
    utime: i64,
    rotation_rate: [f64; 3],
    linear_accel: [f64; 3],
}

impl Row {
    fn pose(&self) -> Option<Pose> {
        let [w, x, y, z] = self.rotation;
        from_quaternion(&self.translation, Quaternion::new(w, x, y, z))
    }
}

fn microseconds(time: i64) -> Stamp {
    Stamp(time.saturating_mul(1000))
}

pub(super) fn open(folder: &Path, sequence: &str) -> Result<Option<Dataset>> {
    let root = if folder.join("sample_data.json").is_file() { &folder.join("..") } else { folder };
    let versions = folders_named(folder, "v1.0").into_iter().map(|name| folder.join(name)).chain([folder.into()]);
    let mut scenes = Vec::new();
    for tables in versions.filter(|tables| tables.join("sample_data.json").is_file()) {
        scenes
            .extend(rows(&tables.join("scene.json"), |_: &Row| true)?.into_iter().map(|scene| (scene, tables.clone())));
    }
    if scenes.is_empty() {
        return Ok(None);
    }
    let mut dataset = Dataset::default();
    let names: Vec<String> = scenes.iter().map(|(scene, _)| scene.name.clone()).collect();
    let (scene, tables) = &scenes[dataset.choose(folder, &names, sequence)?];
    let table = |name: &str, keeps: &dyn Fn(&Row) -> bool| rows(&tables.join(format!("{name}.json")), keeps);
    let by_token = |rows: Vec<Row>| rows.into_iter().map(|row| (row.token.clone(), row)).collect::<HashMap<_, _>>();

    let samples = by_token(table("sample", &|row| row.scene_token == scene.token)?);
    let sensors = by_token(table("sensor", &|row| row.channel.starts_with("RADAR"))?);
    let mounts = by_token(table("calibrated_sensor", &|row| sensors.contains_key(&row.sensor_token))?);
    let scans = table("sample_data", &|row| {
        samples.contains_key(&row.sample_token) && mounts.contains_key(&row.calibrated_sensor_token)
    })?;
    ensure!(!scans.is_empty(), "{}: sample_data.json lists no radar scan in {}", tables.display(), scene.name);
    for scan in &scans {
        let mount = &mounts[&scan.calibrated_sensor_token];
        let frame = sensors[&mount.sensor_token].channel.to_lowercase();
        let radar = dataset.radars.iter().position(|radar| radar.frame == frame).unwrap_or(dataset.radars.len());
        if radar == dataset.radars.len() {
            let pose = mount
                .pose()
                .with_context(|| format!("{}: calibrated_sensor.json has no rotation for {frame}", tables.display()))?;
            dataset.radars.push(Radar::of_points(&frame, pose));
        }
        dataset.scans.push(Scan::in_file(microseconds(scan.timestamp), radar, root.join(&scan.filename), points));
    }

    let wanted: HashSet<&String> = scans.iter().map(|scan| &scan.ego_pose_token).collect();
    let poses =
        dataset.optional(&tables.join("ego_pose.json"), |file| rows(file, |row: &Row| wanted.contains(&row.token)));
    let by_time: std::collections::BTreeMap<_, _> =
        poses.iter().flatten().filter_map(|row| Some((microseconds(row.timestamp), row.pose()?))).collect();
    dataset.truth = (by_time.len() > 1).then(|| by_time.into_iter().collect());
    dataset.imu = dataset.optional(&root.join(format!("can_bus/{}_ms_imu.json", scene.name)), imu).unwrap_or_default();
    Ok(Some(dataset))
}

/// The range rate is the uncompensated velocity along the ray. An empty scan has one point, of NaN.
fn points(file: &Path) -> Result<RadarData> {
    let all = pcd::read(&read_scan_file(file)?, ["x", "y", "z", "vx", "vy", "rcs", "invalid_state", "ambig_state"])?;
    let usable = all.into_iter().filter(|[x, .., validity, ambiguity]| {
        !x.is_nan() && VALID.contains(validity) && UNAMBIGUOUS.contains(ambiguity)
    });
    let values = usable.flat_map(|[x, y, z, vx, vy, rcs, ..]| [x, y, z, (x * vx + y * vy) / x.hypot(y), rcs]);
    Ok(RadarData::Cloud(PackedCloud::of_f32(&["x", "y", "z", "range_rate", "rcs"], values)))
}

fn imu(file: &Path) -> Result<Vec<Reading>> {
    let reading = |row: ImuRow| (microseconds(row.utime), row.rotation_rate.into(), row.linear_accel.into());
    Ok(rows(file, |_| true)?.into_iter().map(reading).collect())
}

/// Streams a JSON list, as the full data set's tables hold gigabytes.
fn rows<T: DeserializeOwned>(file: &Path, keeps: impl Fn(&T) -> bool) -> Result<Vec<T>> {
    struct Filter<'a, T>(&'a dyn Fn(&T) -> bool);

    impl<'de, T: Deserialize<'de>> Visitor<'de> for Filter<'_, T> {
        type Value = Vec<T>;

        fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
            f.write_str("a list of records")
        }

        fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Vec<T>, A::Error> {
            std::iter::from_fn(|| list.next_element().transpose())
                .filter(|row| row.as_ref().map_or(true, self.0))
                .collect()
        }
    }

    let reader = BufReader::new(File::open(file).with_context(|| format!("cannot read {}", file.display()))?);
    let rows = serde_json::Deserializer::from_reader(reader).deserialize_seq(Filter(&keeps));
    rows.map_err(|error| anyhow!("{} is damaged: {error}; download it again", file.display()))
}
