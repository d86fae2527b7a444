//! The first state, at rest or at speed and with the IMU any way up.
//!
//! Doppler gives the velocity v through the first second. What the accelerometer does not explain of its change is
//! gravity: ΔR v − Δv = v₀ + g t, in the first IMU frame. The line is fitted by medians, as the first scans may be wrong.

use fogline_core::config::ImuConfig;
use fogline_core::imu_delta::{ImuDelta, NavState};
use fogline_core::messages::{ImuMotion, LabelledScan};
use fogline_core::numeric::median;
use fogline_core::{GRAVITY, Pose, Rotation, Vec3, Vec6, lie};
use nalgebra::SVector;

use super::state::{STATE, State};

pub(super) struct Start {
    pub state: State,
    pub sigmas: SVector<f64, STATE>,
}

/// Keeps the position and heading of `odom_from_base`.
pub(super) fn find(config: &ImuConfig, ahead: &[(&LabelledScan, &ImuMotion)], odom_from_base: &Pose) -> Start {
    let first_imu = ahead[0].1;

    // At rest the mean rate is most likely bias, however large. Landmarks correct it if this is a turn on the spot.
    let mut bias = Vec6::zeros();
    let resting = ahead[1..].iter().take_while(|(scan, _)| scan.standing);
    let (turn, seconds) = resting.fold((Vec3::zeros(), 0.0), |(turn, seconds), (_, imu)| {
        (turn + lie::log(&imu.delta.rotation), seconds + imu.delta.duration_s)
    });
    if seconds > 0.3 && turn.norm() < MAX_GYRO_BIAS * seconds {
        bias.fixed_rows_mut::<3>(0).copy_from(&(turn / seconds));
    }

    let mut delta = ImuDelta::identity(bias);
    let mut line = vec![(0.0, imu_velocity(ahead[0]))];
    for &(scan, imu) in &ahead[1..] {
        delta = delta.then(&imu.delta);
        line.push((delta.duration_s, delta.rotation * imu_velocity((scan, imu)) - delta.velocity));
    }
    let slopes = line
        .iter()
        .zip(&line[line.len().div_ceil(2)..])
        .map(|(early, late)| (late.1 - early.1) / (late.0 - early.0).max(1e-3));
    let (up_imu, tilt_sigma) = match delta.duration_s > 0.2 {
        true => (-median(slopes), 0.012),
        false => (delta.velocity + first_imu.delta.velocity, 0.2),
    };
    let gravity_imu = up_imu.try_normalize(1e-9).unwrap_or_default() * GRAVITY.z;
    let start_velocity = median(line.iter().map(|(seconds, velocity)| velocity - gravity_imu * *seconds));
    let base_from_imu = first_imu.base_from_imu;
    let rotation = levelled(&odom_from_base.rotation, &(base_from_imu.rotation * up_imu));
    let odom_from_imu = lie::pose(odom_from_base.translation.vector, rotation) * base_from_imu;
    let (rotation, position) = (odom_from_imu.rotation, odom_from_imu.translation.vector);

    let gyro_sigma = config.gyro_bias.max(0.5 * bias.norm());
    let sigmas = SVector::from_fn(|i, _| [tilt_sigma, f64::INFINITY, 0.3, gyro_sigma, config.accel_bias][i / 3]);
    Start { state: State { nav: NavState { rotation, position, velocity: rotation * start_velocity }, bias }, sigmas }
}

/// A steady rate above this, in rad/s, is a turn.
const MAX_GYRO_BIAS: f64 = 0.12;

/// The IMU's velocity in its own frame.
fn imu_velocity((scan, imu): (&LabelledScan, &ImuMotion)) -> Vec3 {
    let lever = imu.base_from_imu.translation.vector;
    imu.base_from_imu.rotation.inverse() * (scan.twist.linear() + scan.twist.angular().cross(&lever))
}

/// The attitude in which `up_base` points up, with the heading of `previous` where the x axis has one.
fn levelled(previous: &Rotation, up_base: &Vec3) -> Rotation {
    let upside_down = || lie::exp(&(Vec3::x() * std::f64::consts::PI));
    let level = Rotation::rotation_between(&(previous * up_base), &Vec3::z()).unwrap_or_else(upside_down) * previous;
    let has_heading = |rotation: &Rotation| (rotation * Vec3::x()).z.abs() < 0.9;
    match has_heading(&level) && has_heading(previous) {
        true => lie::exp(&(Vec3::z() * (lie::heading(previous) - lie::heading(&level)))) * level,
        false => level,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn levels_any_way_up_and_keeps_the_heading() {
        let previous = lie::exp(&(Vec3::z() * 0.7));
        for up in [Vec3::z(), -Vec3::z(), Vec3::new(0.3, 0.5, -0.8).normalize(), Vec3::y(), Vec3::x()] {
            let rotation = levelled(&previous, &(up * 9.8));
            assert!((rotation * up - Vec3::z()).norm() < 1e-9);
            assert!(up == Vec3::x() || (lie::heading(&rotation) - 0.7).abs() < 1e-9);
        }
    }
}
