//! Each mistake gets its cause, what was found and the fix; each blemish is skipped and counted.

use fogline::{Input, Trajectory};
use fogline_core::input::{PackedCloud, RadarData};
use fogline_sim::Event;
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

use crate::support::*;

fn short(name: &str) -> Vec<Event> {
    simulate(name, "length=40", 5).events().collect()
}

/// Changes each cloud, which is given with its number.
fn with_clouds(mut events: Vec<Event>, mut change: impl FnMut(usize, &mut PackedCloud)) -> Vec<Event> {
    let clouds = events.iter_mut().filter_map(|event| match &mut event.input {
        Input::Radar(radar) => {
            if let RadarData::Cloud(cloud) = &mut radar.data {
                Some(cloud)
            } else {
                None
            }
        }
        _ => None,
    });
    clouds.enumerate().for_each(|(number, cloud)| change(number, cloud));
    events
}

#[test]
fn a_missing_path_or_a_file_that_is_no_bag() {
    let folder = tempfile::tempdir().unwrap();
    let notes = folder.path().join("notes.txt");
    run(&notes, &[]).1.fails_with(&["notes.txt", "No such file", "Give a ROS 2 bag"]);
    std::fs::write(&notes, "shopping list").unwrap();
    run(&notes, &[]).1.fails_with(&["notes.txt", "not a bag", "shopping", ".mcap"]);
    run(folder.path(), &[]).1.fails_with(&["is not a bag", "holds notes.txt"]);
}

#[test]
fn a_bag_without_radar() {
    let bag = write_bag(short("town").into_iter().filter(|event| event.labels.is_empty()));
    run(bag.path(), &[]).1.fails_with(&["has no radar", "/imu: sensor_msgs/msg/Imu", "PointCloud2"]);
}

#[test]
fn a_cloud_without_a_doppler_field() {
    let bag = write_bag(with_clouds(short("town"), |_, cloud| cloud.fields[3].name = "speed".into()));
    run(bag.path(), &[]).1.fails_with(&[
        "/radar/points",
        "no Doppler field",
        "x, y, z, speed, rcs",
        "radar.doppler_field",
    ]);
    run(bag.path(), &["--set", "radar.doppler_field=speed"]).1.ok();
}

