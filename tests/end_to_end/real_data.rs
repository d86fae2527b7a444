//! Real recordings, with default settings.

use std::path::Path;

use fogline::Trajectory;
use fogline_core::imu_delta::{ImuDelta, NavState};
use fogline_core::{Vec3, Vec6};
use fogline_imu::Preintegration;
use serde_json::Value;

use crate::support::*;

fn eval(estimate: &Path, truth: &Path, planar: bool) -> Value {
    let arguments: [&dyn AsRef<std::ffi::OsStr>; 5] = [&"eval", &estimate, &truth, &"--json", &"--planar"];
    json(&fogline(&arguments[..if planar { 5 } else { 4 }]).ok().stdout)
}

fn figure(score: &Value, key: &str) -> f64 {
    score[key].as_f64().unwrap()
}

/// The results, and their planar score.
fn drive(folder: &Path, flags: &[&str]) -> (tempfile::TempDir, Value) {
    let (out, outcome) = run(&folder.join("bag"), flags);
    outcome.ok();
    let score = eval(&out.path().join("odometry.tum"), &folder.join("truth.tum"), true);
    (out, score)
}

fn numbers(csv: &str) -> Vec<Vec<f64>> {
    csv.lines().skip(1).map(|line| line.split(',').map(|cell| cell.trim().parse().unwrap()).collect()).collect()
}

#[test]
fn ntu_eagle() {
    let Some(folder) = real("ntu-eagle") else { return };
    let (out, planar) = drive(&folder, &[]);
    at_most("drift", figure(&planar, "drift_percent"), 1.1);
    at_most("ATE", figure(&eval(&out.path().join("odometry.tum"), &folder.join("truth.tum"), false), "ate_m"), 0.30);
}

#[test]
fn nuscenes() {
    let Some(folders) = ["0061", "0655", "0757", "0916", "1077"]
        .iter()
        .map(|scene| real(&format!("nuscenes-{scene}")))
        .collect::<Option<Vec<_>>>()
    else {
        return;
    };
    for (flag, limit) in [("--no-loops", 0.7), ("--no-imu", 2.0)] {
        let sum: f64 = folders.iter().map(|folder| figure(&drive(folder, &[flag]).1, "drift_percent")).sum();
        at_most(flag, sum / 5.0, limit);
    }
}

#[test]
fn radarscenes() {
    let Some(folder) = real("radarscenes-108") else { return };
    let (out, score) = drive(&folder, &[]);
    at_most("drift", figure(&score, "drift_percent"), 2.0);
    at_most("ATE", figure(&score, "ate_m"), 15.0);

    let (own, truth) = (numbers(&text(&out, "velocity.csv")), numbers(&text(&folder, "truth_velocity.csv")));
    let rms = |own_column: usize, truth_column: usize, delay_s: f64| {
        let squared = own.iter().map(|row| {
            let after = truth.partition_point(|known| known[0] < row[0] - delay_s).clamp(1, truth.len() - 1);
            let (a, b) = (&truth[after - 1], &truth[after]);
            let share = ((row[0] - delay_s - a[0]) / (b[0] - a[0])).clamp(0.0, 1.0);
            (row[own_column] - a[truth_column] - (b[truth_column] - a[truth_column]) * share).powi(2)
        });
        (squared.sum::<f64>() / own.len() as f64).sqrt()
    };
    at_most("yaw rate", rms(6, 2, 0.0).to_degrees(), 0.45);
    // This recording's radar stamps are 0.1 s behind its truth, which alone is 8 cm/s: see docs/benchmarks.md.
    at_most("speed as stamped", rms(1, 1, 0.0), 0.095);
    at_most("speed on the truth's clock", rms(1, 1, 0.1), 0.04);
}

#[test]
fn a_standing_ars548_stays_where_it_is() {
    let Some(folder) = real("bags/ros2-sqlite-v5-ars548") else { return };
    let poses = Trajectory::read(&run(&folder, &[]).0.path().join("odometry.tum")).unwrap().poses;
    assert_eq!(poses.len(), 426);
    at_most("metres", poses.iter().map(|pose| pose.translation.vector.norm()).fold(0.0, f64::max), 0.02);
}

