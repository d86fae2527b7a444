//! What the Doppler and IMU stages give by themselves.

use fogline::{Input, Step};
use fogline_core::messages::Label;
use fogline_imu::Preintegration;

use crate::support::*;

#[test]
fn the_twist_holds_behind_a_lorry_that_gives_most_of_the_points() {
    for (seed, method) in [(21, "imu.enabled=true"), (22, "imu.enabled=false")] {
        let drive = simulate("lorry", "", seed);
        let labels: Vec<Label> = drive.events().flat_map(|event| event.labels).collect();
        let fixed = labels.iter().filter(|label| **label == Label::Static).count();
        at_most("share of static points", fixed as f64 / labels.len() as f64, 0.3);
        let (steps, _) = estimate(drive.events(), method);
        let error = |step: &Step| (step.scan.twist.value.x - drive.true_twist(step.odometry.stamp).x).abs();
        at_most("worst speed error", steps.iter().map(error).fold(0.0, f64::max), 0.15);
        at_most("drift", score(&drive, &steps, false).drift_percent.unwrap(), 1.5);
    }
}

#[test]
fn points_are_labelled_static_moving_or_ghost() {
    let drive = simulate("town", "length=400 traffic=60", 23);
    let truths = drive.events().filter(|event| !event.labels.is_empty());
    let mut counts = [[0.0; 3]; 3];
    for (step, truth) in
        estimate(drive.events(), "").0.iter().zip(truths).filter(|(a, b)| a.scan.labels.len() == b.labels.len())
    {
        step.scan.labels.iter().zip(truth.labels).for_each(|(own, truth)| counts[truth as usize][*own as usize] += 1.0);
    }
    // A ghost whose range rate happens to fit its bearing cannot be told from a fixed target.
    for (label, missed) in [(Label::Static, 0.02), (Label::Moving, 0.15), (Label::Ghost, 0.45)] {
        let row = counts[label as usize];
        at_most(&format!("{label:?} missed"), 1.0 - row[label as usize] / row.iter().sum::<f64>(), missed);
    }
}

#[test]
fn unobservable_components_are_named() {
    for (name, changes, expected) in [
        ("town", "", "vx vy vz wx wy wz"),
        ("town", "imu.enabled=false", "vx vy vz wz"),
        ("town-2d", "", "vx vy wx wy wz"),
        ("town-2d", "imu.enabled=false", "vx vy wz"),
        ("town-2d", "imu.enabled=false vehicle.motion=free", "vx vy wz"),
        ("handheld", "imu.enabled=false", "vx vy vz"),
    ] {
        let twist =
            estimate(simulate(name, "max_duration=3 length=60", 24).events(), changes).0.pop().unwrap().scan.twist;
        let names = ["vx", "vy", "vz", "wx", "wy", "wz"].into_iter().enumerate();
        let observable: Vec<&str> =
            names.filter(|(index, _)| twist.is_observable(*index)).map(|(_, name)| name).collect();
        assert_eq!(observable.join(" "), expected, "{name} {changes}");
    }
}

#[test]
fn odometry_at_imu_rate_follows_the_truth_from_a_late_state() {
    let walk = simulate("handheld", "length=20 imu.mount=[0.2,0.1,0,180,0,30]", 25);
    let (steps, _) = estimate(walk.events(), "");
    let mut states = steps.iter().map(|step| &step.odometry).peekable();
    let mut stage = Preintegration::new(&config(""));
    let (mut anchor, mut count) = (None, 0);
    for event in walk.events() {
        match &event.input {
            Input::Transforms(transforms) => stage.push_transforms(transforms),
            Input::Radar(radar) => stage.push_scan(0, radar.stamp, 0.0, "base_link"),
            Input::Imu(sample) => {
                if let Some(state) = states.next_if(|state| sample.stamp.seconds_since(state.stamp) > 0.06) {
                    stage.push_odometry(state.clone());
                    anchor = Some(state);
                }
                if let Some((fast, anchor)) = stage.push_imu(sample).zip(anchor) {
                    let true_step = walk.true_pose(anchor.stamp).inverse() * walk.true_pose(sample.stamp);
                    let error = true_step.inverse() * anchor.odom_from_base.inverse() * fast.odom_from_base;
                    assert!(error.translation.vector.norm() < 0.015 && error.rotation.angle() < 2e-3, "{error}");
                    assert!((fast.twist.value - walk.true_twist(sample.stamp)).amax() < 0.1);
                    count += 1;
                }
                while stage.pop().is_some() {}
            }
        }
    }
    assert!(f64::from(count) > 98.0 * walk.duration_s());
}
