//! Data-set folders: real scans, and simulated drives laid out as the data sets are.

use std::fmt::Write;
use std::fs;
use std::path::{Path, PathBuf};

use fogline::{Input, Trajectory};
use fogline_core::input::{RadarData, RadarInput};
use fogline_core::{Pose, Vec3, lie};

use crate::support::*;

fn write(file: PathBuf, content: impl AsRef<[u8]>) {
    fs::create_dir_all(file.parent().unwrap()).unwrap();
    fs::write(file, content).unwrap();
}

fn write_png(file: PathBuf, width: usize, data: &[u8]) {
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, width as u32, (data.len() / width) as u32);
    encoder.set_compression(png::Compression::Fastest);
    encoder.write_header().unwrap().write_image_data(data).unwrap();
    write(file, bytes);
}

/// The width and the bytes.
fn read_png(file: &Path) -> (usize, Vec<u8>) {
    let mut reader = png::Decoder::new(std::io::Cursor::new(fs::read(file).unwrap())).read_info().unwrap();
    let mut data = vec![0; reader.output_buffer_size().unwrap()];
    (reader.next_frame(&mut data).unwrap().width as usize, data)
}

fn files(folder: PathBuf) -> Vec<PathBuf> {
    let mut files: Vec<_> = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    files.sort();
    files
}

fn poses(recording: &Path) -> Vec<Pose> {
    let (out, outcome) = run(recording, &[]);
    outcome.ok();
    Trajectory::read(&out.path().join("odometry.tum")).unwrap().poses
}

/// Runs a folder with its own gyro and truth, both of which must have been found.
fn error_against_own_truth(folder: &Path) -> f64 {
    let summary = json(&text(run(folder, &[]).0, "summary.json"));
    assert_eq!((&summary["imu_topic"], &summary["warnings"]), (&json("\"/imu\""), &json("[]")));
    summary["errors"]["ate_first_pose_m"].as_f64().unwrap()
}

const BEND: &str = "length=90 block_size=35 spinning.mount=[0,0,2,0,0,0]";

#[test]
fn a_boreas_drive_with_either_gyro_log() {
    let drive = simulate(
        "town-spinning",
        &format!("{BEND} spinning.range_resolution=0.04381 spinning.alternating=true imu.mount=[0,0,1,180,0,90]"),
        71,
    );
    let folder = tempfile::tempdir().unwrap();
    let [mut truth, mut dmu, mut raw] = [
        "GPSTime,easting,northing,altitude,ve,vn,vu,roll,pitch,heading,wz,wy,wx",
        "time,wx,wy,wz,ax,ay,az",
        "t,wz,wy,wx,az,ay,ax",
    ]
    .map(|header| format!("{header}\n"));
    for event in drive.events() {
        match event.input {
            Input::Radar(RadarInput { stamp, data: RadarData::Image(image), .. }) => {
                write_png(
                    folder.path().join(format!("radar/{}.png", stamp.0 / 1000)),
                    image.width as usize,
                    &image.data,
                );
                let (pose, time) = (drive.true_pose(stamp), stamp.0 / 1000);
                let (p, heading) = (pose.translation, lie::heading(&pose.rotation));
                writeln!(truth, "{time},{},{},{},0,0,0,{},0,{heading},0,0,0", p.x, p.y, p.z, std::f64::consts::PI)
                    .unwrap();
            }
            Input::Imu(sample) => {
                let (w, a) = (sample.gyro, sample.accel);
                writeln!(dmu, "{},{},{},{},{},{},{}", sample.stamp.0, w.x, w.y, w.z, a.x, a.y, a.z).unwrap();
                writeln!(raw, "{},{},0,0,9.8,0,0", sample.stamp.0 / 1000, -w.z).unwrap();
            }
            _ => {}
        }
    }
    let add = |name: &str, content: &str| write(folder.path().join(name), content);
    add("applanix/radar_poses.csv", &truth);
    add("calib/misc_calibrations.yaml", "radar_offset: 0.0\nradar_doppler_beta: 0.049\n");
    add("applanix/imu_raw.csv", &raw);
    at_most("Applanix log", error_against_own_truth(folder.path()), 0.3);
    add("applanix/imu_raw.csv", "not read any more");
    add("imu/dmu_imu.csv", &dmu);
    at_most("DMU log, levelled", error_against_own_truth(folder.path()), 0.3);
    add("calib/T_radar_lidar.txt", "1 0 0 0\n0 -1 0 0\n0 0 -1 0\n0 0 0 1\n");
    add("calib/T_applanix_lidar.txt", "0 -1 0 0\n1 0 0 0\n0 0 1 0\n0 0 0 1\n");
    add("calib/T_applanix_dmu.txt", "-1 0 0 0\n0 1 0 0\n0 0 -1 0\n0 0 0 1\n");
    at_most("DMU log, calibrated", error_against_own_truth(folder.path()), 0.3);
}

