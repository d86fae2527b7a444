//! Set-ups that defeat other packages. Each runs, or has its cause named.

use fogline::{Input, Trajectory};
use fogline_core::input::RadarData;
use fogline_core::{Pose, Stamp, Vec3, lie};
use fogline_sim::{Event, Recorded, START, Scenario, Simulation};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

use crate::faults::*;
use crate::support::*;

fn walk() -> Drive {
    Drive::simulated(&simulate("room", "length=35", 61))
}

/// Scans are recorded 50 to 120 ms after they were made.
fn delayed() -> Fault {
    Box::new(|event| {
        if event.topic.contains("radar") {
            event.stamp = event
                .stamp
                .plus_seconds(Xoshiro256PlusPlus::seed_from_u64(event.stamp.0 as u64).random_range(0.05..0.12));
        }
    })
}

#[track_caller]
fn assert_mended(drive: &Drive, faults: &[Fault], expected: &str, most_ate_m: f64) -> Checked {
    let bag = write_bag(drive.with(faults));
    let checked = check(bag.path(), &[]);
    assert_eq!(checked.faults(), expected, "{}", checked.report["findings"]);
    at_most(expected, drive.run(bag.path(), &[&checked.flag()]).0.ate_m, most_ate_m);
    checked
}

#[test]
fn zero_stamps_and_no_trigger() {
    let (drive, faults) = (walk(), [delayed(), scans("", |radar| radar.stamp = Stamp(0))]);
    let warnings = drive.run(write_bag(drive.with(&faults)).path(), &[]).1;
    assert!(warnings.contains("zero or stand still") && warnings.contains("time offset"), "{warnings}");
    assert_mended(&drive, &faults, "stamp_jitter time_offset zero_stamps", 0.1);
}

#[test]
fn stamps_made_on_arrival_50_to_120_ms_late() {
    let on_arrival: Fault = Box::new(|event| {
        if let Input::Radar(radar) = &mut event.input {
            radar.stamp = event.stamp;
        }
    });
    let radar = assert_mended(&walk(), &[delayed(), on_arrival], "stamp_jitter time_offset", 0.1).config().radar;
    assert!((radar.period.unwrap() - 0.1).abs() < 1e-4 && (radar.time_offset + 0.055).abs() < 0.01, "{radar:?}");
}

#[test]
fn the_radar_on_uptime_and_the_imu_on_unix_time_or_the_other_way_round() {
    let (drive, uptime_s) = (walk(), 812.3 - START.seconds_since(Stamp(0)));
    let warnings = run(write_bag(drive.with(&[late("", uptime_s)])).path(), &[]).1.ok().stderr;
    assert!(warnings.contains("two clocks"), "{warnings}");
    let slow_link: Fault =
        Box::new(|event| event.stamp = event.stamp.plus_seconds(if event.topic == "/imu" { 0.0 } else { 0.07 }));
    let offset_s = assert_mended(&drive, &[late("", uptime_s), slow_link], "time_offset two_clocks", 0.1)
        .config()
        .radar
        .time_offset;
    at_most("offset", (offset_s + uptime_s).abs(), 0.01);
    let bag = write_bag(drive.with(&[imu(move |sample| sample.stamp = sample.stamp.plus_seconds(uptime_s))]));
    let checked = check(bag.path(), &[]);
    assert!(checked.faults().contains("two_clocks") && drive.run(bag.path(), &[&checked.flag()]).0.ate_m < 0.1);
}

/// As Navtech's driver publishes it: a row for each azimuth and no metadata.
fn bare_images() -> Fault {
    scans("", |radar| {
        let RadarData::Image(image) = &mut radar.data else { return };
        image.data = image.data.chunks(image.step as usize).flat_map(|row| &row[11..]).copied().collect();
        (image.width, image.step) = (image.width - 11, image.step - 11);
    })
}

#[test]
fn a_sweep_stamped_at_its_start_middle_or_end() {
    let drive = Drive::simulated(&simulate("town-spinning", "length=150 block_size=50", 62));
    for (stamp_at, expected) in [(0.0, "sweep_stamp"), (0.5, ""), (1.0, "sweep_stamp")] {
        let checked = assert_mended(&drive, &[bare_images(), late("", 0.25 * (stamp_at - 0.5))], expected, 0.2);
        assert_eq!(checked.config().spinning.stamp_at, stamp_at);
    }
    // Rows with their own times need no setting.
    assert_mended(&drive, &[late("", 0.125)], "", 0.2);
}

#[test]
fn polar_images_alone_with_every_second_one_blank_or_with_range_along_the_rows() {
    let drive = Drive::simulated(&simulate("town-spinning", "length=100 spinning.plain_image=true", 63));
    let blank = scans("", |radar| match &mut radar.data {
        RadarData::Image(image) if (radar.stamp.seconds_since(START) * 4.0) as u32 % 2 == 1 => image.data.fill(0),
        _ => {}
    });
    let range_rows = scans("", |radar| {
        let RadarData::Image(image) = &mut radar.data else { return };
        let (height, width) = (image.height as usize, image.width as usize);
        image.data = (0..width * height).map(|k| image.data[k % height * width + k / height]).collect();
        (image.height, image.width, image.step) = (image.width, image.height, image.height);
    });
    for (fault, note) in [(blank, "blank_images"), (range_rows, "range_rows")] {
        let bag = write_bag(drive.with(&[dropped(|event| event.topic != "/radar/polar"), bare_images(), fault]));
        assert!(check(bag.path(), &[]).report["findings"].to_string().contains("spinning.range_resolution"));
        let resolution = "--set=spinning.range_resolution=0.0596";
        let checked = check(bag.path(), &[resolution]);
        assert!(checked.faults().is_empty() && checked.codes("note").contains(&note), "{}", checked.report["findings"]);
        at_most(note, drive.run(bag.path(), &[resolution]).0.ate_m, 0.5);
    }
}

