//! The drivers of the manual's table, each in its own layout, on one simulated drive.

use fogline::Input;
use fogline_core::Stamp;
use fogline_core::input::{RadarData, RadarInput};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

use crate::faults::*;
use crate::raw_bags::*;
use crate::support::*;

fn radar_scans(drive: &Drive) -> impl Iterator<Item = (u32, &RadarInput)> {
    (0..).zip(
        drive.events.iter().filter_map(|event| if let Input::Radar(radar) = &event.input { Some(radar) } else { None }),
    )
}

/// Each field is a name, with `:i8` or `:u8` if it is no f32. The Doppler has a * and the strength a +.
fn cloud(is_ros1: bool, layout: &str, seq: u32, stamp: Stamp, scan: &RadarInput) -> Fields {
    let (points, names) = (points_of(scan), Vec::from_iter(layout.split(' ')));
    let size = |name: &str| if name.contains(':') { 1 } else { 4 };
    let mut fields = Fields::header(is_ros1, seq, stamp, "map").count(1).count(points.len()).count(names.len());
    let mut offset = 0;
    for name in &names {
        let datatype = if name.ends_with(":i8") {
            1
        } else if name.ends_with(":u8") {
            2
        } else {
            7
        };
        fields = fields
            .text(name.split(':').next().unwrap().trim_matches(['*', '+']))
            .count(offset)
            .number([datatype])
            .count(1);
        offset += size(name);
    }
    let value = |point: &[f64; 5], name: &str| {
        let own = ["x", "y", "z", "*", "+"]
            .iter()
            .position(|mark| name == *mark || (name.starts_with(mark) && "*+".contains(mark)))
            .map_or(7.0, |k| point[k]);
        if size(name) == 1 { vec![own as i8 as u8] } else { (own as f32).to_le_bytes().to_vec() }
    };
    let data: Vec<u8> = points.iter().flat_map(|point| names.iter().flat_map(|name| value(point, name))).collect();
    fields.number([0]).count(offset).count(data.len()).blob(&data).number([1])
}

fn channels(names: [&str; 5], seq: u32, scan: &RadarInput) -> Fields {
    let points = points_of(scan);
    let fields = Fields::header(true, seq, scan.stamp, "radar")
        .count(points.len())
        .floats(points.iter().flat_map(|point| point[..3].to_vec()));
    names.iter().zip([3, 0, 4, 1, 2]).fold(fields.count(5), |own, (name, k)| {
        own.text(name).count(points.len()).floats(points.iter().map(|point| point[k]))
    })
}

/// Point 0 is lost, as the driver may drop any.
fn ti_points(is_ros1: bool, type_name: &'static str, stamp: Stamp, scan: &RadarInput) -> Vec<Raw> {
    let point = |(id, [x, y, z, rate, strength]): (u16, [f64; 5])| {
        let fields = Fields::header(is_ros1, 0, stamp, "/ti_mmwave_0")
            .number(id.to_le_bytes())
            .floats([x, y, z, 0.0, rate])
            .number([0; 2])
            .floats([0.0, strength]);
        Raw { topic: "/ti_mmwave/radar_scan", type_name, recorded: Stamp(scan.stamp.0 + i64::from(id)), fields }
    };
    (0..).zip(points_of(scan)).skip(1).map(point).collect()
}

