//! IMU preintegration on the manifold (Forster et al., 2017).
//!
//! Over a time T, with g the gravity vector:
//! R' = R ΔR, p' = p + v T + ½ g T² + R Δp, v' = v + g T + R Δv.
//! Errors are ordered rotation, position, velocity; biases gyro, accelerometer.

use nalgebra::{SMatrix, SVector};

use crate::lie::{exp, matrix, right_jacobian, skew, turned};
use crate::{GRAVITY, Mat3, Rotation, Vec3, Vec6};

pub type Mat9 = SMatrix<f64, 9, 9>;
pub type Vec9 = SVector<f64, 9>;

#[derive(Clone, Debug)]
pub struct ImuDelta {
    pub duration_s: f64,
    pub rotation: Rotation,
    pub position: Vec3,
    pub velocity: Vec3,
    pub covariance: Mat9,
    /// The bias that was subtracted from the readings.
    pub bias: Vec6,
    pub bias_jacobian: SMatrix<f64, 9, 6>,
}

/// Attitude, position and velocity of the IMU in a level frame.
#[derive(Clone, Copy, Debug)]
pub struct NavState {
    pub rotation: Rotation,
    pub position: Vec3,
    pub velocity: Vec3,
}

impl ImuDelta {
    pub fn identity(bias: Vec6) -> Self {
        Self {
            duration_s: 0.0,
            rotation: Rotation::identity(),
            position: Vec3::zeros(),
            velocity: Vec3::zeros(),
            covariance: Mat9::zeros(),
            bias,
            bias_jacobian: SMatrix::zeros(),
        }
    }

    /// One step of constant readings, by the midpoint rule. `density_squared` is per axis, gyro then accelerometer.
    pub fn step(gyro: &Vec3, accel: &Vec3, dt: f64, density_squared: &Vec6) -> Self {
        let half_turn = gyro * (0.5 * dt);
        let midway = matrix(&exp(&half_turn));
        let velocity_by_gyro = midway * skew(accel) * right_jacobian(&half_turn) * (0.5 * dt);

        // The bias Jacobian divided by dt, so that a step of zero length needs no special case.
        let mut rate = SMatrix::<f64, 9, 6>::zeros();
        rate.fixed_view_mut::<3, 3>(0, 0).copy_from(&-right_jacobian(&(gyro * dt)));
        for (row, factor) in [(3, 0.5 * dt), (6, 1.0)] {
            rate.fixed_view_mut::<3, 3>(row, 0).copy_from(&(velocity_by_gyro * factor));
            rate.fixed_view_mut::<3, 3>(row, 3).copy_from(&(-midway * factor));
        }
        let mut covariance = rate * SMatrix::from_diagonal(&(density_squared * dt)) * rate.transpose();
        // White noise inside the step gives position a variance of dt³/3; constant noise only dt³/4.
        for axis in 3..6 {
            covariance[(axis, axis)] += density_squared[axis] * dt.powi(3) / 12.0;
        }
        let velocity = midway * accel * dt;
        let (rotation, position) = (exp(&(gyro * dt)), velocity * (0.5 * dt));
        Self { duration_s: dt, rotation, position, velocity, covariance, bias: Vec6::zeros(), bias_jacobian: rate * dt }
    }

    /// This delta followed by `next`, which is first moved to this one's bias.
    pub fn then(&self, next: &Self) -> Self {
        let next = next.with_bias(&self.bias);
        let first = matrix(&self.rotation);
        let mut carry = Mat9::identity();
        carry.fixed_view_mut::<3, 3>(0, 0).copy_from(&matrix(&next.rotation).transpose());
        carry.fixed_view_mut::<3, 3>(3, 0).copy_from(&(-first * skew(&next.position)));
        carry.fixed_view_mut::<3, 3>(3, 6).copy_from(&(Mat3::identity() * next.duration_s));
        carry.fixed_view_mut::<3, 3>(6, 0).copy_from(&(-first * skew(&next.velocity)));
        let mut turn = Mat9::identity();
        turn.fixed_view_mut::<3, 3>(3, 3).copy_from(&first);
        turn.fixed_view_mut::<3, 3>(6, 6).copy_from(&first);
        Self {
            duration_s: self.duration_s + next.duration_s,
            rotation: self.rotation * next.rotation,
            position: self.position + self.velocity * next.duration_s + first * next.position,
            velocity: self.velocity + first * next.velocity,
            covariance: carry * self.covariance * carry.transpose() + turn * next.covariance * turn.transpose(),
            bias: self.bias,
            bias_jacobian: carry * self.bias_jacobian + turn * next.bias_jacobian,
        }
    }