#[test]
fn a_creep_of_half_a_doppler_step_is_not_rest_and_rest_is_no_creep() {
    for (name, noise, speed) in [
        ("room", 0.0, 0.03),
        ("room", 0.015, 0.03),
        ("room", 0.05, 0.03),
        ("town", 0.0, 0.03),
        ("room", 0.0, 0.0),
        ("town", 0.015, 0.0),
    ] {
        let mut scenario = Scenario::named(name).unwrap();
        (scenario.radar.doppler_step, scenario.radar.doppler_noise, scenario.max_duration) = (0.06, noise, 60.0);
        // The scenery is built along the whole way, of which only the slow start is recorded.
        let pose = |seconds: f64| {
            (
                START.plus_seconds(seconds),
                Pose::translation(speed * seconds + 0.05 * (seconds - 62.0).max(0.0).powi(2), 0.0, 0.0),
            )
        };
        let recorded = Recorded {
            trajectory: Some((0..if name == "room" { 700 } else { 1100 }).map(|k| pose(0.1 * f64::from(k))).collect()),
            imu: None,
        };
        let simulation = Simulation::new(scenario, recorded, 64).unwrap();
        for method in ["imu.enabled=true", "imu.enabled=false"] {
            let driven_m = estimate(simulation.events(), method).0.pop().unwrap().odometry.odom_from_base.translation.x;
            println!("{name}, noise {noise}, {method}: {driven_m:.3} m of {:.1} m", 60.0 * speed);
            assert!((driven_m - 60.0 * speed).abs() < 0.05 + 11.0 * speed);
        }
    }
}

#[test]
fn two_topics_of_one_radar_and_tracked_objects_beside_detections() {
    let drive = Drive::simulated(&simulate("town", "length=100", 65));
    let expected = text(run(write_bag(drive.with(&[])).path(), &[]).0, "odometry.tum");
    let sparser = || {
        scans("", |radar| {
            if let RadarData::Cloud(cloud) = &mut radar.data {
                cloud.width /= 2
            }
        })
    };
    for (topic, faults) in [
        ("/a/scan_raw", vec![sparser(), late("", 0.003)]),
        ("/radar/objects", vec![doppler("", |_| 0.0), late("", 0.02)]),
    ] {
        let copies = drive
            .with(&faults)
            .into_iter()
            .filter(|event| event.topic == "/radar/points")
            .map(|event| Event { topic: topic.into(), ..event });
        let bag = write_bag(drive.with(&[]).into_iter().chain(copies));
        let (out, outcome) = run(bag.path(), &[]);
        assert!(outcome.ok().stderr.contains(&format!("{topic} is left out")) && text(out, "odometry.tum") == expected);
        assert_eq!(check(bag.path(), &[]).config().radar.topics, ["/radar/points"]);
    }
}

#[test]
fn truth_at_100_hz_on_other_stamps_and_in_another_frame() {
    let (simulation, folder) = (simulate("demo", "length=400", 66), tempfile::tempdir().unwrap());
    let write = |name: &str, rate: f64, change: &dyn Fn(Pose) -> Pose| {
        let (mut lines, path) = (Vec::new(), folder.path().join(name));
        for stamp in (0..(50.0 * rate) as i32).map(|k| START.plus_seconds((f64::from(k) + 0.37) / rate)) {
            fogline_io::trajectory::write_tum_line(&mut lines, stamp, &change(simulation.true_pose(stamp))).unwrap();
        }
        std::fs::write(&path, lines).unwrap();
        assert!(Trajectory::read(&path).is_ok());
        path
    };
    let (own, elsewhere) = (write("own", 4.0, &|pose| pose), Pose::new(Vec3::new(5e5, 4e6, 80.0), Vec3::z() * 2.0));
    let camera = lie::pose(Vec3::zeros(), lie::exp(&Vec3::new(-1.209_199_6, 1.209_199_6, -1.209_199_6)));
    let score = |truth: &std::path::Path, flag: &str| {
        let outcome = fogline(&[&"eval", &own, &truth, &"--json", &flag]).ok();
        (json(&outcome.stdout)["drift_percent"].as_f64().unwrap(), outcome.stderr)
    };
    assert!(
        matches!(score(&write("utm", 100.0, &|pose| elsewhere * pose), "--planar"), (..0.001, warning) if warning.is_empty())
    );
    let turned = write("camera", 100.0, &|pose| camera.inverse() * pose * camera);
    assert!(score(&turned, "--planar").1.contains("turned by 120°"));
    at_most("drift", score(&turned, "--align-axes").0, 0.1);
}
