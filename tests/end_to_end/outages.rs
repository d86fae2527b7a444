//! What goes wrong on a vehicle, in the stages. tests/ros/test_faults.py does the same to running nodes.

use fogline::{Input, Step};
use fogline_core::input::RadarData;
use fogline_core::{Pose, Stamp, lie};
use fogline_sim::{Event, START, Simulation};

use crate::faults::*;
use crate::support::*;

const RIGS: [(&str, &str); 5] = [
    ("town", ""),
    ("town", "imu.enabled=false"),
    ("town-2d", ""),
    ("town-spinning", ""),
    ("town-spinning", "imu.enabled=false"),
];

fn drive(name: &str) -> Simulation {
    simulate(name, "length=250 block_size=60", 91)
}

fn during(from_s: f64, to_s: f64, fault: Fault) -> Fault {
    Box::new(move |event| {
        if (from_s..to_s).contains(&event.stamp.seconds_since(START)) {
            fault(event)
        }
    })
}

fn shifted(event: &mut Event, seconds: f64) {
    late("", seconds)(event);
    imu(move |sample| sample.stamp = sample.stamp.plus_seconds(seconds))(event);
}

/// Asserts that all is finite and that no step is longer than the vehicle could have made it.
#[track_caller]
fn assert_smooth(steps: &[Step], what: &str) {
    for [a, b] in steps.windows(2).map(|pair| [&pair[0].odometry, &pair[1].odometry]) {
        let dt = Some(b.stamp.seconds_since(a.stamp)).filter(|dt| (0.0..10.0).contains(dt)).unwrap_or(0.1);
        let step = a.odom_from_base.inverse() * b.odom_from_base;
        assert!(
            step.translation.vector.norm() < 0.1 + 15.0 * dt && step.rotation.angle() < 0.02 + dt,
            "{what}: {step} in {dt} s"
        );
        assert!(
            b.pose_covariance.iter().chain(&b.twist.covariance).chain(&b.twist.value).all(|value| value.is_finite())
        );
    }
}

/// How far the motion between two steps is from the true one, from above.
fn slip_m(drive: &Simulation, [a, b]: [&Step; 2], shift_s: f64) -> f64 {
    let truth = |stamp: Stamp| lie::flattened(&drive.true_pose(stamp.plus_seconds(-shift_s)));
    let between = |a: Pose, b: Pose| (lie::flattened(&a).inverse() * b).translation.vector.xy();
    (between(a.odometry.odom_from_base, b.odometry.odom_from_base)
        - between(truth(a.odometry.stamp), truth(b.odometry.stamp)))
    .norm()
}

fn step_at(steps: &[Step], seconds: f64) -> &Step {
    steps.iter().min_by_key(|step| step.odometry.stamp.0.abs_diff(START.plus_seconds(seconds).0)).unwrap()
}

#[test]
fn five_seconds_without_radar_are_bridged_with_a_covariance_that_covers_them() {
    for (name, settings) in RIGS {
        let (drive, what) = (drive(name), format!("{name} {settings}"));
        let fault = during(8.0, 13.0, dropped(|event| event.topic.contains("radar")));
        let (steps, warnings) = estimate(Drive::simulated(&drive).with(&[fault]), settings);
        assert_smooth(&steps, &what);
        assert!(warnings.iter().any(|warning| warning.contains("fell silent")));
        let [before, after, recovered, later] = [7.5, 13.5, 15.0, 20.0].map(|seconds| step_at(&steps, seconds));
        let variance = |step: &Step| step.odometry.pose_covariance.m11 + step.odometry.pose_covariance.m22;
        at_most(
            &format!("{what}, across"),
            slip_m(&drive, [before, after], 0.0),
            3.0 * (variance(after) - variance(before)).sqrt(),
        );
        at_most(&format!("{what}, after"), slip_m(&drive, [recovered, later], 0.0), 0.8);
    }
}

#[test]
fn time_jumps_either_way_and_odometry_goes_on() {
    for ((name, settings), shift_s) in RIGS.into_iter().zip([-100.0, 3600.0, -1e8, -30.0, 50.0]) {
        let (drive, what) = (drive(name), format!("{name} {settings}"));
        let fault = during(10.0, 1e3, Box::new(move |event| shifted(event, shift_s)));
        let (steps, warnings) = estimate(Drive::simulated(&drive).with(&[fault]), settings);
        assert_smooth(&steps, &what);
        assert!(
            warnings[0].starts_with("1 times the radars' clock jumped") || warnings[1].contains("clock jumped"),
            "{warnings:?}"
        );
        assert!(steps.len() + 1 >= drive.events().filter(|event| event.topic.contains("radar")).count());
        at_most(&what, slip_m(&drive, [11.0, 20.0].map(|seconds| step_at(&steps, seconds + shift_s)), shift_s), 1.0);
    }
}

