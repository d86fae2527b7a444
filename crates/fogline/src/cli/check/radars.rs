//! Each radar's yaw and clock, by the other radars and the wheels.

use std::f64::consts::FRAC_PI_2;

use anyhow::Result;
use fogline_calibration::{RadarError, RadarRig};
use fogline_core::axes::Axes;
use fogline_core::{Stamp, Vec3, lie};

use super::diagnosis::{Diagnosis, change_radars, rounded};
use super::layout::Layout;
use super::survey::Survey;

/// In rad. Without a gyro, one radar cannot tell a smaller yaw from a drive that mostly bends one way.
const LONE_YAW: f64 = 0.15;
/// A yaw this near a quarter turn, in rad, is a swap of axes.
const NEAR_QUARTER: f64 = 0.03;

pub fn check(survey: &Survey, diagnosis: &mut Diagnosis) -> Result<()> {
    let layout = Layout::of(survey, &diagnosis.config)?;
    let (is_lone, topics) = (layout.radars.len() == 1, layout.topics());
    if is_lone && !layout.wheeled {
        return Ok(());
    }
    // Among several radars the gyro has not been checked yet.
    let base_from_imu = layout.imu.as_ref().and_then(|imu| imu.base_from_sensor).filter(|_| is_lone);
    let readings = super::imu::readings(survey, &diagnosis.config);
    let yaw_rate = |stamp: Stamp| {
        let [start, end] =
            [-0.15, 0.15].map(|seconds| readings.partition_point(|own| own.stamp < stamp.plus_seconds(seconds)));
        let sum: Vec3 = readings[start..end].iter().map(|own| own.gyro).sum();
        base_from_imu.filter(|_| end > start).map(|mount| (mount.rotation * sum).z / (end - start) as f64)
    };
    let radars = layout.tracks(survey, &diagnosis.config);
    let errors = RadarRig { radars: &radars, wheeled: layout.wheeled, yaw_rate: Some(&yaw_rate) }.explain();
    let was_mended = is_lone && diagnosis.findings.iter().any(|own| own.code == "radar_mount");

    for (index, (radar, error)) in layout.radars.iter().zip(errors.into_iter().flatten()).enumerate() {
        let RadarError { yaw, offset, is_mirrored } = error;
        let (degrees, witness) = (
            [yaw.value, yaw.sigma].map(f64::to_degrees),
            if is_lone { "the direction of travel" } else { "the other radars" },
        );
        diagnosis.calibrated("yaw", &radar.topic, degrees, "°", 2.0);
        let is_wrong = if is_lone && base_from_imu.is_none() {
            yaw.exceeds(LONE_YAW)
        } else {
            error.has_wrong_yaw() || (was_mended && yaw.exceeds(0.0))
        };
        let quarters = (yaw.value / FRAC_PI_2).round();
        let is_swap = is_wrong && is_mirrored && (yaw.value - quarters * FRAC_PI_2).abs() < NEAR_QUARTER;
        if is_mirrored {
            let turn = lie::matrix(&lie::exp(&(Vec3::z() * if is_swap { quarters * FRAC_PI_2 } else { 0.0 })))
                * Axes::MIRRORED_Y.matrix();
            let axes = Axes::all().find(|own| (own.matrix() - turn).norm() < 0.1).unwrap_or(Axes::MIRRORED_Y);
            let found = diagnosis.fault(
                "radar_axes",
                format!(
                    "the axes of {} are swapped or flipped: it agrees with {witness} only as \"{axes}\"",
                    radar.topic
                ),
            );
            found.mend(|config| {
                change_radars(config, &topics, |own, radar| {
                    radar.axes = if own == index { radar.axes.then(&axes) } else { radar.axes }
                })
            });
        }
        if is_wrong && !is_swap {
            let mut mount = radar.base_from_sensor.unwrap_or_default();
            mount.rotation = lie::exp(&(Vec3::z() * yaw.value)) * mount.rotation;
            let evidence = format!(
                "the mount of {} is wrong: by {witness}, its yaw needs {:+.2}° ± {:.2}°",
                radar.topic, degrees[0], degrees[1]
            );
            diagnosis
                .fault("radar_mount", evidence)
                .mend(|config| layout.set_mount(config, radar, &layout.base_frame, &mount));
        }
        if !is_lone {
            diagnosis.calibrated(
                "time_offset_among_radars",
                &radar.topic,
                [1e3 * offset.value, 1e3 * offset.sigma],
                "ms",
                50.0,
            );
        }
        if error.has_wrong_offset() {
            let evidence = format!(
                "{} has a time offset against the other radars: its stamps need {:+.0} ms ± {:.0} ms",
                radar.topic,
                1e3 * offset.value,
                1e3 * offset.sigma
            );
            diagnosis.fault("time_offset", evidence).mend_radars(&topics, |own, radar| {
                radar.time_offset = rounded(radar.time_offset + if own == index { offset.value } else { 0.0 }, 4)
            });
        }
    }
    Ok(())
}
