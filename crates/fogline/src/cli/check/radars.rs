//! Each radar's yaw and clock, by the other radars and the wheels.

use std::f64::consts::FRAC_PI_2;

use anyhow::Result;
use fogline_calibration::{Estimate, RadarError, RadarRig};
use fogline_core::axes::Axes;
use fogline_core::{Stamp, Vec3, lie};

use super::diagnosis::{Diagnosis, rounded};
use super::layout::{Layout, Sensor};
use super::survey::Survey;

/// In rad. Without a gyro, one radar cannot tell a smaller yaw from a drive that mostly bends one way.
const LONE_YAW: f64 = 0.15;
/// A yaw this near a quarter turn, in rad, is a swap of axes.
const NEAR_QUARTER: f64 = 0.03;

pub fn check(survey: &Survey, diagnosis: &mut Diagnosis) -> Result<()> {
    let layout = Layout::of(survey, &diagnosis.config)?;
    let is_lone = layout.radars.len() == 1;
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
        diagnosis.calibrated("yaw", &radar.topic, [yaw.value, yaw.sigma].map(f64::to_degrees), "°", 2.0);
        let is_wrong = if is_lone && base_from_imu.is_none() {
            yaw.exceeds(LONE_YAW)
        } else {
            error.has_wrong_yaw() || (was_mended && yaw.exceeds(0.0))
        };
        let quarters = (yaw.value / FRAC_PI_2).round();
        let is_swap = is_wrong && is_mirrored && (yaw.value - quarters * FRAC_PI_2).abs() < NEAR_QUARTER;
        if is_mirrored {
            mend_axes(if is_swap { quarters * FRAC_PI_2 } else { 0.0 }, &layout, index, diagnosis);
        }
        if is_wrong && !is_swap {
            mend_yaw(yaw, &layout, radar, diagnosis);
        }
        if !is_lone {
            let milliseconds = [1e3 * offset.value, 1e3 * offset.sigma];
            diagnosis.calibrated("time_offset_among_radars", &radar.topic, milliseconds, "ms", 50.0);
        }
        if error.has_wrong_offset() {
            mend_offset(offset, &layout, index, diagnosis);
        }
    }
    Ok(())
}

fn witness(layout: &Layout) -> &'static str {
    if layout.radars.len() == 1 { "the direction of travel" } else { "the other radars" }
}

/// For a radar that is mirrored, and then turned by `yaw`, which is a number of quarter turns.
fn mend_axes(yaw: f64, layout: &Layout, index: usize, diagnosis: &mut Diagnosis) {
    let turn = lie::matrix(&lie::exp(&(Vec3::z() * yaw))) * Axes::MIRRORED_Y.matrix();
    let axes = Axes::all().find(|own| (own.matrix() - turn).norm() < 0.1).unwrap_or(Axes::MIRRORED_Y);
    let (topic, witness) = (&layout.radars[index].topic, witness(layout));
    let evidence = format!("the axes of {topic} are swapped or flipped: it agrees with {witness} only as \"{axes}\"");
    diagnosis.fault("radar_axes", evidence).mend_radars(&layout.topics(), |own, radar| {
        radar.axes = if own == index { radar.axes.then(&axes) } else { radar.axes }
    });
}

fn mend_yaw(yaw: Estimate, layout: &Layout, radar: &Sensor, diagnosis: &mut Diagnosis) {
    let mut mount = radar.base_from_sensor.unwrap_or_default();
    mount.rotation = lie::exp(&(Vec3::z() * yaw.value)) * mount.rotation;
    let (topic, witness) = (&radar.topic, witness(layout));
    let [degrees, sigma] = [yaw.value, yaw.sigma].map(f64::to_degrees);
    let evidence = format!("the mount of {topic} is wrong: by {witness}, its yaw needs {degrees:+.2}° ± {sigma:.2}°");
    diagnosis.fault("radar_mount", evidence).mend(|config| layout.set_mount(config, radar, &layout.base_frame, &mount));
}

fn mend_offset(offset: Estimate, layout: &Layout, index: usize, diagnosis: &mut Diagnosis) {
    let evidence = format!(
        "{} has a time offset against the other radars: its stamps need {:+.0} ms ± {:.0} ms",
        layout.radars[index].topic,
        1e3 * offset.value,
        1e3 * offset.sigma
    );
    diagnosis.fault("time_offset", evidence).mend_radars(&layout.topics(), |own, radar| {
        radar.time_offset = rounded(radar.time_offset + if own == index { offset.value } else { 0.0 }, 4)
    });
}
