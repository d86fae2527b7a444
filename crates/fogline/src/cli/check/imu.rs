//! The IMU's units and axes, and its rotation and clock against the radars.

use anyhow::Result;
use fogline::Config;
use fogline_calibration::{Hypothesis, Inertial, InertialFit, Reading, Turned};
use fogline_core::axes::Axes;
use fogline_core::numeric::quantile;
use fogline_core::{GRAVITY, Mat3, Pose, Rotation, Vec3, lie};

use super::diagnosis::{Diagnosis, Mount, rounded};
use super::layout::{Layout, Sensor};
use super::survey::Survey;

/// The least offset that counts, in seconds, on the quietest data and on the roughest. A car's own IMU lags by up to 45 ms.
const OFFSET_TOLERANCE: (f64, f64) = (0.015, 0.055);
const SQUARE_CHI_SQUARED: f64 = 6.0;
const HARMLESS_SHIFT_M: f64 = 0.5;
/// A median misfit that no sound rig has: in m/s, and in rad/s for a gyro alone.
const MISFIT: [f64; 2] = [0.35, 0.05];
/// From these standard deviations on, in degrees and milliseconds, a value is not revealed.
const UNREVEALED: (f64, f64) = (4.0, 40.0);

/// With the fixes so far, and without those that a run would skip.
pub fn readings(survey: &Survey, config: &Config) -> Vec<Reading> {
    let has_accel = survey.imu_samples.iter().any(|sample| sample.accel.x.is_finite());
    let mut readings: Vec<Reading> = Vec::new();
    for sample in survey.imu_samples.iter().map(|sample| config.imu.corrected(sample)) {
        let is_sane =
            sample.gyro.iter().chain(sample.accel.iter().filter(|_| has_accel)).all(|value| value.abs() < 1e5);
        if is_sane && readings.last().is_none_or(|last| last.stamp < sample.stamp) {
            readings.push(Reading { stamp: sample.stamp, gyro: sample.gyro, accel: sample.accel });
        }
    }
    readings
}

pub fn check_gravity(survey: &Survey, diagnosis: &mut Diagnosis) {
    let readings = readings(survey, &diagnosis.config);
    let (Some((topic, _)), true) = (&survey.imu, readings.first().is_some_and(|first| first.accel.x.is_finite()))
    else {
        return;
    };
    let (size, gravity) = (quantile(readings.iter().map(|own| own.accel.norm()), 0.5), GRAVITY.norm());
    let is_steady = quantile(readings.iter().map(|own| (own.accel.norm() - size).abs()), 0.5) < 0.27 * size;
    let units = [(gravity, "g"), (1e-3 * gravity, "thousandths of g"), (0.01, "cm/s²"), (0.3048, "ft/s²")];
    let evidence = format!(
        "the acceleration on {topic} has a usual size of {size:.3}, where gravity alone gives {gravity:.2} m/s²"
    );
    match units.into_iter().find(|(scale, _)| (size * scale / gravity - 1.0).abs() < 0.12 && is_steady) {
        _ if (size / gravity - 1.0).abs() < 0.25 => {}
        Some((scale, unit)) => diagnosis
            .fault("accel_unit", format!("{evidence}, so it is in {unit}"))
            .mend(|config| config.imu.accel_scale *= scale),
        None => diagnosis
            .fault(
                "accel_unit",
                evidence + ", so gravity has been taken out, or its unit is unknown; the IMU cannot be used so",
            )
            .mend(|config| config.imu.enabled = false),
    }
}