    /// The delta for another bias, to first order. Its Jacobian is the exact derivative of that correction.
    pub fn with_bias(&self, bias: &Vec6) -> Self {
        let mut moved = self.clone();
        if *bias != self.bias {
            let change: Vec9 = self.bias_jacobian * (bias - self.bias);
            let turn: Vec3 = change.fixed_rows::<3>(0).into();
            moved.rotation = turned(&self.rotation, &turn);
            moved.position += change.fixed_rows::<3>(3);
            moved.velocity += change.fixed_rows::<3>(6);
            moved.bias = *bias;
            let rotation_rows = right_jacobian(&turn) * self.bias_jacobian.fixed_rows::<3>(0);
            moved.bias_jacobian.fixed_rows_mut::<3>(0).copy_from(&rotation_rows);
        }
        moved
    }

    pub fn predict(&self, start: &NavState) -> NavState {
        let dt = self.duration_s;
        NavState {
            rotation: Rotation::new_normalize((start.rotation * self.rotation).into_inner()),
            position: start.position + (start.velocity + GRAVITY * (0.5 * dt)) * dt + start.rotation * self.position,
            velocity: start.velocity + GRAVITY * dt + start.rotation * self.velocity,
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{SeedableRng, rngs::Xoshiro256PlusPlus};
    use rand_distr::{Distribution, StandardNormal};

    use super::*;
    use crate::{lie::log, numeric::assert_jacobian};

    const DT: f64 = 0.01;
    const DENSITY: Vec6 = Vec6::new(1e-3, 2e-3, 3e-3, 0.02, 0.01, 0.03);

    fn integrate(mut error: impl FnMut() -> Vec6) -> ImuDelta {
        (0..50).fold(ImuDelta::identity(Vec6::zeros()), |delta, k| {
            let (t, e) = (k as f64 * DT, error());
            let gyro = Vec3::new(0.8, -1.5 * t, 1.1) + e.fixed_rows::<3>(0);
            let accel = Vec3::new(2.0 * t, -1.0, 9.8) + e.fixed_rows::<3>(3);
            delta.then(&ImuDelta::step(&gyro, &accel, DT, &DENSITY.component_mul(&DENSITY)))
        })
    }

    fn difference(a: &ImuDelta, b: &ImuDelta) -> Vec9 {
        let parts = [log(&(b.rotation.inverse() * a.rotation)), a.position - b.position, a.velocity - b.velocity];
        Vec9::from_iterator(parts.iter().flatten().copied())
    }

    #[test]
    fn bias_jacobian_matches_integrating_again() {
        let nominal = integrate(Vec6::zeros);
        assert_jacobian(&nominal.bias_jacobian, |bias| difference(&integrate(|| -bias), &nominal));
    }

    #[test]
    fn corrected_jacobian_is_the_derivative_of_the_correction() {
        let (nominal, bias) = (integrate(Vec6::zeros), Vec6::new(0.1, -0.2, 0.05, 0.3, 0.1, -0.2));
        let moved = nominal.with_bias(&bias);
        assert_jacobian(&moved.bias_jacobian, |step| difference(&nominal.with_bias(&(bias + step)), &moved));
    }

    #[test]
    fn covariance_matches_monte_carlo() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        let nominal = integrate(Vec6::zeros);
        let information = nominal.covariance.try_inverse().unwrap();
        let mut sum = 0.0;
        for _ in 0..500 {
            let noisy =
                integrate(|| DENSITY.map(|d| d / DT.sqrt() * Distribution::<f64>::sample(&StandardNormal, &mut rng)));
            let error = difference(&noisy, &nominal);
            sum += error.dot(&(information * error));
        }
        assert!((sum / 500.0 - 9.0).abs() < 0.7, "mean NEES {}", sum / 500.0);
    }

    #[test]
    fn a_circle_closes() {
        let (rate, speed) = (std::f64::consts::TAU / 4.0, 3.0);
        let step = ImuDelta::step(&(Vec3::z() * rate), &(Vec3::y() * rate * speed - GRAVITY), DT, &Vec6::zeros());
        let lap = (0..400).fold(ImuDelta::identity(Vec6::zeros()), |delta, _| delta.then(&step));
        let start = NavState { rotation: Rotation::identity(), position: Vec3::zeros(), velocity: Vec3::x() * speed };
        let end = lap.predict(&start);
        assert!(end.position.norm() < 1e-3 && (end.velocity - start.velocity).norm() < 1e-6);
    }
}
