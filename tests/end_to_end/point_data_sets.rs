//! The folders of nuScenes, RadarScenes and View-of-Delft, written in their published layouts.

use std::fs;
use std::path::{Path, PathBuf};

use fogline::Input;
use fogline_core::input::{RadarInput, Transform};
use fogline_core::{Pose, Vec3, lie};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};
use serde_json::{Value, json};

use crate::faults::*;
use crate::support::*;

fn write(file: PathBuf, content: impl AsRef<[u8]>) {
    fs::create_dir_all(file.parent().unwrap()).unwrap();
    fs::write(file, content).unwrap();
}

fn scans_of(drive: &Drive) -> impl Iterator<Item = &RadarInput> {
    drive.events.iter().filter_map(|event| if let Input::Radar(radar) = &event.input { Some(radar) } else { None })
}

fn mounts_of(drive: &Drive) -> Vec<Transform> {
    let Input::Transforms(all) = &drive.events[0].input else { panic!() };
    all.iter().filter(|own| own.child.starts_with("radar")).cloned().collect()
}

fn floats(values: &[f64]) -> Vec<u8> {
    values.iter().flat_map(|value| (*value as f32).to_le_bytes()).collect()
}

/// The drive is the second scene. Each scan also has an invalid point and an ambiguous one, both very wrong.
fn nuscenes(drive: &Drive, root: &Path) {
    let posed = |pose: &Pose, mut row: Value| {
        let ([x, y, z, w], position): ([f64; 4], [f64; 3]) =
            (pose.rotation.coords.into(), pose.translation.vector.into());
        (row["translation"], row["rotation"]) = (json!(position), json!([w, x, y, z]));
        row
    };
    let (mut data, mut poses) = (Vec::new(), Vec::new());
    for scan in scans_of(drive) {
        let (time, points) = (scan.stamp.0 / 1000, points_of(scan));
        let (filename, count) = (format!("sweeps/{}/n0__{time}.pcd", scan.frame), points.len() + 2);
        let mut bytes = format!(
            "# .PCD v0.7 - Point Cloud Data file format\nVERSION 0.7\nFIELDS x y z dyn_prop id rcs vx vy vx_comp vy_comp is_quality_valid \
             ambig_state x_rms y_rms invalid_state pdh0 vx_rms vy_rms\nSIZE 4 4 4 1 2 4 4 4 4 4 1 1 1 1 1 1 1 1\nTYPE F F F I I F F F F F I I I I I I I I\n\
             COUNT 1 1 1 1 1 1 1 1 1 1 1 1 1 1 1 1 1 1\nWIDTH {count}\nHEIGHT 1\nVIEWPOINT 0 0 0 1 0 0 0\nPOINTS {count}\nDATA binary\n"
        ).into_bytes();
        let wrong = [([1.0, 0.0, 0.0, f64::NAN, 0.0], 3, 1), ([1.0, 0.0, 0.0, f64::NAN, 0.0], 1, 0)];
        for ([x, y, z, rate, rcs], ambiguity, validity) in points.into_iter().map(|point| (point, 3, 0)).chain(wrong) {
            let velocity = [x, y].map(|part| part * rate / x.hypot(y));
            bytes.extend(
                [
                    floats(&[x, y, z]),
                    vec![0; 3],
                    floats(&[rcs, velocity[0], velocity[1], 0.0, 0.0]),
                    vec![1, ambiguity, 0, 0, validity, 0, 0, 0],
                ]
                .concat(),
            );
        }
        write(root.join(&filename), [bytes, vec![b'\n']].concat());
        data.push(json!({"sample_token": "s", "calibrated_sensor_token": scan.frame, "ego_pose_token": filename, "filename": filename, "timestamp": time, "is_key_frame": false}));
        poses.extend(
            drive.truth.at(scan.stamp, 1.0).map(|pose| posed(&pose, json!({"token": filename, "timestamp": time}))),
        );
    }
    let mounts = mounts_of(drive);
    for (name, rows) in [
        ("scene", vec![json!({"token": "a", "name": "scene-0001"}), json!({"token": "b", "name": "scene-0061"})]),
        ("sample", vec![json!({"token": "s", "scene_token": "b"})]),
        ("sensor", mounts.iter().map(|own| json!({"token": own.child, "channel": own.child.to_uppercase()})).collect()),
        (
            "calibrated_sensor",
            mounts
                .iter()
                .map(|own| posed(&own.parent_from_child, json!({"token": own.child, "sensor_token": own.child})))
                .collect(),
        ),
        ("sample_data", data),
        ("ego_pose", poses),
    ] {
        write(root.join(format!("v1.0-mini/{name}.json")), json!(rows).to_string());
    }
    let imu =
        drive.events.iter().filter_map(|event| if let Input::Imu(sample) = &event.input { Some(sample) } else { None });
    let imu: Vec<Value> = imu.map(|own| json!({"utime": own.stamp.0 / 1000, "rotation_rate": own.gyro.as_slice(), "linear_accel": own.accel.as_slice()})).collect();
    write(root.join("can_bus/scene-0061_ms_imu.json"), json!(imu).to_string());
}