pub fn check_against_radars(survey: &Survey, diagnosis: &mut Diagnosis) -> Result<()> {
    let layout = Layout::of(survey, &diagnosis.config)?;
    let Some(imu) = layout.imu.as_ref().filter(|_| diagnosis.config.imu.enabled) else { return Ok(()) };
    let (radars, readings) = (layout.tracks(survey, &diagnosis.config), readings(survey, &diagnosis.config));
    // An IMU without a mount is taken to lie at the base frame. Where that is a lone radar, nothing at all is known.
    let knows_mount =
        imu.base_from_sensor.is_some() || layout.radars.len() > 1 || layout.radars[0].frame != layout.base_frame;
    let rig = Inertial {
        radars: &radars,
        imu: &readings,
        base_from_imu: imu.base_from_sensor.unwrap_or_default(),
        wheeled: layout.wheeled,
        knows_mount,
    };
    let has_accel = readings.first().is_some_and(|first| first.accel.x.is_finite());
    let fit = rig.explain();
    let Some(fit) = fit.clone().filter(|fit| fit.misfit < MISFIT[usize::from(!has_accel)]) else {
        match fit {
            Some(fit) => diagnosis
                .fault("imu_disagrees", format!("{} and the radar disagree by {:.2} a second, and no axes, mount or offset explain it", imu.topic, fit.misfit))
                .advise("Check that both are on one rigid body and that the IMU reports raw values; or run with --no-imu"),
            None if imu.base_from_sensor.is_none() => no_mount(imu, &layout, "too little motion was recorded to find it", diagnosis),
            None => _ = diagnosis.note("unrevealed", format!("{} cannot be compared with the radar: that takes five seconds of both, with an accelerometer for a point radar", imu.topic)),
        }
        return Ok(());
    };

    mend_readings(&fit.hypothesis, imu, diagnosis);
    mend_radar_axes(fit.hypothesis.radar_axes, knows_mount, survey, &layout, diagnosis);
    let whole = Mount::of(&lie::pose(Vec3::zeros(), fit.turn * rest_of(fit.hypothesis.radar_axes))).rpy_deg.into();
    let angles: Vec3 = if knows_mount { lie::log(&fit.turn).map(f64::to_degrees) } else { whole };
    let sigmas = fit.turn_sigmas().map(f64::to_degrees);
    for (axis, name) in ["roll_against_imu", "pitch_against_imu", "yaw_against_imu"].into_iter().enumerate() {
        diagnosis.calibrated(name, "the radar", [angles[axis], sigmas[axis]], "°", UNREVEALED.0);
    }
    let moved = (knows_mount && layout.radars.len() == 1).then(|| rig.fit_position(&fit)).flatten();
    let fit = moved
        .filter(|moved| moved.cost < 0.6 * fit.cost && moved.shift.iter().any(|own| own.exceeds(HARMLESS_SHIFT_M)))
        .unwrap_or(fit);
    if knows_mount {
        mend_mount(&fit, &layout, imu, diagnosis)
    } else {
        find_mount(&fit, &layout, imu, diagnosis)
    }
    mend_offset(&fit, survey, &layout, imu, diagnosis);
    Ok(())
}

fn no_mount(imu: &Sensor, layout: &Layout, why: &str, diagnosis: &mut Diagnosis) {
    let evidence = format!(
        "no mount joins the IMU's frame '{}' to '{}', so the IMU is not used, and {why}",
        imu.frame, layout.base_frame
    );
    diagnosis
        .fault("no_mount", evidence)
        .advise("Publish it on /tf_static, give it in `mounts`, or record a drive that speeds up and turns");
}

fn mend_readings(hypothesis: &Hypothesis, imu: &Sensor, diagnosis: &mut Diagnosis) {
    let Hypothesis { gyro_scale, gyro_axes, accel_axes, .. } = *hypothesis;
    if gyro_scale != 1.0 {
        let evidence =
            format!("the rates on {} are in degrees a second: only so do they agree with the radar", imu.topic);
        diagnosis.fault("gyro_unit", evidence).mend(|config| config.imu.gyro_scale *= gyro_scale);
    }
    if [gyro_axes, accel_axes] != [Axes::SAME; 2] {
        let evidence = format!(
            "the IMU's axes on {} are swapped or flipped: it agrees with the radar only with rates as \"{gyro_axes}\" and acceleration as \"{accel_axes}\"",
            imu.topic
        );
        diagnosis.fault("imu_axes", evidence).mend(|config| {
            (config.imu.gyro_axes, config.imu.accel_axes) =
                (config.imu.gyro_axes.then(&gyro_axes), config.imu.accel_axes.then(&accel_axes));
        });
    }
}

