//! `fogline check` on clean recordings, and on faults that were put in.

use fogline::Input;
use fogline_core::input::{PackedCloud, RadarData};
use fogline_core::{Rotation, Vec3};

use crate::faults::*;
use crate::support::*;

type Case = (&'static str, Vec<Fault>);

/// Each case names exactly its faults, and with the written file drifts as the clean drive does. A run without it warns.
fn assert_mended(drive: &Drive, cases: Vec<Case>, slack_percent: f64) {
    let clean = write_bag(drive.with(&[]));
    let (score, warnings) = drive.run(clean.path(), &[]);
    assert!(check(clean.path(), &[]).faults().is_empty() && !warnings.contains("fogline check"), "{warnings}");
    let (clean_drift, mut failures) = (score.drift_percent.unwrap(), Vec::new());
    for (number, (expected, faults)) in cases.into_iter().enumerate() {
        let bag = write_bag(drive.with(&faults));
        let checked = check(bag.path(), &[]);
        let drift = drive.run(bag.path(), &[&checked.flag()]).0.drift_percent.unwrap();
        let is_silent = run(bag.path(), &["--no-loops"]).1.stderr.is_empty();
        println!("case {number}, {expected}: drift {drift:.2} % against {clean_drift:.2} %");
        if checked.faults() != expected || drift > 1.2 * clean_drift + slack_percent || is_silent {
            failures.push(format!(
                "case {number}, {expected}: drift {drift:.2} %, silent {is_silent}, {}",
                checked.report["findings"]
            ));
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

fn in_g() -> Fault {
    imu(|sample| sample.accel /= 9.80665)
}

fn in_degrees() -> Fault {
    imu(|sample| sample.gyro = sample.gyro.map(f64::to_degrees))
}

fn forward_right_down() -> Fault {
    imu_axes(|own| Vec3::new(own.x, -own.y, -own.z))
}

/// The faults that any rig with an IMU may have.
fn common_cases() -> Vec<Case> {
    vec![
        ("doppler_sign", vec![doppler("", |rate| -rate)]),
        ("doppler_unit", vec![doppler("", |rate| 3.6 * rate)]),
        ("accel_unit", vec![in_g()]),
        ("gyro_unit", vec![in_degrees()]),
        ("imu_axes", vec![forward_right_down()]),
        ("imu_axes", vec![imu_axes(|own| Vec3::new(own.y, own.x, own.z))]),
        ("imu_axes", vec![imu(|sample| sample.gyro = -sample.gyro)]),
        ("time_offset", vec![late("", -0.15)]),
        (
            "accel_unit doppler_sign gyro_unit imu_axes time_offset",
            vec![doppler("", |rate| -rate), in_g(), in_degrees(), forward_right_down(), late("", 0.2)],
        ),
    ]
}

#[test]
fn faults_of_a_car_with_a_4d_radar_are_named_and_mended() {
    let mut cases = common_cases();
    cases.extend::<[Case; 9]>([
        ("doppler_sign doppler_unit", vec![doppler("", |rate| -1000.0 * rate)]),
        ("doppler_wraps", vec![doppler("", |rate| (rate + 5.0).rem_euclid(10.0) - 5.0)]),
        ("radar_axes", vec![points("", |[x, y, z, rate, rcs]| [x, -y, z, rate, rcs])]),
        ("radar_axes", vec![points("", |[x, y, z, rate, rcs]| [-y, x, z, rate, rcs])]),
        ("radar_mount", vec![turned("radar", Vec3::z() * 10.0)]),
        ("radar_mount", vec![turned("radar", Vec3::y() * 12.0)]),
        ("imu_mount", vec![turned("imu", Vec3::z() * 25.0)]),
        ("two_clocks", vec![late("", 1.3)]),
        (
            "imu_axes radar_mount time_offset",
            vec![forward_right_down(), turned("radar", Vec3::z() * -8.0), late("", 0.08)],
        ),
    ]);
    assert_mended(&Drive::simulated(&simulate("demo", "length=400", 51)), cases, 0.05);
}

#[test]
fn faults_of_a_hand_held_rig_are_named_and_mended() {
    let mut cases = common_cases();
    cases.push(("no_mount", vec![dropped(|event| event.topic == "/tf_static")]));
    assert_mended(&Drive::simulated(&simulate("handheld", "length=60", 52)), cases, 0.1);
}

#[test]
fn faults_of_one_radar_among_several_are_named_and_mended() {
    let cases: Vec<Case> = vec![
        ("doppler_sign", vec![doppler("radar_3", |rate| -rate)]),
        ("radar_mount", vec![turned("radar_2", Vec3::z() * 4.0)]),
        ("radar_mount", vec![turned("radar_4", Vec3::z() * -120.0), turned("radar_1", Vec3::z() * 6.0)]),
        ("radar_axes", vec![points("", |[x, y, z, rate, rcs]| [x, -y, z, rate, rcs])]),
        ("time_offset", vec![late("radar_1", 0.12)]),
    ];
    assert_mended(&Drive::simulated(&simulate("town-2d", "length=300 block_size=80", 53)), cases, 0.05);
}

#[test]
fn faults_put_into_real_drives_are_named_and_mended() {
    for name in ["nuscenes-0061", "nuscenes-0916"] {
        let Some(drive) = Drive::real(name) else { return };
        let mut cases = common_cases();
        cases.push((
            "doppler_sign radar_mount",
            vec![doppler("", |rate| -rate), turned("radar_back_left", Vec3::z() * 5.0)],
        ));
        assert_mended(&drive, cases, 0.0);
    }
}

#[test]
fn an_offset_and_a_yaw_that_were_put_in_are_found() {
    let simulated = Some((Drive::simulated(&simulate("town-2d", "length=300 block_size=80", 54)), "radar_2"));
    let real = ["0061", "0655", "0757", "0916", "1077"]
        .map(|scene| Some((Drive::real(&format!("nuscenes-{scene}"))?, "radar_back_right")));
    for (drive, frame) in simulated.into_iter().chain(real.into_iter().flatten()) {
        // A real car's IMU lags by itself, so the offset is what the fault adds.
        let [clean, spoilt] = [vec![], vec![late("", -0.09), turned(frame, Vec3::z() * 6.0)]]
            .map(|faults| check(write_bag(drive.with(&faults)).path(), &[]));
        let value = |own: &Checked, name, of| own.calibrated(name, of)["value"].as_f64().unwrap();
        let own_lag_ms = value(&clean, "time_offset_against_imu", "");
        assert_eq!([clean.faults(), spoilt.faults()], ["", "radar_mount time_offset"]);
        at_most(
            &format!("offset beyond its own {own_lag_ms:.0} ms"),
            (1e3 * spoilt.config().radar.time_offset - own_lag_ms - 90.0).abs(),
            // The target is 10; docs/benchmarks.md names the one drive that misses it.
            if frame == "radar_2" { 10.0 } else { 13.0 },
        );
        at_most("yaw", (value(&spoilt, "yaw", frame) + 6.0).abs(), 0.5);
    }
}

#[test]
fn compensated_doppler_is_named_and_a_raw_field_is_found() {
    let simulation = simulate("town", "length=200", 55);
    let (drive, mount) = (Drive::simulated(&simulation), Vec3::new(3.6, 0.0, 0.6));
    for names in [&["x", "y", "z", "doppler"][..], &["x", "y", "z", "doppler", "v_raw"]] {
        let mut events = drive.with(&[]);
        for radar in events
            .iter_mut()
            .filter_map(|event| if let Input::Radar(radar) = &mut event.input { Some(radar) } else { None })
        {
            let twist = simulation.true_twist(radar.stamp);
            let velocity = twist.xyz() + twist.fixed_rows::<3>(3).cross(&mount);
            let fields = |[x, y, z, rate, _]: [f64; 5]| {
                [x, y, z, rate + Vec3::new(x, y, z).normalize().dot(&velocity), rate].into_iter().take(names.len())
            };
            radar.data = RadarData::Cloud(PackedCloud::of_f32(names, points_of(radar).into_iter().flat_map(fields)));
        }
        let bag = write_bag(events);
        let checked = check(bag.path(), &[]);
        assert_eq!(
            (checked.faults(), checked.config().radar.doppler_field == "v_raw"),
            ("doppler_compensated".into(), names.len() == 5)
        );
        let warnings = run(bag.path(), &[]).1.stderr;
        assert!(warnings.contains("compensated"), "{warnings}");
    }
}

#[test]
fn forward_speed_over_the_cosine_as_an_ars408_driver_gives_it_is_named_and_mended() {
    let drive = Drive::simulated(&simulate("town", "length=100 block_size=200 radar.measures_elevation=false", 57));
    let fault = points("", |[x, y, z, rate, rcs]| [x, y, z, rate * (x * x + y * y) / (x * x), rcs]);
    let bag = write_bag(drive.with(&[fault]));
    let checked = check(bag.path(), &[]);
    assert_eq!(checked.faults(), "doppler_over_cosine");
    at_most("ATE", drive.run(bag.path(), &[&checked.flag()]).0.ate_m, 0.3);
    assert!(run(bag.path(), &[]).1.stderr.contains("radar.doppler_over_cosine"));
}

#[test]
fn gaps_and_repeated_stamps_are_named() {
    let drive = Drive::simulated(&simulate("demo", "length=250", 56));
    let is_in_gap = |event: &fogline_sim::Event| (8.0..10.0).contains(&event.stamp.seconds_since(fogline_sim::START));
    for topic in ["/imu", "/radar/points"] {
        let checked =
            check(write_bag(drive.with(&[dropped(move |event| event.topic == topic && is_in_gap(event))])).path(), &[]);
        assert!(
            checked.faults() == "gap" && checked.report["findings"][0]["evidence"].as_str().unwrap().contains(topic)
        );
    }
    let bag = write_bag(drive.with(&[scans("", |radar| radar.stamp.0 -= radar.stamp.0 % 1_000_000_000)]));
    let checked = check(bag.path(), &[]);
    assert_eq!(checked.faults(), "repeated_stamps");
    at_most("ATE", drive.run(bag.path(), &[&checked.flag()]).0.ate_m, 0.3);
}

#[test]
fn it_says_what_the_motion_cannot_reveal() {
    let checked = check(write_bag(swerve("town", |_| 10.0, 0.0).events()).path(), &[]);
    assert!(checked.faults().is_empty() && checked.codes("note") == ["unrevealed"]);
    for (name, is_revealed) in
        [("time_offset_against_imu", false), ("roll_against_imu", false), ("doppler_sign_and_scale", true)]
    {
        assert_eq!(checked.calibrated(name, "")["revealed"], is_revealed, "{name}");
    }
}

#[test]
fn the_clean_recordings_raise_no_alarm() {
    assert_eq!(check(&repository().join("bags/street"), &[]).faults(), "");
    for name in [
        "ntu-eagle",
        "radarscenes-108",
        "oxford-tiny",
        "radiate-foggy",
        "mulran-frames",
        "boreas-frames",
        "bags/ros2-sqlite-v5-ars548",
    ] {
        let Some(folder) = real(name) else { return };
        assert_eq!(check(&folder, &[]).faults(), "", "{name}");
        assert!(!run(&folder, &["--no-loops"]).1.ok().stderr.contains("fogline check"), "{name}");
    }
}

#[test]
fn every_bag_of_the_ros_tools_is_listed_as_expected() {
    let Some(folder) = real("bags") else { return };
    let expected = json(&text(&folder, "expected.json"));
    assert_eq!(expected.as_object().unwrap().len(), 16);
    for (name, known) in expected.as_object().unwrap() {
        let mut topics = check(&folder.join(known["path"].as_str().unwrap()), &[]).report["topics"].take();
        topics
            .as_object_mut()
            .unwrap()
            .values_mut()
            .for_each(|own| own.as_object_mut().unwrap().retain(|key, _| key == "type" || key == "count"));
        assert_eq!(topics, known["topics"], "{name}");
    }
}

#[test]
fn the_real_ti_walk_closes_with_the_shipped_file_and_with_the_mount_that_is_found() {
    let Some(folder) = real("rio-ti-demo") else { return };
    let (shipped, checked) =
        (format!("--config={}", repository().join("config/ti-rio-demo.yaml").display()), check(&folder, &[]));
    assert_eq!([checked.faults(), check(&folder, &[&shipped]).faults()], ["no_mount", ""]);
    for flag in [shipped, checked.flag()] {
        let (out, outcome) = run(&folder, &[&flag, "--no-loops"]);
        assert!(!outcome.ok().stderr.contains("fogline check"));
        let poses = fogline::Trajectory::read(&out.path().join("odometry.tum")).unwrap().poses;
        let end = poses[411].translation.vector - poses[0].translation.vector;
        at_most("horizontally", end.xy().norm(), 0.3);
        at_most("vertically", end.z.abs(), 0.7);
    }
    // The radar's elevations are tilted against the published mount; docs/benchmarks.md has the evidence.
    let [roll, pitch, yaw] = [-179.61f64, 9.095, -45.651].map(f64::to_radians);
    let found = checked.config().mounts["radar"].pose().rotation;
    at_most(
        "degrees from the published mount",
        found.angle_to(&Rotation::from_euler_angles(roll, pitch, yaw)).to_degrees(),
        8.0,
    );
    assert!(checked.calibrated("doppler_sign_and_scale", "")["value"].as_f64().unwrap() > 0.0);
}

#[test]
fn a_failure_still_gives_topics_and_findings_and_names_stay_text() {
    let checked = check("/no/such/bag".as_ref(), &[]);
    assert!(checked.report["topics"] == json("{}") && checked.faults() == "unusable");

    let name = "/a: [b]\n  ros__parameters: {frames.base: x} # \"é\u{2028}c: d";
    let drive = Drive::simulated(&simulate("town-2d", "length=100", 57));
    let rename: Fault = Box::new(move |event| event.topic = event.topic.replace("/radar_3/points", name));
    let own = check(write_bag(drive.with(&[doppler("radar_3", |rate| -rate), rename])).path(), &[]).config();
    assert_eq!((own.radar_on(name).doppler_scale, own.radar.doppler_scale, own.frames.base.as_str()), (-1.0, 1.0, ""));
}
