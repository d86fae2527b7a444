//! Recent IMU samples, and their integral between any two stamps.

use std::collections::VecDeque;

use fogline_core::clock::MAX_LATE_S;
use fogline_core::config::ImuConfig;
use fogline_core::imu_delta::ImuDelta;
use fogline_core::input::ImuSample;
use fogline_core::{Stamp, Vec3, Vec6, lie};

use crate::noise::NoiseMeter;
use crate::saturation::Saturation;

/// A stamp further than this from every sample is not covered.
const MAX_REACH_S: f64 = 0.15;
/// Kept behind the newest scan, for IMU-rate odometry to start from a state that is late.
const HISTORY_S: f64 = 3.0;
/// Bounds the buffer while no scans come.
const MAX_SAMPLES: usize = 120_000;
/// So many samples in a row that are far behind the others mean that time has gone back.
const STRAYS_FOR_A_JUMP: u32 = 3;
/// No sensor reads more, in rad/s or m/s².
const MAX_READING: f64 = 2000.0;
/// How fast unseen readings may change: rad/s² and m/s³.
const UNSEEN_CHANGE: [f64; 2] = [0.3, 3.0];
/// Samples this close together miss nothing that the measured noise does not cover.
const SEEN_SPAN_S: f64 = 0.03;
/// Scale and alignment errors of the gyro, as noise density per unit of rate, in √s.
const GYRO_SCALE_NOISE: f64 = 1.5e-3;

/// For a gyro alone, what a vehicle's acceleration is as noise, m/s²/√Hz.
const UNMEASURED_ACCELERATION: f64 = 0.7;
/// Steps in a sweep's rotation track; even, so that one knot is its middle.
const TRACK_STEPS: usize = 16;

#[derive(Clone, Copy)]
struct Sample {
    stamp: Stamp,
    /// Gyro, then accelerometer.
    reading: Vec6,
    density_squared: Vec6,
    period_s: f64,
}

pub(crate) struct SampleBuffer {
    samples: VecDeque<Sample>,
    noise: NoiseMeter,
    /// False while no sample has had an acceleration.
    pub has_accel: bool,
    pub invalid: u64,
    pub late: u64,
    pub clipped: u64,
    saturation: Saturation,
    strays: u32,
}

impl SampleBuffer {
    pub fn new(config: &ImuConfig) -> Self {
        Self {
            samples: VecDeque::new(),
            noise: NoiseMeter::new(config),
            has_accel: false,
            invalid: 0,
            late: 0,
            clipped: 0,
            saturation: Saturation::default(),
            strays: 0,
        }
    }

    pub fn newest(&self) -> Option<Stamp> {
        self.samples.back().map(|sample| sample.stamp)
    }

    /// Whether the sample was usable.
    pub fn push(&mut self, sample: &ImuSample) -> bool {
        self.has_accel |= !sample.accel.iter().all(|value| value.is_nan());
        let accel = if self.has_accel { sample.accel } else { Vec3::zeros() };
        let reading = Vec6::from_iterator(sample.gyro.iter().chain(&accel).copied());
        if !reading.iter().all(|value| value.abs() < MAX_READING) {
            self.invalid += 1;
            return false;
        }
        self.strays = if self.newest() > Some(sample.stamp.plus_seconds(MAX_LATE_S)) { self.strays + 1 } else { 0 };
        if self.strays >= STRAYS_FOR_A_JUMP {
            // Or the latest sample had a wild stamp, and is the only one to go.
            let is_wild = self.samples.iter().nth_back(1).is_some_and(|before| before.stamp < sample.stamp);
            self.samples.truncate(if is_wild { self.samples.len() - 1 } else { 0 });
        }
        if self.newest() >= Some(sample.stamp) {
            self.late += 1;
            return false;
        }
        if self.saturation.is_clipped(&reading) {
            self.clipped += 1;
            return false;
        }
        // Smoothed, because many drivers stamp samples on arrival, in bursts.
        let period_s = self.samples.back().map_or(0.01, |last| {
            let share = 1.0 / self.samples.len().min(20) as f64;
            last.period_s + (sample.stamp.seconds_since(last.stamp).min(MAX_REACH_S) - last.period_s) * share
        });
        if self.samples.len() == MAX_SAMPLES {
            self.samples.pop_front();
        }
        let mut density_squared = self.noise.push(&reading, period_s);
        if !self.has_accel {
            density_squared.fixed_rows_mut::<3>(3).fill(UNMEASURED_ACCELERATION.powi(2));
        }
        self.samples.push_back(Sample { stamp: sample.stamp, reading, density_squared, period_s });
        true
    }

    pub fn forget_before(&mut self, stamp: Stamp) {
        // The IMU's clock may have gone back before the radars' has.
        let stamp = stamp.min(self.newest().unwrap_or(stamp));
        while self.samples.get(1).is_some_and(|second| stamp.seconds_since(second.stamp) > HISTORY_S) {
            self.samples.pop_front();
        }
    }

