//! The uncertainties by Monte Carlo, on motion that is known in closed form.

use fogline_core::{GRAVITY, Mat3, Pose, Rotation, Stamp, Vec3, lie};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

use super::*;

const SIGMA: f64 = 0.04;

fn noise(rng: &mut Xoshiro256PlusPlus, sigma: f64) -> Vec3 {
    Vec3::from_fn(|_, _| sigma * rng.sample::<f64, _>(rand_distr::StandardNormal))
}

/// A radar whose true mount is `turn` after the stated one, and whose stamps are `offset_s` early.
fn track(
    rng: &mut Xoshiro256PlusPlus,
    mount: Pose,
    turn: Rotation,
    offset_s: f64,
    twist: impl Fn(f64) -> (Vec3, Vec3),
) -> RadarTrack {
    let sample = |seconds: f64| {
        let (linear, angular) = twist(seconds);
        let velocity_radar =
            (turn * mount.rotation).inverse() * (linear + angular.cross(&mount.translation.vector)) + noise(rng, SIGMA);
        let stamp = Stamp(0).plus_seconds(seconds - offset_s);
        Velocity {
            stamp,
            velocity_radar,
            covariance: Mat3::identity() * SIGMA * SIGMA,
            by_lag: Vec3::zeros(),
            turning: None,
        }
    };
    RadarTrack {
        base_from_radar: mount,
        planar: false,
        elevation_noise: 0.0,
        velocities: (5..300).map(|k| 0.1 * f64::from(k)).map(sample).collect(),
    }
}

/// They allow for errors that the model lacks, so they are up to five times the variance, and never too small.
#[track_caller]
fn assert_consistent(squares: &[f64]) {
    let mean = squares.iter().sum::<f64>() / squares.len() as f64;
    assert!((0.2..1.3).contains(&mean), "{mean}");
}

#[test]
fn rotation_and_offset_scatter_as_their_covariance_says() {
    let attitude = |t: f64| lie::exp(&Vec3::new(0.3 * (1.1 * t).sin(), 0.3 * (0.7 * t).cos(), (0.5 * t).sin()));
    let velocity = |t: f64| Vec3::new(1.0 + (1.3 * t).sin(), (0.9 * t).cos(), 0.4 * (1.7 * t).sin());
    let rates = |t: f64| lie::log(&(attitude(t - 1e-4).inverse() * attitude(t + 1e-4))) / 2e-4;
    let (turn, mut turns, mut offsets) = (lie::exp(&Vec3::new(0.1, -0.2, 0.3)), Vec::new(), Vec::new());
    for mut rng in (0..60).map(Xoshiro256PlusPlus::seed_from_u64) {
        let reading = |t: f64| {
            let accel = attitude(t).inverse() * ((velocity(t + 1e-4) - velocity(t - 1e-4)) / 2e-4 - GRAVITY);
            Reading {
                stamp: Stamp(0).plus_seconds(t),
                gyro: rates(t).add_scalar(0.003) + noise(&mut rng, 1e-3),
                accel: accel.add_scalar(0.05) + noise(&mut rng, 0.02),
            }
        };
        let imu: Vec<Reading> = (0..3100).map(|k| 0.01 * f64::from(k)).map(reading).collect();
        let radars = [track(&mut rng, Pose::translation(0.2, 0.0, 0.1), turn, 0.06, |t| {
            (attitude(t).inverse() * velocity(t), rates(t))
        })];
        let fit =
            Inertial { radars: &radars, imu: &imu, base_from_imu: Pose::identity(), wheeled: false, knows_mount: true }
                .fit_plain()
                .unwrap();
        let error = lie::log(&(fit.turn * turn.inverse()));
        turns.push(error.dot(&(fit.turn_covariance.try_inverse().unwrap() * error)) / 3.0);
        offsets.push(((fit.offset.value - 0.06) / fit.offset.sigma).powi(2));
    }
    assert_consistent(&turns);
    assert_consistent(&offsets);
}

#[test]
fn yaws_and_offsets_among_radars_scatter_as_their_covariance_says() {
    let twist = |t: f64| (Vec3::x() * (8.0 + 4.0 * (0.5 * t).sin()), Vec3::z() * 0.2 * (0.4 * t).cos());
    let (mut yaws, mut offsets) = (Vec::new(), Vec::new());
    for mut rng in (0..60).map(Xoshiro256PlusPlus::seed_from_u64) {
        let mut radar = |[x, y, yaw, error, offset_s]: [f64; 5]| {
            track(
                &mut rng,
                Pose::new(Vec3::new(x, y, 0.0), Vec3::z() * yaw),
                lie::exp(&(Vec3::z() * error)),
                offset_s,
                twist,
            )
        };
        let radars = [
            [3.6, 0.7, 0.5, 0.0, 0.0],
            [3.6, -0.7, -0.5, 0.1, 0.0],
            [-0.8, 0.7, 2.4, 0.0, 0.08],
            [-0.8, -0.7, -2.4, 0.0, 0.0],
        ]
        .map(&mut radar);
        let errors = RadarRig { radars: &radars, wheeled: true, yaw_rate: None }.fit_plain().unwrap();
        yaws.push(((errors[1].yaw.value - 0.1) / errors[1].yaw.sigma).powi(2));
        offsets.push(((errors[2].offset.value - 0.08) / errors[2].offset.sigma).powi(2));
    }
    assert_consistent(&yaws);
    assert_consistent(&offsets);
}