#[test]
fn a_mulran_drive_and_a_broken_png_in_it() {
    let (drive, folder) = (
        simulate(
            "town-spinning",
            &format!("{BEND} spinning.range_resolution=0.05952 spinning.doppler_beta=0.0428"),
            72,
        ),
        tempfile::tempdir().unwrap(),
    );
    let (mut truth, mut log) = (String::new(), String::new());
    for event in drive.events() {
        match event.input {
            Input::Radar(RadarInput { data: RadarData::Image(image), .. }) => {
                let width = image.width as usize;
                let by_range: Vec<u8> =
                    (11..width).flat_map(|bin| image.data.iter().skip(bin).step_by(width)).copied().collect();
                write_png(folder.path().join(format!("sensor_data/radar/polar/{}.png", event.stamp.0)), 400, &by_range);
            }
            Input::Imu(sample) => {
                writeln!(
                    log,
                    "{},0,0,0,1,0,0,0,{},{},{},0,0,9.8,0,0,0",
                    sample.stamp.0, sample.gyro.x, sample.gyro.y, sample.gyro.z
                )
                .unwrap();
                let rows: Vec<String> =
                    drive.true_pose(sample.stamp).to_matrix().transpose().iter().take(12).map(f64::to_string).collect();
                writeln!(truth, "{},{}", sample.stamp.0, rows.join(",")).unwrap();
            }
            _ => {}
        }
    }
    write(folder.path().join("sensor_data/xsens_imu.csv"), log);
    write(folder.path().join("global_pose.csv"), truth);
    // Without metadata, the first row is taken to look straight ahead; the simulator's looks half a step to the right.
    at_most("ATE", error_against_own_truth(folder.path()), 0.6);

    let scans = files(folder.path().join("sensor_data/radar/polar"));
    fs::write(&scans[8], &fs::read(&scans[8]).unwrap()[..9000]).unwrap();
    let (out, outcome) = run(folder.path(), &[]);
    let (stderr, summary) = (outcome.ok().stderr, json(&text(&out, "summary.json")));
    assert!(stderr.contains(&format!("{} is broken", scans[8].display())) && stderr.contains("1 gaps"), "{stderr}");
    assert_eq!(summary["scans"], scans.len() - 1);
    at_most("ATE over the gap", summary["errors"]["ate_first_pose_m"].as_f64().unwrap(), 0.6);
}

#[test]
fn scans_of_an_unknown_radar_need_their_resolution() {
    let folder = tempfile::tempdir().unwrap();
    write_png(folder.path().join("radar/1700000000000000.png"), 900, &[9; 900 * 400]);
    run(folder.path(), &[]).1.fails_with(&["spinning.range_resolution"]);
}

#[test]
fn oxford_from_a_cold_start_at_speed() {
    let Some(folder) = real("oxford-tiny") else { return };
    let (out, _) = run(&folder, &[]);
    let score =
        json(&fogline(&[&"eval", &out.path().join("odometry.tum"), &folder.join("truth.tum"), &"--json"]).ok().stdout);
    assert_eq!(score["poses"], 11);
    // The truth's own steps scatter by 0.068 m about any smooth drive: see docs/benchmarks.md.
    at_most("metres a step", score["rpe_m"].as_f64().unwrap(), 0.072);
    at_most("degrees a step", score["rpe_deg"].as_f64().unwrap(), 0.10);
    let own_truth = json(&text(&out, "summary.json"))["errors"]["rpe_m"].as_f64().unwrap();
    assert!((own_truth - score["rpe_m"].as_f64().unwrap()).abs() < 1e-4);
}