fn radar_scenes(drive: &Drive, root: &Path) {
    use hdf5_pure::CompoundTypeBuilder as Row;
    let (mut detections, mut odometry, mut file) = (Vec::new(), Vec::new(), hdf5_pure::FileBuilder::new());
    for scan in scans_of(drive) {
        let (time, sensor) = ((scan.stamp.0 / 1000).to_le_bytes().to_vec(), scan.frame.as_bytes()[6] - b'0');
        let row = |[x, y, _, rate, rcs]: [f64; 5]| {
            [time.clone(), vec![sensor], floats(&[x.hypot(y), y.atan2(x), rcs, rate, 0.0])].concat()
        };
        detections.extend(points_of(scan).into_iter().map(row));
        odometry.extend(drive.truth.at(scan.stamp, 1.0).map(|pose| {
            [time, floats(&[pose.translation.x, pose.translation.y, lie::heading(&pose.rotation)])].concat()
        }));
    }
    let columns = |first: Row, names: &str| names.split(' ').fold(first, Row::f32_field).build().unwrap();
    let radar =
        columns(Row::new().u64_field("timestamp").u8_field("sensor_id"), "range_sc azimuth_sc rcs vr vr_compensated");
    for (name, kind, rows) in [
        ("radar_data", radar, detections),
        ("odometry", columns(Row::new().u64_field("timestamp"), "x_seq y_seq yaw_seq"), odometry),
    ] {
        file.create_dataset(name).with_compound_data(kind, rows.concat(), rows.len() as u64);
    }
    write(root.join("data/sequence_7/radar_data.h5"), file.finish().unwrap());
    let mount = |own: Transform| {
        (
            own.child,
            json!({"x": own.parent_from_child.translation.x, "y": own.parent_from_child.translation.y, "yaw": lie::heading(&own.parent_from_child.rotation)}),
        )
    };
    write(root.join("data/sensors.json"), Value::from_iter(mounts_of(drive).into_iter().map(mount)).to_string());
}

/// The drive is the second clip, whose numbers run on from the first.
fn delft(drive: &Drive, root: &Path) {
    let (place, camera_from_radar) =
        (root.join("radar/training"), Pose::new(Vec3::new(0.1, 1.0, 1.4), Vec3::new(1.2, -1.2, 1.2)));
    let rows = |pose: Pose| pose.to_matrix().transpose().as_slice().to_vec();
    let far = scans_of(drive).take(3).map(|scan| (scan, Pose::translation(500.0, 0.0, 0.0)));
    for (number, (scan, moved)) in far.chain(scans_of(drive).map(|scan| (scan, Pose::identity()))).enumerate() {
        let points =
            points_of(scan).into_iter().flat_map(|[x, y, z, rate, rcs]| floats(&[x, y, z, rcs, rate, 0.0, 0.0]));
        write(place.join(format!("velodyne/{number:05}.bin")), points.collect::<Vec<u8>>());
        let calibration = rows(camera_from_radar)[..12].iter().map(f64::to_string).collect::<Vec<_>>().join(" ");
        write(
            place.join(format!("calib/{number:05}.txt")),
            format!("P0: 1\nP1: 1\nP2: 1\nP3: 1\nR0_rect: 1\nTr_velo_to_cam: {calibration}\nTr_imu_to_velo:"),
        );
        let Some(pose) = drive.truth.at(scan.stamp, 1.0) else { continue };
        let odom_from_camera = moved * pose * mounts_of(drive)[0].parent_from_child * camera_from_radar.inverse();
        write(
            root.join(format!("lidar/training/pose/{number:05}.json")),
            format!("{}\n{}\n", json!({"odomToCamera": rows(odom_from_camera)}), json!({"mapToCamera": []})),
        );
    }
}

type Layout = (fn(&Drive, &Path), &'static str, &'static str);
const LAYOUTS: [Layout; 3] =
    [(nuscenes, "town-2d", "61"), (radar_scenes, "town-2d", "sequence_7"), (delft, "town", "00003")];

#[test]
fn each_folder_runs_and_is_scored_by_its_own_truth() {
    for (write, scenario, sequence) in LAYOUTS {
        let (drive, root) = (
            Drive::simulated(&simulate(scenario, "length=120 block_size=60 hills=0 imu.mount=[0,0,0,0,0,0]", 81)),
            tempfile::tempdir().unwrap(),
        );
        write(&drive, root.path());
        let (out, outcome) = run(root.path(), &[&format!("--set=recording.sequence={sequence}")]);
        let (warnings, summary) = (outcome.ok().stderr, crate::support::json(&text(out, "summary.json")));
        assert!(summary["scans"] == scans_of(&drive).count() && !warnings.contains("NaN"), "{sequence}: {warnings}");
        assert_eq!(summary["imu_topic"].is_string(), sequence == "61");
        at_most(sequence, summary["errors"]["ate_first_pose_m"].as_f64().unwrap(), 1.0);
        run(root.path(), &["--set=recording.sequence=scene-9"])
            .1
            .fails_with(&["no drive 'scene-9'", "recording.sequence"]);
    }
}

fn files_under(folder: &Path) -> Vec<PathBuf> {
    let mut paths: Vec<PathBuf> = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    paths.into_iter().flat_map(|path| if path.is_dir() { files_under(&path) } else { vec![path] }).collect()
}

#[test]
fn cut_and_corrupt_files_never_panic() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(82);
    for (write, scenario, sequence) in LAYOUTS {
        let root = tempfile::tempdir().unwrap();
        write(
            &Drive::simulated(&simulate(scenario, "max_duration=0.5 radar.rate=3 radar.max_points=5", 83)),
            root.path(),
        );
        let (files, settings) = (files_under(root.path()), config(&format!("recording.sequence={sequence}")));
        let refused = files.iter().cycle().take(3000).filter(|file| {
            let whole = fs::read(file).unwrap();
            let (mut bytes, at) = (whole.clone(), rng.random_range(0..whole.len()));
            bytes[at] = rng.random();
            fs::write(file, &bytes[..if rng.random_ratio(1, 4) { at } else { whole.len() }]).unwrap();
            let outcome =
                fogline::Recording::open(root.path(), &settings).and_then(|own| own.read(|input| input.map(drop)));
            fs::write(file, whole).unwrap();
            outcome.is_err()
        });
        assert!(refused.count() > 50);
    }
}