#[test]
fn a_lidar_beside_the_radar_is_left_out() {
    let mut lidar = with_clouds(short("town"), |_, cloud| cloud.fields[3].name = "ring".into());
    lidar.retain(|event| !event.labels.is_empty());
    lidar.iter_mut().for_each(|event| event.topic = "/lidar".into());
    let (out, _) = run(write_bag(short("town").into_iter().chain(lidar)).path(), &[]);
    assert_eq!(json(&text(out, "summary.json"))["radar_topics"], json(r#"["/radar/points"]"#));
}

#[test]
fn several_radars_without_mounts() {
    let bag = write_bag(short("town-2d").into_iter().skip(1));
    run(bag.path(), &[]).1.fails_with(&[
        "no mount",
        "several radars",
        "Known transforms: none",
        "/tf_static",
        "mounts.radar_",
    ]);
    run(bag.path(), &["--set", "radar.topics=/radar_2/points"]).1.ok();

    let mut nameless = short("town-2d");
    nameless.iter_mut().for_each(|event| {
        if let Input::Radar(radar) = &mut event.input {
            radar.frame.clear()
        }
    });
    run(write_bag(nameless).path(), &[]).1.fails_with(&["both use the frame", "mounts.NAME.topic"]);
}

#[test]
fn settings_that_cannot_be_met() {
    let bag = write_bag(short("town"));
    let set = |assignment, words: &[&str]| run(bag.path(), &["--no-imu", "--set", assignment]).1.fails_with(words);
    set("registration.metod=auto", &["unknown key", "'registration.method'"]);
    set("registration.method=vgc_rio", &["needs an IMU", "doppler_icp"]);
    set("radar.topics=/sonar", &["/sonar", "/radar/points"]);
    set("frames.base=chassis", &["chassis", "base_link → radar"]);
    set("radar.min_range=200", &["no scan", "radar.min_range"]);
    fogline(&[&"simulate", &"city", &"--out", &bag.path()]).fails_with(&["city", "town, town-2d"]);
}

#[test]
fn empty_scans_nan_points_and_broken_messages_are_skipped_and_counted() {
    let bag = write_bag(with_clouds(short("town"), |number, cloud| match number {
        0 | 7 | 8 => *cloud = PackedCloud::default(),
        10 => cloud.data[..4].copy_from_slice(&f32::NAN.to_le_bytes()),
        11 => cloud.data[12..16].copy_from_slice(&f32::INFINITY.to_le_bytes()),
        12 => cloud.data.truncate(50),
        _ => {}
    }));
    let (out, outcome) = run(bag.path(), &[]);
    let (stderr, summary) = (outcome.ok().stderr, text(&out, "summary.json"));
    for expected in ["3 empty scans", "2 points with a NaN", "1 unreadable messages"] {
        assert!(stderr.contains(expected) && summary.contains(expected), "{expected} in {stderr}");
    }
    let scans = short("town").iter().filter(|event| !event.labels.is_empty()).count();
    assert_eq!(Trajectory::read(&out.path().join("odometry.tum")).unwrap().poses.len(), scans - 4);
}

#[test]
fn what_was_computed_before_an_error_is_kept() {
    let bag = write_bag(with_clouds(short("town"), |number, cloud| {
        if number == 30 {
            cloud.fields.truncate(3)
        }
    }));
    let (out, outcome) = run(bag.path(), &[]);
    outcome.fails_with(&["stopped early", "no Doppler field"]);
    assert!(text(&out, "odometry.tum").lines().count() == 30 && text(&out, "report.html").contains("ended early"));
}

#[test]
fn names_stay_text_in_the_report() {
    let mut events = short("town");
    events.iter_mut().filter(|event| !event.labels.is_empty()).for_each(|event| event.topic = "/<script>".into());
    let report = text(run(write_bag(events).path(), &[]).0, "report.html");
    assert!(report.contains("/&lt;script&gt;") && !report.contains("/<script"));
}

#[test]
fn nonsense_from_the_sensors_never_gives_a_nan_pose() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(6);
    for round in 0..40 {
        let mut events = with_clouds(short(["town", "town-2d"][round % 2]), |_, cloud| match rng.random_range(0..6) {
            0 => cloud.width = rng.random_range(0..4),
            1 => cloud.data.iter_mut().step_by(7).for_each(|byte| *byte = rng.random()),
            2 => cloud.data = cloud.data.iter().take(20).cycle().take(cloud.data.len()).copied().collect(),
            _ => {}
        });
        let jump_s = [0.0, 1e-9, -3.0, 1e3, 1e8][round % 5];
        for event in events.iter_mut().skip(200) {
            match &mut event.input {
                Input::Radar(radar) => radar.stamp = radar.stamp.plus_seconds(jump_s),
                Input::Imu(sample) if round % 3 == 0 => {
                    (sample.gyro, sample.accel) = (sample.accel * 50.0, sample.gyro * 0.0)
                }
                Input::Imu(sample) => sample.stamp = sample.stamp.plus_seconds(jump_s),
                Input::Transforms(_) => {}
            }
        }
        let (steps, _) = estimate(events, ["imu.enabled=true", "imu.enabled=false"][round / 20]);
        assert!(steps.len() > 5);
        for step in steps {
            let (odometry, twist) = (step.odometry, step.scan.twist);
            let matrices = [odometry.pose_covariance, odometry.twist.covariance, twist.covariance];
            assert!(fogline_core::lie::is_finite(&odometry.odom_from_base), "round {round}");
            assert!(matrices.iter().flatten().chain(&twist.value).all(|value| value.is_finite()), "round {round}");
        }
    }
}