fn point_drivers(seq: u32, scan: &RadarInput) -> Vec<Vec<Raw>> {
    let raw = |topic, type_name, fields| Raw { topic, type_name, recorded: scan.stamp, fields };
    let stamped =
        |topic, is_ros1, layout, stamp| raw(topic, "sensor_msgs/PointCloud2", cloud(is_ros1, layout, seq, stamp, scan));
    let plain = |topic, layout| stamped(topic, false, layout, scan.stamp);
    let old = |topic, names| raw(topic, "sensor_msgs/PointCloud", channels(names, seq, scan));
    let trigger = raw("/trigger", "std_msgs/Header", Fields::header(true, seq, scan.stamp, ""));
    let mut radar_lab = ti_points(true, "ti_mmwave_rospkg/RadarScan", scan.stamp, scan);
    radar_lab.push(stamped("/ti_mmwave/radar_scan_pcl", true, "x y z +intensity", Stamp(0)));
    vec![
        radar_lab,
        ti_points(false, "ti_mmwave_ros2_interfaces/RadarScan", scan.stamp, scan),
        ti_points(false, "ti_mmwave_rospkg_msgs/RadarScan", Stamp(i64::from(seq) * 1_000_000_000), scan),
        vec![stamped(
            "/ti_mmwave/radar_scan_pcl",
            false,
            "x y z _ +intensity *velocity _ _",
            Stamp(scan.stamp.0 / 1_000_000_000 * 1000),
        )],
        vec![
            trigger,
            Raw {
                recorded: scan.stamp.plus_seconds(0.125),
                ..stamped("/cloud", true, "x y z +snr_db noise_db *v_doppler_mps", Stamp(0))
            },
        ],
        vec![
            plain("/PointCloudDetection", "x y z *v r +RCS:i8 azimuth elevation"),
            plain("/PointCloudObject", "x y z vx vy"),
        ],
        vec![
            plain("/detection_points", "x y z azimuth range *range_rate range_rate_std +rcs:i8 ambiguity_flag:u8"),
            plain("/object_points", "x y z id dynamics_rel_vel_x"),
        ],
        vec![
            plain("/smart_radar/port_targets_0", "x y z *radial_speed power +rcs noise snr"),
            plain("/smart_radar/port_objects_0", "x y z speed_absolute"),
        ],
        vec![plain("/carla/radar", "x y z Range *Velocity AzimuthAngle _ ElevationAngle")],
        vec![stamped("/mmWaveDataHdl/RScan", true, "x y z +intensity range *doppler", scan.stamp)],
        vec![plain("/ars548", "x y z *doppler +intensity range_std doppler_std")],
        ["/radar_enhanced_pcl2", "/radar_pcl2"]
            .map(|topic| plain(topic, "x y z *Doppler Range +Power Alpha Beta recoveredSpeed"))
            .into(),
        vec![
            old("/radar_enhanced_pcl", ["Doppler", "Range", "Power", "Alpha", "Beta"]),
            old("/radar_trk", ["VeloX", "VeloY", "VeloZ", "Class", "Confidence"]),
        ],
        vec![old("/radar_enhanced_pcl", ["a", "b", "c", "d", "e"])],
    ]
}

fn point_bags(drive: &Drive) -> Vec<Vec<Raw>> {
    let mut bags: Vec<Vec<Raw>> = Vec::new();
    for own in radar_scans(drive).map(|(seq, scan)| point_drivers(seq, scan)) {
        bags.resize_with(own.len(), Vec::new);
        bags.iter_mut().zip(own).for_each(|(bag, messages)| bag.extend(messages));
    }
    bags
}

#[test]
fn every_point_driver_runs_with_no_settings() {
    let (drive, folder) = (
        Drive::simulated(&simulate("town", "length=50 radar.mounts=[[0,0,0.6,0,0,0]]", 71)),
        tempfile::tempdir().unwrap(),
    );
    let file = folder.path().join("prøve 測試.bag");
    for (number, messages) in point_bags(&drive).iter().enumerate() {
        write_raw(&file, messages);
        let score = drive.run(&file, &[]).0;
        assert!(
            score.poses == radar_scans(&drive).count() && score.ate_m < 0.15,
            "driver {number}: {} poses, {} m",
            score.poses,
            score.ate_m
        );
    }
}