#[test]
fn a_radar_simulated_along_euroc_with_its_real_imu() {
    let Some(_) = real("euroc-v1-02") else { return };
    let out = tempfile::tempdir().unwrap();
    fogline(&[&"simulate", &repository().join("scripts/benchmarks/euroc.yaml"), &"--out", &out.path()]).ok();
    let (results, _) = drive(out.path(), &[]);
    at_most(
        "ATE",
        figure(&eval(&results.path().join("odometry.tum"), &out.path().join("truth.tum"), false), "ate_m"),
        0.15,
    );
}

#[test]
fn one_second_of_euroc_preintegrates_to_the_known_error() {
    let Some(folder) = real("euroc-v1-02") else { return };
    let (truth, rows) = (Trajectory::read(&folder.join("truth.csv")).unwrap(), numbers(&text(&folder, "truth.csv")));
    let mut stage = Preintegration::new(&config(""));
    fogline_io::imu_log::read(&folder.join("imu.csv"), "imu")
        .unwrap()
        .iter()
        .for_each(|sample| _ = stage.push_imu(sample));
    truth.stamps.as_ref().unwrap().iter().step_by(20).for_each(|stamp| stage.push_scan(0, *stamp, 0.0, "imu"));
    let deltas: Vec<ImuDelta> =
        std::iter::from_fn(|| stage.pop()).skip(1).map(|interval| interval.motion.unwrap().delta).collect();

    let error = |(second, tenths): (usize, &[ImuDelta])| {
        let (row, pose) = (&rows[200 * second], truth.poses[200 * second]);
        let start = NavState {
            rotation: pose.rotation,
            position: pose.translation.vector,
            velocity: Vec3::from_column_slice(&row[8..11]),
        };
        let delta =
            tenths.iter().fold(ImuDelta::identity(Vec6::from_column_slice(&row[11..17])), |sum, next| sum.then(next));
        (delta.predict(&start).position - truth.poses[200 * second + 200].translation.vector).norm()
    };
    let mut errors: Vec<f64> = deltas.chunks_exact(10).enumerate().map(error).collect();
    errors.sort_by(f64::total_cmp);
    assert_eq!(errors.len(), 83);
    at_most("median", errors[41], 0.025);
    at_most("worst", errors[82], 0.061);
}

#[test]
fn eval_gives_the_published_scores() {
    let Some((boreas, cfear)) = real("boreas-eval").zip(real("cfear-trajectories")) else { return };
    let check = |score: Value, expected: &[(&str, f64, f64)]| {
        for (key, value, tolerance) in expected {
            assert!((figure(&score, key) - value).abs() <= *tolerance, "{key} is {}, not {value}", score[key]);
        }
    };
    let known = [
        ("drift_percent", 1.109374, 1e-4),
        ("drift_deg_per_100m", 0.442096, 1e-4),
        ("ate_m", 0.173, 5e-4),
        ("segments", 8092.0, 0.0),
    ];
    check(eval(&boreas.join("estimate.tum"), &boreas.join("truth.tum"), false), &known);
    for (name, percent, degrees, first_pose_m, fitted_m) in [
        ("mulran-kaist01", 1.58969, 0.6616, 15.172, 8.717),
        ("mulran-dcc01", 2.27991, 0.5368, 10.102, 6.822),
        ("oxford-2019-01-10-12-32-52", 1.23125, 0.3586, 31.023, 7.690),
        ("oxford-2019-01-10-11-46-21", 1.25866, 0.3881, 34.349, 16.819),
    ] {
        let known = [
            ("drift_percent", percent, 1e-4),
            ("drift_deg_per_100m", degrees, 2e-4),
            ("ate_first_pose_m", first_pose_m, 1e-3),
            ("ate_m", fitted_m, 1e-3),
        ];
        check(eval(&cfear.join(name).join("estimate.kitti"), &cfear.join(name).join("truth.kitti"), false), &known);
    }
}