#[test]
fn a_bag_that_loops_is_mapped_once_and_loses_no_pose() {
    let drive = simulate("town", "length=300", 92);
    let (pipeline, steps) = pipeline_after((0..3).flat_map(|_| drive.events()).map(|event| event.input), "");
    assert_smooth(&steps, "looping");
    let poses = pipeline.trajectory().poses;
    assert_eq!(poses.len(), steps.len());
    let apart = |k: usize| (poses[k].translation.vector - poses[k % (poses.len() / 3)].translation.vector).norm();
    at_most("laps apart", (0..poses.len()).map(apart).fold(0.0, f64::max), 0.3);
}

#[test]
fn faults_of_one_sensor_or_its_messages_cost_little() {
    let wild = |event: &mut Event| shifted(event, 1e6);
    let cover = |[x, y, z, _, rcs]: [f64; 5]| [0.5 + 0.002 * x, 0.002 * y, z, 0.0, rcs];
    let cases: [(&str, &str, Fault); 7] = [
        ("town-2d", "", during(8.0, 1e3, dropped(|event| event.topic.contains("radar_1")))),
        ("town-2d", "empty scans", during(8.0, 14.0, points("radar_1", cover))),
        ("town", "no IMU data", during(8.0, 14.0, dropped(|event| event.topic == "/imu"))),
        ("town", "saturated", imu(|sample| sample.gyro = sample.gyro.map(|rate| rate.clamp(-0.2, 0.2)))),
        ("town", "saturated", during(8.0, 9.0, imu(|sample| sample.gyro.z = 34.9))),
        (
            "town",
            "far from the others",
            during(
                8.0,
                8.1,
                Box::new(move |event| {
                    if event.topic != "/imu" || event.stamp == START.plus_seconds(8.0) {
                        wild(event)
                    }
                }),
            ),
        ),
        (
            "town-spinning",
            "empty scans",
            during(
                8.0,
                9.0,
                scans("", |radar| {
                    if let RadarData::Image(image) = &mut radar.data {
                        image.data.chunks_mut(image.step as usize).for_each(|row| row[11..].fill(0))
                    }
                }),
            ),
        ),
    ];
    for (name, expected, fault) in cases {
        let drive = drive(name);
        let (steps, warnings) = estimate(Drive::simulated(&drive).with(&[fault]), "");
        assert_smooth(&steps, expected);
        assert!(warnings.concat().contains(expected), "{expected}: {warnings:?}");
        at_most(
            &format!("{name}, {expected}"),
            slip_m(&drive, [0.0, 99.0].map(|seconds| step_at(&steps, seconds)), 0.0),
            2.5,
        );
    }
}

#[test]
fn mounts_that_come_late_move_the_odometry_to_base_link() {
    let drive = drive("town");
    let mut events: Vec<Event> = drive.events().collect();
    events[..400].rotate_left(1);
    let steps = estimate(events, "").0;
    let (first, last) = (&steps[0].odometry, &steps[steps.len() - 1].odometry);
    assert!(first.base_frame == "radar" && last.base_frame == "base_link" && last.imu_bias.is_some());
    at_most("slip", slip_m(&drive, [6.0, 20.0].map(|seconds| step_at(&steps, seconds)), 0.0), 0.8);
}

#[test]
fn a_real_car_that_loses_two_of_five_radars_halfway_drifts_little_more() {
    for scene in ["0061", "0655", "0757", "0916", "1077"] {
        let Some(drive) = Drive::real(&format!("nuscenes-{scene}")) else { return };
        let halfway = drive.events[drive.events.len() / 2].stamp;
        let drift = |dead: [&str; 2]| {
            let is_lost = |event: &Event| matches!(&event.input, Input::Radar(radar) if radar.stamp > halfway && dead.contains(&&radar.frame[6..]));
            drive
                .run(write_bag(drive.with(&[]).into_iter().filter(|event| !is_lost(event))).path(), &[])
                .0
                .drift_percent
                .unwrap()
        };
        let clean = drift(["", ""]);
        for dead in [["front", "back_left"], ["front_left", "front_right"], ["back_left", "back_right"]] {
            let spoilt = drift(dead);
            at_most(&format!("{scene} without {dead:?}, against {clean:.2} %"), spoilt / clean, 1.5);
        }
    }
}
