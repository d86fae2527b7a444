//! Both registration methods, on simulated drives.

use fogline::{Input, Step};
use fogline_core::{Vec3, lie};

use crate::support::*;

#[test]
fn a_town_with_one_4d_radar() {
    let town = simulate("town", "", 11);
    at_most("drift with the IMU", drift(&town, ""), 0.6);
    at_most("drift without", drift(&town, "imu.enabled=false"), 2.0);
}

#[test]
fn a_shaken_hand_held_rig() {
    let walk = simulate("handheld", "length=70", 12);
    at_most("drift with the IMU", drift(&walk, ""), 0.8);
    at_most("drift without", drift(&walk, "imu.enabled=false"), 3.0);
}

#[test]
fn starts_at_rest_or_at_speed_with_the_imu_any_way_up() {
    for (seed, changes) in (0..).zip([
        "rest=3 imu.mount=[1,0,0.4,180,0,0]",
        "speed=30 block_size=900 imu.mount=[0,0,1,20,-90,35]",
        "imu.mount=[2,-0.5,0.4,90,10,180] imu.gyro_bias=0.01",
        "rest=3 imu.gyro_bias=0.04 imu.accel_bias=0.2",
    ]) {
        let drive = simulate("town", &format!("length=300 {changes}"), seed);
        at_most(changes, drift(&drive, ""), 1.0);
        at_most(changes, drift(&drive, "imu.enabled=false"), 1.5);
    }
}

#[test]
fn a_standing_vehicle_does_not_drift_in_passing_traffic() {
    for (name, method) in
        ["town", "town-2d"].into_iter().flat_map(|name| WITH_AND_WITHOUT_IMU.map(|method| (name, method)))
    {
        let (steps, _) = estimate(simulate(name, "rest=40 max_duration=40 length=50 traffic=60", 13).events(), method);
        let moved = |step: &Step| steps[0].odometry.odom_from_base.inverse() * step.odometry.odom_from_base;
        let worst = |size: &dyn Fn(&Step) -> f64| steps.iter().map(size).fold(0.0, f64::max);
        at_most(&format!("{name} {method}: metres"), worst(&|step| moved(step).translation.vector.norm()), 0.03);
        at_most(&format!("{name} {method}: degrees"), worst(&|step| moved(step).rotation.angle().to_degrees()), 0.5);
    }
}

#[test]
fn a_creeping_vehicle_is_not_taken_to_stand() {
    let creep = simulate("town", "speed=0.05 length=5 max_duration=30 traffic=0", 14);
    for method in WITH_AND_WITHOUT_IMU {
        let (steps, _) = estimate(creep.events(), method);
        at_most(method, score(&creep, &steps, true).ate_first_pose_m, 0.1);
    }
}

#[test]
fn with_2d_radars_height_roll_and_pitch_stay_bounded() {
    let drive = simulate("town-2d", "length=900", 15);
    for method in WITH_AND_WITHOUT_IMU {
        let (steps, _) = estimate(drive.events(), method);
        at_most(method, score(&drive, &steps, true).drift_percent.unwrap(), 0.6);
        for pose in steps.iter().map(|step| step.odometry.odom_from_base) {
            assert!(pose.translation.z.abs() < 1e-3 && (pose.rotation * Vec3::z()).angle(&Vec3::z()) < 0.1);
        }
    }
}

#[test]
fn small_mount_errors_among_several_radars_are_calibrated_away() {
    let drive = simulate("town-2d", "length=600", 16);
    let wrong = "mounts.radar_1.xyz=[3.6,0.7,0.5] mounts.radar_1.rpy_deg=[0,0,31] \
                 mounts.radar_3.xyz=[-0.8,0.7,0.5] mounts.radar_3.rpy_deg=[0,0,139] imu.enabled=false";
    let calibrated = drift(&drive, wrong);
    at_most("drift", calibrated, 0.5);
    assert!(drift(&drive, &format!("{wrong} registration.calibrate=false")) > 1.5 * calibrated);
}