fn mend_radar_axes(radar_axes: Axes, knows_mount: bool, survey: &Survey, layout: &Layout, diagnosis: &mut Diagnosis) {
    // Without a mount, all but a mirror image goes into the one that is found. A sweep can only be mirrored or turned.
    let axes = if knows_mount && survey.sweeps.is_none() { radar_axes } else { mirror_of(radar_axes) };
    let is_sign_open = diagnosis.calibration.iter().any(|own| own.name == "doppler_sign_and_scale" && !own.revealed);
    if is_sign_open && axes.matrix() == -Mat3::identity() {
        let found = diagnosis.fault(
            "doppler_sign",
            format!("the Doppler sign is reversed on {}: only so does it agree with the IMU", layout.radars[0].topic),
        );
        found.mend_radars(&layout.topics(), |_, radar| radar.doppler_scale *= -1.0);
    } else if axes != Axes::SAME {
        let found = diagnosis.fault(
            "radar_axes",
            format!(
                "the axes of {} are swapped or flipped: it agrees with the IMU only as \"{axes}\"",
                layout.radars[0].topic
            ),
        );
        match survey.sweeps {
            Some(_) => found.mend(|config| config.spinning.clockwise ^= true),
            None => found.mend_radars(&layout.topics(), |_, radar| radar.axes = radar.axes.then(&axes)),
        }
    }
    if axes != radar_axes && knows_mount {
        let mount = layout.radars[0].base_from_sensor.unwrap_or_default() * rest_of(radar_axes);
        let evidence = format!(
            "the mount of {} is wrong: by the IMU, its yaw needs {:+.0}°",
            layout.radars[0].topic,
            lie::heading(&rest_of(radar_axes)).to_degrees()
        );
        diagnosis
            .fault("radar_mount", evidence)
            .mend(|config| layout.set_mount(config, &layout.radars[0], &layout.base_frame, &mount));
    }
}

fn mirror_of(axes: Axes) -> Axes {
    if axes.is_mirror() { Axes::MIRRORED_Y } else { Axes::SAME }
}

/// The rotation that is left once any mirror image has been undone.
fn rest_of(axes: Axes) -> Rotation {
    lie::nearest_rotation(&(axes.matrix() * mirror_of(axes).matrix())).unwrap_or_default()
}

fn shift_of(fit: &InertialFit, harmless_m: f64) -> Vec3 {
    fit.shift.map(|own| if own.exceeds(harmless_m) { own.value } else { 0.0 }).into()
}

fn mend_mount(fit: &InertialFit, layout: &Layout, imu: &Sensor, diagnosis: &mut Diagnosis) {
    let (turn, shift) = (fit.significant_turn(), shift_of(fit, HARMLESS_SHIFT_M));
    if turn.is_none() && shift == Vec3::zeros() && imu.base_from_sensor.is_some() {
        return;
    }
    let (sensor, code, turn, shift) = match fit.hypothesis.turned {
        Turned::Radar if imu.base_from_sensor.is_some() => {
            (&layout.radars[0], "radar_mount", turn.unwrap_or_default(), shift)
        }
        _ => (
            imu,
            if imu.base_from_sensor.is_some() { "imu_mount" } else { "no_mount" },
            turn.unwrap_or_default().inverse(),
            -shift,
        ),
    };
    let mount = sensor.base_from_sensor.unwrap_or_default();
    let mount = lie::pose(mount.translation.vector + shift, turn * mount.rotation);
    let ([roll, pitch, yaw], state) = (
        lie::log(&turn).map(f64::to_degrees).into(),
        if sensor.base_from_sensor.is_some() { "wrong" } else { "missing" },
    );
    let moved = if shift == Vec3::zeros() { String::new() } else { format!(", and to move by {:.2} m", shift.norm()) };
    let evidence = format!(
        "the mount of {} is {state}: for radar and IMU to agree, it needs {roll:+.1}° of roll, {pitch:+.1}° of pitch and {yaw:+.1}° of yaw{moved}",
        sensor.topic
    );
    diagnosis.fault(code, evidence).mend(|config| layout.set_mount(config, sensor, &layout.base_frame, &mount));
}