#[test]
fn mulran_stands_still() {
    let Some(folder) = real("mulran-frames") else { return };
    let poses = poses(&folder);
    assert_eq!(poses.len(), 3);
    for step in poses.windows(2).map(|pair| pair[0].inverse() * pair[1]) {
        at_most("metres", step.translation.vector.norm(), 0.02);
        at_most("degrees", step.rotation.angle().to_degrees(), 0.02);
    }
}

#[test]
fn boreas_chirps_give_the_speed_from_one_scan() {
    let Some(folder) = real("boreas-frames") else { return };
    let file = &files(folder.join("radar"))[0];
    let (width, standing) = read_png(file);
    for (forward, right) in [(0.0, 0.0), (10.0, 0.0), (-25.0, 4.0)] {
        let (mut data, moving) = (standing.clone(), tempfile::tempdir().unwrap());
        for row in data.chunks_exact_mut(width) {
            let azimuth = f64::from(u16::from_le_bytes([row[8], row[9]])) / 5600.0 * std::f64::consts::TAU;
            let nearer = 0.049 * (forward * azimuth.cos() + right * azimuth.sin()) / 0.04381
                * if row[10] == 255 { 1.0 } else { -1.0 };
            row[11..].rotate_left((nearer.round() as i64).rem_euclid(width as i64 - 11) as usize);
        }
        write_png(moving.path().join("radar").join(file.file_name().unwrap()), width, &data);
        let velocity = text(run(moving.path(), &[]).0, "velocity.csv");
        let cells: Vec<f64> = velocity.lines().nth(1).unwrap().split(',').map(|cell| cell.parse().unwrap()).collect();
        at_most("velocity error", (cells[1] - forward).hypot(cells[2] + right), 0.5);
    }
}

#[test]
fn radiate_in_fog_agrees_with_itself() {
    let Some(folder) = real("radiate-foggy") else { return };
    let (scans, reversed) = (files(folder.join("Navtech_Polar")), tempfile::tempdir().unwrap());
    for (name, content) in scans.iter().zip(scans.iter().rev()) {
        write(reversed.path().join("Navtech_Polar").join(name.file_name().unwrap()), fs::read(content).unwrap());
    }
    write(reversed.path().join("Navtech_Polar.txt"), text(&folder, "Navtech_Polar.txt"));
    let (forward, backward) = (poses(&folder), poses(reversed.path()));
    let distance = forward[17].translation.vector.norm();
    assert!(distance > 20.0);
    at_most("percent of the distance", 100.0 * (forward[17] * backward[17]).translation.vector.norm() / distance, 2.0);

    let images: Vec<Vec<u8>> = scans.iter().map(|file| read_png(file).1).collect();
    let correlation = |first: usize, second_from_first: Pose| {
        let read = |image: usize, point: Vec3| {
            let column = ((-point.y.atan2(point.x)).to_degrees().rem_euclid(360.0) / 0.9).round() as usize % 400;
            Some(f64::from(*images[image].get((point.norm() / 0.173611) as usize * 400 + column)?))
                .filter(|_| point.norm() > 5.0)
        };
        let grid = (-200..200).flat_map(|x| (-200..200).map(move |y| Vec3::new(x.into(), y.into(), 0.0) * 0.3));
        let pairs: Vec<(f64, f64)> = grid
            .filter_map(|point| read(first, point).zip(read(first + 5, lie::apply(&second_from_first, &point))))
            .collect();
        let mean = |of: &dyn Fn(&(f64, f64)) -> f64| pairs.iter().map(of).sum::<f64>() / pairs.len() as f64;
        let (a, b) = (mean(&|pair| pair.0), mean(&|pair| pair.1));
        mean(&|pair| (pair.0 - a) * (pair.1 - b))
            / (mean(&|pair| (pair.0 - a).powi(2)) * mean(&|pair| (pair.1 - b).powi(2))).sqrt()
    };
    for first in [0, 6, 12] {
        let (moved, unmoved) =
            (correlation(first, forward[first + 5].inverse() * forward[first]), correlation(first, Pose::identity()));
        println!("scans {first} and {}: {moved:.2} moved, {unmoved:.2} unmoved", first + 5);
        assert!(moved > unmoved + 0.1);
    }
}