/// Some azimuths are lost, and the configuration first comes after three turns.
fn navtech(drive: &Drive, is_older: bool) -> Vec<Raw> {
    let mut messages = Vec::new();
    for (turn, scan) in radar_scans(drive) {
        let RadarData::Image(image) = &scan.data else { panic!() };
        for (k, row) in image.data.chunks(image.step as usize).enumerate().filter(|(k, _)| k % 97 != 50) {
            let measured = scan.stamp.plus_seconds(0.25 * (k as f64 / 400.0 - 0.5));
            let (recorded, (sec, nanosec)) =
                (measured.plus_seconds(0.004 * (k % 3) as f64 / 8.0), measured.plus_seconds(-3600.0).to_ros());
            let (encoder, header) = (u16::from_le_bytes([row[8], row[9]]), Fields::header(false, 0, recorded, ""));
            let (type_name, fields) = match is_older {
                true => (
                    "messages/RadarFftDataMessage",
                    [
                        &[0; 2][..],
                        &encoder.to_be_bytes(),
                        &[0; 2],
                        &sec.to_be_bytes(),
                        &nanosec.to_be_bytes(),
                        &row[11..],
                        &[0; 2],
                    ]
                    .iter()
                    .fold(header, |own, bytes| own.blob(bytes)),
                ),
                false => (
                    "navtech_msgs/RadarFftDataMsg",
                    header
                        .number([0; 8])
                        .number(encoder.to_le_bytes())
                        .number([0; 2])
                        .number(sec.to_le_bytes())
                        .number(nanosec.to_le_bytes())
                        .blob(&row[11..])
                        .number([0; 2]),
                ),
            };
            messages.push(Raw { topic: "/radar_data/fft_data", type_name, recorded, fields });
        }
        let (header, [azimuths, counts, bins]) =
            (Fields::header(false, 0, scan.stamp, ""), [400u16, 5600, image.width as u16 - 11]);
        let (type_name, fields) = match is_older {
            true => (
                "messages/RadarConfigurationMessage",
                header
                    .blob(&azimuths.to_be_bytes())
                    .blob(&counts.to_be_bytes())
                    .blob(&596f64.to_le_bytes())
                    .blob(&bins.to_be_bytes())
                    .blob(&4000u16.to_be_bytes()),
            ),
            false => (
                "navtech_msgs/RadarConfigurationMsg",
                header
                    .number(azimuths.to_le_bytes())
                    .number(counts.to_le_bytes())
                    .number([0; 2])
                    .floats([596.0])
                    .number(bins.to_le_bytes()),
            ),
        };
        messages.extend((turn % 4 == 3).then_some(Raw {
            topic: "/radar_data/configuration_data",
            type_name,
            recorded: scan.stamp,
            fields,
        }));
    }
    messages
}

#[test]
fn navtech_azimuths_of_both_releases_run_with_no_settings() {
    let (drive, file) =
        (Drive::simulated(&simulate("town-spinning", "length=50", 72)), tempfile::NamedTempFile::new().unwrap());
    for is_older in [true, false] {
        write_raw(file.path(), &navtech(&drive, is_older));
        let score = drive.run(file.path(), &[]).0;
        assert!(
            score.poses == radar_scans(&drive).count() && score.ate_m < 0.1,
            "{} poses, {} m",
            score.poses,
            score.ate_m
        );
    }
}

#[test]
fn cut_and_corrupt_messages_of_every_driver_never_panic() {
    let mut bags = point_bags(&Drive::simulated(&simulate("room", "max_duration=0.6 radar.max_points=8", 73)));
    let sweeps = Drive::simulated(&simulate("town-spinning", "max_duration=1.1 spinning.bins=100", 74));
    bags.extend([true, false].map(|is_older| navtech(&sweeps, is_older)));
    let (mut rng, file) = (Xoshiro256PlusPlus::seed_from_u64(75), tempfile::NamedTempFile::new().unwrap());
    let (mut read, mut refused) = (0, 0);
    for messages in &mut bags {
        for _ in 0..40 {
            for _ in 0..1 + messages.len() / 40 {
                let index = rng.random_range(0..messages.len());
                let bytes = &mut messages[index].fields.bytes;
                let at = rng.random_range(0..=bytes.len().min(150));
                bytes.get_mut(at).into_iter().for_each(|byte| *byte = rng.random());
                bytes.truncate(if rng.random_ratio(1, 8) { at } else { usize::MAX });
            }
            write_raw(file.path(), messages);
            let mut pipeline = fogline::Pipeline::new(&config("")).unwrap();
            let Ok(recording) = fogline::Recording::open(file.path(), &config("")) else { continue };
            let mut count = |input: anyhow::Result<Input>| {
                *(if input.and_then(|own| pipeline.push(own)).is_ok() { &mut read } else { &mut refused }) += 1
            };
            recording
                .read(|input| {
                    count(input);
                    Ok(())
                })
                .unwrap();
        }
    }
    assert!(read > 1000 && refused > 1000, "{read} read, {refused} refused");
}