#[test]
fn the_pose_goes_on_without_a_jump_when_the_imu_stops_and_returns() {
    let drive = simulate("town", "length=400", 17);
    let is_lost = |seconds: f64| (10.0..20.0).contains(&seconds);
    let events =
        drive.events().filter(|e| !(matches!(e.input, Input::Imu(_)) && is_lost(e.stamp.seconds_since(drive.start()))));
    let (steps, warnings) = estimate(events, "");
    assert!(warnings.iter().any(|warning| warning.contains("had no IMU data")));
    assert!(steps[150].odometry.imu_bias.is_none() && steps[250].odometry.imu_bias.is_some());
    for pair in steps.windows(2) {
        let [from, to] = [&pair[0].odometry, &pair[1].odometry];
        let true_step = drive.true_pose(from.stamp).inverse() * drive.true_pose(to.stamp);
        let error = true_step.inverse() * from.odom_from_base.inverse() * to.odom_from_base;
        assert!(
            error.translation.vector.norm() < 0.25 && lie::log(&error.rotation).norm() < 0.04,
            "{error} at {}",
            to.stamp
        );
    }
}

#[test]
fn a_swerve_and_an_emergency_stop() {
    let speed = |seconds: f64| (20.0 - 9.0 * (seconds - 4.0).max(0.0)).max(0.0);
    for (name, method) in ["town", "town-2d", "town-spinning"]
        .into_iter()
        .flat_map(|name| WITH_AND_WITHOUT_IMU.map(|method| (name, method)))
    {
        let drive = swerve(name, speed, 0.4);
        at_most(
            &format!("{name} {method}"),
            score(&drive, &estimate(drive.events(), method).0, true).ate_first_pose_m,
            0.6,
        );
    }
}

#[test]
fn every_setting_changes_the_result() {
    let drive = simulate("town", "length=60", 18);
    let end = |changes: &str| estimate(drive.events(), changes).0.pop().unwrap().odometry.odom_from_base;
    let changed = |(key, value): (String, serde_json::Value)| match value {
        serde_json::Value::Bool(flag) => Some(format!("{key}={}", !flag)),
        serde_json::Value::Number(number) if number.is_u64() => Some(format!("{key}={}", number.as_u64()? * 2 / 5)),
        serde_json::Value::Number(number) => Some(format!("{key}={}", number.as_f64()? * 0.3 + 0.002)),
        _ => None,
    };
    // Only the nodes publish TF, the watch only warns, and the simulated radar sees nothing as near as the least range.
    // The settings of spinning radars, loops and the map have tests of their own.
    let has_effect = |(key, _): &(String, _)| {
        !["frames.publish_", "doppler.watch", "radar.min_range", "spinning.", "dro.", "loops.", "map."]
            .iter()
            .any(|start| key.starts_with(start))
    };
    for change in fogline_io::config::fields(&config("")).into_iter().filter(has_effect).filter_map(changed) {
        let base = match change.split(['.', '=']).take(2).collect::<Vec<_>>()[..] {
            ["icp", _] => "imu.enabled=false",
            ["vgc", "non_key_points"] => "vgc.key_points_per_cell=3",
            ["imu", "accel_noise"] => "imu.accel_noise=0.1",
            _ => "",
        };
        assert_ne!(end(base), end(&format!("{base} {change}")), "{change}");
    }
}

#[test]
fn with_an_imu_it_comes_back_after_a_stop_at_which_traffic_hides_the_street() {
    // So long a route crowds all its traffic into the same few streets.
    let drive = simulate("town", "length=45000 starts_after=500 max_duration=60", 101);
    let (steps, warnings) = estimate(drive.events(), "");
    assert!(warnings.iter().any(|warning| warning.contains("followed traffic")), "{warnings:?}");
    for fogline::Step { odometry, .. } in &steps[steps.len() - 20..] {
        assert!((odometry.twist.linear() - drive.true_twist(odometry.stamp).xyz()).norm() < 0.5);
    }
}
