//! DRO on simulated sweeps.

use fogline::Input;
use fogline_core::input::RadarData;

use crate::support::*;

#[test]
fn a_town_with_a_gyro_and_without() {
    let town = simulate("town-spinning", "length=1500", 51);
    at_most("drift with a gyro", drift(&town, ""), 0.3);
    at_most("drift without", drift(&town, "imu.enabled=false"), 1.0);
}

#[test]
fn alternating_chirps_carry_it_through_a_smooth_tunnel() {
    let tunnel = simulate("tunnel", "length=500", 52);
    for method in WITH_AND_WITHOUT_IMU {
        let (steps, warnings) = estimate(tunnel.events(), method);
        let (first, last) = (&steps[0].odometry, &steps[steps.len() - 1].odometry);
        let driven = (tunnel.true_pose(first.stamp).inverse() * tunnel.true_pose(last.stamp)).translation.x;
        at_most("percent along the tunnel", 100.0 * (last.odom_from_base.translation.x / driven - 1.0).abs(), 1.0);
        assert!(warnings.iter().any(|warning| warning.contains("degenerate geometry")));
    }
}

#[test]
fn without_them_a_tunnel_is_reported_and_the_covariance_says_so() {
    let (steps, warnings) =
        estimate(simulate("tunnel", "length=100 traffic=0 spinning.alternating=false", 53).events(), "");
    assert!(warnings.iter().any(|warning| warning.contains("degenerate geometry")));
    let covariance = steps[steps.len() - 1].odometry.twist.covariance;
    assert!(covariance[(0, 0)] > 50.0 * covariance[(1, 1)], "{covariance}");
}

#[test]
fn starts_at_any_speed_with_no_hint() {
    for (seed, speed) in (60..).zip([2.0, 8.0, 14.0, 20.0, 26.0, 33.5, 33.5, 33.5]) {
        let changes =
            format!("speed={speed} length=120 block_size=900 max_duration=2 spinning.alternating={}", seed == 67);
        let drive = simulate("town-spinning", &changes, seed);
        for method in WITH_AND_WITHOUT_IMU {
            at_most(
                &format!("{changes} {method}"),
                score(&drive, &estimate(drive.events(), method).0, true).rpe_m,
                0.05,
            );
        }
    }
}

#[test]
fn a_standing_radar_does_not_drift_and_learns_the_gyro_bias() {
    let drive = simulate("town-spinning", "rest=8 length=30 imu.gyro_bias=0.004 imu.mount=[1,0,0.5,180,0,20]", 54);
    let (steps, _) = estimate(drive.events(), "");
    let rested = &steps[30].odometry;
    assert!(rested.odom_from_base.translation.vector.norm() < 0.02 && rested.odom_from_base.rotation.angle() < 1e-3);
    assert!((0.0025..0.0055).contains(&rested.imu_bias.unwrap().z.abs()));
    at_most("ATE", score(&drive, &steps, true).ate_first_pose_m, 0.1);
}

#[test]
fn a_gap_of_two_seconds_in_a_bend_is_bridged_and_reported() {
    let drive = simulate("town-spinning", "length=150 block_size=50", 55);
    let turn = |seconds: f64| drive.true_twist(drive.start().plus_seconds(seconds))[5].abs();
    let bend_s = (30..100).map(|k| 0.1 * f64::from(k)).find(|seconds| turn(*seconds) > 0.2).unwrap();
    for method in WITH_AND_WITHOUT_IMU {
        let is_lost = |seconds: f64| (bend_s - 1.5..bend_s + 0.5).contains(&seconds);
        let events = drive
            .events()
            .filter(|e| !(matches!(e.input, Input::Radar(_)) && is_lost(e.stamp.seconds_since(drive.start()))));
        let (steps, warnings) = estimate(events, method);
        assert!(warnings.iter().any(|warning| warning.starts_with("1 gaps")), "{warnings:?}");
        at_most(method, score(&drive, &steps, true).ate_first_pose_m, 0.4);
    }
}

#[test]
fn a_turn_that_tyres_cannot_hold_is_registered_again_and_reported() {
    let drive = swerve("town-spinning", |_| 30.0, 0.38);
    let (steps, warnings) = estimate(drive.events(), "imu.enabled=false");
    assert!(warnings.iter().any(|warning| warning.contains("robust weights")), "{warnings:?}");
    at_most("ATE", score(&drive, &steps, true).ate_first_pose_m, 1.0);
}

#[test]
fn a_plain_image_needs_its_resolution_and_then_gives_the_same() {
    let [own, plain] = [false, true].map(|plain| {
        write_bag(simulate("town-spinning", &format!("length=20 spinning.plain_image={plain}"), 57).events())
    });
    run(plain.path(), &[]).1.fails_with(&["/radar/polar", "1680 bins", "spinning.range_resolution"]);
    run(own.path(), &["--set", "registration.method=doppler_icp"]).1.fails_with(&["another kind of radar"]);
    let told = run(plain.path(), &["--set", "spinning.range_resolution=0.0596", "--threads", "1"]).0;
    assert!(text(&told, "odometry.tum") == text(run(own.path(), &["--threads", "2"]).0, "odometry.tum"));
    assert!(
        text(&told, "report.html").contains("data:image/png") && json(&text(&told, "summary.json"))["method"] == "dro"
    );
}

#[test]
fn every_setting_changes_the_result() {
    let drive = simulate("town-spinning", "length=12", 58);
    let end = |changes: &str, has_metadata: bool| {
        let mut events: Vec<_> = drive.events().collect();
        for event in events.iter_mut().filter(|_| !has_metadata) {
            if let Input::Radar(fogline_core::input::RadarInput { data: RadarData::Image(image), .. }) =
                &mut event.input
            {
                image.data.drain(..11);
                image.width -= 11;
            }
        }
        estimate(events, changes).0.pop().map(|step| (step.odometry.stamp, step.odometry.odom_from_base))
    };
    let spinning = "range_resolution=0.06 range_offset=0.3 doppler_beta=0 min_range=9 max_range=50 clockwise=false layout=range_rows";
    for change in spinning
        .split(' ')
        .map(|change| format!("spinning.{change}"))
        .chain(["dro.cell_size=0.2".into(), "dro.blend=0.6".into()])
    {
        assert_ne!(end("", true), end(&change, true), "{change}");
    }
    for change in ["spinning.sweep_time=0.2", "spinning.stamp_at=1"] {
        assert_ne!(end("", false), end(change, false), "{change}");
    }
}
