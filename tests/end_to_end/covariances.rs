//! Published covariances against the scatter of the errors: the mean of eᵀΣ⁻¹e, divided by its dimension.

use fogline::Step;
use fogline_core::messages::Twist;
use fogline_core::{Mat6, Pose, Vec3, Vec6, lie};
use fogline_sim::Simulation;

use crate::support::*;

fn normalised(error: &Vec6, covariance: &Mat6, rows: &[usize]) -> f64 {
    let (error, covariance) = (error.select_rows(rows), covariance.select_rows(rows).select_columns(rows));
    error.dot(&covariance.cholesky().expect("a positive definite covariance").solve(&error)) / rows.len() as f64
}

pub fn twist_consistency(twist: &Twist, truth: &Vec6) -> f64 {
    normalised(
        &(twist.value - truth),
        &twist.covariance,
        &Vec::from_iter((0..6).filter(|row| twist.is_observable(*row))),
    )
}

/// Over the last two thirds of a drive.
pub fn pose_consistencies(drive: &Simulation, steps: &[Step], rows: &[usize]) -> Vec<f64> {
    let first = drive.true_pose(steps[0].odometry.stamp);
    // With an IMU the odom frame is level; without one it is the first pose.
    let level = Pose::new(first.translation.vector, Vec3::z() * lie::heading(&first.rotation));
    let odom_from_world =
        if steps[0].odometry.imu_bias.is_some() || steps[0].odometry.planar { level } else { first }.inverse();
    let ratio = |Step { odometry, .. }: &Step| {
        let (own, truth) = (odometry.odom_from_base, odom_from_world * drive.true_pose(odometry.stamp));
        let parts =
            [own.translation.vector - truth.translation.vector, lie::log(&(own.rotation * truth.rotation.inverse()))];
        normalised(&Vec6::from_iterator(parts.iter().flatten().copied()), &odometry.pose_covariance, rows)
    };
    steps.iter().skip(steps.len() / 3).map(ratio).collect()
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

#[test]
fn twist_covariances_are_within_a_factor_of_two() {
    let mut table = Vec::new();
    for (name, size) in [
        ("town", "length=300"),
        ("town-2d", "length=200"),
        ("handheld", "length=30"),
        ("room", "length=20"),
        ("town-spinning", "length=110 block_size=50 spinning.alternating=true"),
        ("town-spinning", "length=110 block_size=50"),
    ] {
        for method in ["imu.enabled=true", "imu.enabled=false"] {
            let (mut doppler, mut odometry) = (Vec::new(), Vec::new());
            for seed in 30..34 {
                let drive = simulate(name, size, seed);
                for step in estimate(drive.events(), method).0.iter().filter(|step| !step.odometry.standing) {
                    let truth = drive.true_twist(step.odometry.stamp);
                    doppler
                        .extend(step.scan.twist.is_observable(0).then(|| twist_consistency(&step.scan.twist, &truth)));
                    odometry.push(twist_consistency(&step.odometry.twist, &truth));
                }
            }
            println!("{name} {method}: twist {:.2}, odometry {:.2}", mean(&doppler), mean(&odometry));
            // A sawtooth radar's Doppler stage has no velocity to publish.
            table.extend([doppler, odometry].iter().filter(|ratios| !ratios.is_empty()).map(|ratios| mean(ratios)));
        }
    }
    assert!(table.iter().all(|ratio| (0.5..2.0).contains(ratio)), "{table:.2?}");
}

#[test]
fn pose_covariances_grow_with_the_drift() {
    let mut table = Vec::new();
    for (name, rows) in [("town", &[0, 1, 2, 3, 4, 5][..]), ("town-2d", &[0, 1, 5]), ("town-spinning", &[0, 1, 5])] {
        for method in ["imu.enabled=true", "imu.enabled=false"] {
            let mut ratios = Vec::new();
            for seed in 40..48 {
                let drive = simulate(name, "length=300 hills=0", seed);
                let (steps, _) = estimate(drive.events(), method);
                ratios.extend(pose_consistencies(&drive, &steps, rows));
            }
            println!("{name} {method}: pose {:.2}", mean(&ratios));
            table.push(mean(&ratios));
        }
    }
    // A drift model, not a filter's covariance: its standard deviations are right within a factor of two.
    assert!(table.iter().all(|ratio| (0.25..4.0).contains(ratio)), "{table:.2?}");
}