fn find_mount(fit: &InertialFit, layout: &Layout, imu: &Sensor, diagnosis: &mut Diagnosis) {
    let sigmas = fit.turn_sigmas().map(f64::to_degrees);
    if sigmas.iter().filter(|sigma| **sigma > UNREVEALED.0).count() > 1 {
        return no_mount(imu, layout, "this motion cannot reveal it", diagnosis);
    }
    // Most sensors are mounted square, which is then better than any estimate.
    let (found, information) =
        (fit.turn * rest_of(fit.hypothesis.radar_axes), fit.turn_covariance.try_inverse().unwrap_or_default());
    let is_near = |square: &Rotation| {
        let rest = lie::log(&(found * square.inverse()));
        rest.dot(&(information * rest)) < SQUARE_CHI_SQUARED
    };
    let mount: Pose = lie::pose(shift_of(fit, 0.05), Axes::all().map(rest_of).find(is_near).unwrap_or(found));
    let [roll, pitch, yaw] = Mount::of(&mount).rpy_deg;
    let evidence = format!(
        "no mount joins the radar to the IMU's frame '{}'; the motion shows roll {roll:.1}°, pitch {pitch:.1}° and yaw {yaw:.1}°, to ± {:.1}°",
        imu.frame,
        sigmas.max()
    );
    diagnosis
        .fault("no_mount", evidence)
        .mend(|config| layout.set_mount(config, &layout.radars[0], &imu.frame, &mount));
}

fn mend_offset(fit: &InertialFit, survey: &Survey, layout: &Layout, imu: &Sensor, diagnosis: &mut Diagnosis) {
    let (offset, milliseconds) = (fit.offset, [fit.offset.value, fit.offset.sigma].map(|seconds| 1e3 * seconds));
    diagnosis.calibrated("time_offset_against_imu", "the radar", milliseconds, "ms", UNREVEALED.1);
    // Stamps that have just been mended have no right offset to keep.
    let is_guess = diagnosis.findings.iter().any(|own| {
        own.is_fault()
            && ["two_clocks", "zero_stamps", "repeated_stamps", "stamp_jitter"].contains(&own.code)
            && !own.settings.is_empty()
    });
    let evidence = format!(
        "there is a time offset against {}: the radar's stamps need {:+.1} ms ± {:.1} ms",
        imu.topic, milliseconds[0], milliseconds[1]
    );
    if !(offset.is_beyond(OFFSET_TOLERANCE)
        || (is_guess && offset.value.abs() > offset.sigma && milliseconds[1] < UNREVEALED.1))
    {
        if offset.exceeds(OFFSET_TOLERANCE.0) {
            diagnosis
                .note("small_lag", evidence)
                .advise("The sensors' own filters can cause as much; if you wish, add it to radar.time_offset");
        }
        return;
    }
    if let Some((stamp_at, place)) =
        survey.sweeps.as_ref().and_then(|sweeps| sweeps.stamp_at(offset.value, &diagnosis.config))
    {
        return diagnosis
            .fault("sweep_stamp", format!("{evidence}, so each sweep is stamped at its {place}"))
            .mend(|config| config.spinning.stamp_at = stamp_at);
    }
    // The clock that was moved is the one to move further.
    let is_imu_moved = diagnosis.config.imu.time_offset != 0.0;
    let found = diagnosis.fault("time_offset", evidence);
    match is_imu_moved {
        true => found.mend(|config| config.imu.time_offset = rounded(config.imu.time_offset - offset.value, 4)),
        false => found
            .mend_radars(&layout.topics(), |_, radar| radar.time_offset = rounded(radar.time_offset + offset.value, 4)),
    }
}