    /// The reading at `stamp`, interpolated between samples and held beyond them.
    fn at(&self, stamp: Stamp) -> Option<Sample> {
        let index = self.samples.partition_point(|sample| sample.stamp < stamp);
        let before = self.samples.get(index.saturating_sub(1))?;
        let after = self.samples.get(index).unwrap_or(before);
        let (since, until) = (stamp.seconds_since(before.stamp).abs(), after.stamp.seconds_since(stamp).abs());
        if since.min(until) > MAX_REACH_S {
            return None;
        }
        let reading = before.reading.lerp(&after.reading, since / (since + until).max(1e-12));
        let unseen_s = (since + until - SEEN_SPAN_S).clamp(0.0, 1.0);
        let unseen = Vec6::from_fn(|axis, _| UNSEEN_CHANGE[axis / 3].powi(2) * unseen_s.powi(3) / 12.0);
        Some(Sample { stamp, reading, density_squared: after.density_squared + unseen, period_s: after.period_s })
    }

    /// The gyro's reading and its variance.
    pub fn gyro_at(&self, stamp: Stamp) -> Option<(Vec3, Vec3)> {
        let sample = self.at(stamp)?;
        Some((sample.reading.fixed_rows::<3>(0).into(), sample.density_squared.fixed_rows::<3>(0) / sample.period_s))
    }

    /// The rotation since `middle`, at even steps through a sweep.
    pub fn track(&self, middle: Stamp, duration_s: f64) -> Option<Vec<Vec3>> {
        let knot = |k: usize| middle.plus_seconds((k as f64 / TRACK_STEPS as f64 - 0.5) * duration_s);
        let mut angles = vec![Vec3::zeros()];
        for k in 0..TRACK_STEPS {
            angles.push(angles[k] + lie::log(&self.integrate(knot(k), knot(k + 1))?.rotation));
        }
        Some(angles.iter().map(|angle| angle - angles[TRACK_STEPS / 2]).collect())
    }

    pub fn integrate(&self, start: Stamp, end: Stamp) -> Option<ImuDelta> {
        let first = self.samples.partition_point(|sample| sample.stamp <= start);
        let inner = self.samples.range(first..).map(|sample| sample.stamp).take_while(|stamp| *stamp < end);
        let mut delta = ImuDelta::identity(Vec6::zeros());
        let mut from = start;
        for to in inner.chain([end]) {
            let dt = to.seconds_since(from);
            let middle = self.at(from.plus_seconds(0.5 * dt))?;
            let (gyro, accel) = (middle.reading.fixed_rows::<3>(0).into(), middle.reading.fixed_rows::<3>(3).into());
            let mut density_squared = middle.density_squared;
            density_squared.fixed_rows_mut::<3>(0).add_scalar_mut((GYRO_SCALE_NOISE * Vec3::norm(&gyro)).powi(2));
            delta = delta.then(&ImuDelta::step(&gyro, &accel, dt, &density_squared));
            from = to;
        }
        Some(delta)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ramp(times_ms: impl Iterator<Item = i64>) -> SampleBuffer {
        let mut buffer = SampleBuffer::new(&ImuConfig::default());
        for ms in times_ms {
            let gyro = Vec3::z() * (ms as f64 / 1000.0);
            buffer.push(&ImuSample { frame: String::new(), stamp: Stamp(ms * 1_000_000), gyro, accel: Vec3::zeros() });
        }
        buffer
    }

    #[test]
    fn integrates_between_stamps_that_fall_between_samples() {
        let delta = ramp((0..100).map(|k| 10 * k)).integrate(Stamp(123_000_000), Stamp(777_000_000)).unwrap();
        assert!((delta.duration_s - 0.654).abs() < 1e-12);
        assert!((delta.rotation.angle() - 0.5 * (0.777f64.powi(2) - 0.123f64.powi(2))).abs() < 1e-9);
    }

    #[test]
    fn the_track_is_the_angle_since_the_middle() {
        let track = ramp((0..100).map(|k| 10 * k)).track(Stamp(500_000_000), 0.4).unwrap();
        assert!((track[0].z + 0.08).abs() < 1e-9 && track[8].z == 0.0 && (track[16].z - 0.12).abs() < 1e-9);
    }

    #[test]
    fn a_short_gap_widens_the_covariance_and_a_long_one_is_refused() {
        let with_gap = |ms: i64| ramp((0..100).map(|k| 10 * k).filter(move |t| !(300..300 + ms).contains(t)));
        let variance = |ms| with_gap(ms).integrate(Stamp(0), Stamp(900_000_000)).map(|delta| delta.covariance[(0, 0)]);
        assert!(variance(200).unwrap() > 5.0 * variance(0).unwrap());
        assert!(variance(500).is_none());
    }
}
