//! The IMU integrated through one segment, at even steps, with first-order corrections for its biases.

use fogline_core::{Mat3, Stamp, Vec3, Vec6, lie};

const STEP_S: f64 = 0.02;
/// A stamp further than this from every reading is not covered.
const MAX_REACH_S: f64 = 0.15;

#[derive(Clone, Copy)]
pub struct Reading {
    pub stamp: Stamp,
    pub gyro: Vec3,
    /// NaN for a gyro alone.
    pub accel: Vec3,
}

#[derive(Clone, Copy)]
struct Knot {
    /// Q, and V = ∫ Q a dt, from the first knot.
    attitude: Mat3,
    velocity: Vec3,
    /// A = ∫ Q dt, and G = ∫ [Q a]× A dt.
    by_bias: Mat3,
    velocity_by_gyro_bias: Mat3,
    /// Over the step that ends here.
    gyro: Vec3,
}

pub(super) struct DeadReckoning {
    knots: Vec<Knot>,
}

pub(super) fn covers(imu: &[Reading], stamp: Stamp) -> bool {
    let after = imu.partition_point(|reading| reading.stamp < stamp);
    [after.checked_sub(1), Some(after)].iter().all(|index| {
        index.and_then(|own| imu.get(own)).is_some_and(|own| own.stamp.seconds_since(stamp).abs() < MAX_REACH_S)
    })
}

/// The mean of the readings from one stamp to the next, joined by straight lines and held beyond their ends.
fn mean(imu: &[Reading], start: Stamp, end: Stamp) -> (Vec3, Vec3) {
    let mut after = imu.partition_point(|reading| reading.stamp <= start);
    let (mut sum, mut from) = ((Vec3::zeros(), Vec3::zeros()), start);
    while from < end {
        let [a, b] = [after.saturating_sub(1), after.min(imu.len() - 1)].map(|index| &imu[index]);
        let to = if after < imu.len() { b.stamp.min(end) } else { end };
        let middle_s = 0.5 * (from.seconds_since(a.stamp) + to.seconds_since(a.stamp));
        let (fraction, share) =
            ((middle_s / b.stamp.seconds_since(a.stamp).max(1e-9)).clamp(0.0, 1.0), to.seconds_since(from) / STEP_S);
        sum = (sum.0 + a.gyro.lerp(&b.gyro, fraction) * share, sum.1 + a.accel.lerp(&b.accel, fraction) * share);
        (from, after) = (to, after + 1);
    }
    sum
}

impl DeadReckoning {
    /// The two matrices take the readings into the base frame. `imu` must not be empty.
    pub fn new(imu: &[Reading], start: Stamp, duration_s: f64, [gyro_map, accel_map]: &[Mat3; 2]) -> Self {
        let (zero, nothing) = (Vec3::zeros(), Mat3::zeros());
        let mut knot = Knot {
            attitude: Mat3::identity(),
            velocity: zero,
            by_bias: nothing,
            velocity_by_gyro_bias: nothing,
            gyro: zero,
        };
        let mut knots = vec![knot];
        for step in 0..(duration_s / STEP_S) as u32 + 2 {
            let [from, to] = [step, step + 1].map(|own| start.plus_seconds(f64::from(own) * STEP_S));
            let (gyro, accel) = mean(imu, from, to);
            knot.gyro = gyro_map * gyro;
            let half_turn = lie::matrix(&lie::exp(&(knot.gyro * (0.5 * STEP_S))));
            let midway = knot.attitude * half_turn;
            let change = midway * (accel_map * accel) * STEP_S;
            knot.velocity_by_gyro_bias += lie::skew(&change) * knot.by_bias;
            (knot.attitude, knot.velocity, knot.by_bias) =
                (midway * half_turn, knot.velocity + change, knot.by_bias + midway * STEP_S);
            knots.push(knot);
        }
        Self { knots }
    }

    fn around(&self, seconds: f64) -> (&Knot, &Knot, f64) {
        let place = (seconds / STEP_S).clamp(0.0, self.knots.len() as f64 - 1.0);
        let index = (place as usize).min(self.knots.len() - 2);
        (&self.knots[index], &self.knots[index + 1], place - index as f64)
    }

    /// Q and V, with the biases of gyro and accelerometer taken out.
    pub fn state(&self, seconds: f64, bias: &Vec6) -> (Mat3, Vec3) {
        let ((a, b, fraction), (gyro_bias, accel_bias)) =
            (self.around(seconds), (bias.fixed_rows::<3>(0), bias.fixed_rows::<3>(3)));
        let [[turn_a, velocity_a], [turn_b, velocity_b]] = [a, b].map(|knot| {
            [
                knot.by_bias * gyro_bias,
                knot.velocity + knot.velocity_by_gyro_bias * gyro_bias - knot.by_bias * accel_bias,
            ]
        });
        let attitude = a.attitude + (b.attitude - a.attitude) * fraction;
        (attitude - lie::skew(&turn_a.lerp(&turn_b, fraction)) * attitude, velocity_a.lerp(&velocity_b, fraction))
    }

    /// The mean rate over about `window_s`, bias included.
    pub fn rate(&self, seconds: f64, window_s: f64) -> Vec3 {
        let count = (window_s / STEP_S).round().max(2.0);
        let at = |k: u32| {
            let (a, b, fraction) = self.around(seconds + (f64::from(k) + 1.0 - 0.5 * count) * STEP_S);
            a.gyro.lerp(&b.gyro, fraction)
        };
        (0..count as u32).map(at).sum::<Vec3>() / count
    }
}
