//! The IMU stage: preintegrated deltas between scans, and odometry at the IMU's rate.
//!
//! Internal to Fogline: only what the `fogline` crate exports is stable.

mod buffer;
mod fast_odometry;
mod noise;
mod saturation;
mod units;

use std::collections::VecDeque;

use fogline_core::clock::has_jumped;
use fogline_core::config::Config;
use fogline_core::frames::FrameTree;
use fogline_core::input::{ImuSample, Transform};
use fogline_core::messages::{ImuInterval, ImuMotion, Odometry};
use fogline_core::{Pose, Stamp, counted_warnings};

use buffer::SampleBuffer;
use fast_odometry::FastOdometry;
use units::Units;

/// How long, on the scans' clock, a scan waits for the IMU to catch up.
const MAX_WAIT_S: f64 = 1.0;

struct Request {
    sequence: u64,
    stamp: Stamp,
    duration_s: f64,
    base_frame: String,
}

pub struct Preintegration {
    config: Config,
    frames: FrameTree,
    samples: SampleBuffer,
    imu_frame: Option<String>,
    base_frame: String,
    base_from_imu: Option<Pose>,
    requests: VecDeque<Request>,
    previous_scan: Option<Stamp>,
    flushed_until: Option<Stamp>,
    /// False once a scan has waited in vain, so that a missing IMU delays nothing further.
    is_expected: bool,
    fast: FastOdometry,
    units: Units,
    uncovered_scans: u64,
    mount_warning: Option<String>,
}

impl Preintegration {
    pub fn new(config: &Config) -> Self {
        Self {
            config: config.clone(),
            frames: FrameTree::from_config(config),
            samples: SampleBuffer::new(&config.imu),
            imu_frame: None,
            base_frame: String::new(),
            base_from_imu: None,
            requests: VecDeque::new(),
            previous_scan: None,
            flushed_until: None,
            is_expected: config.imu.enabled,
            fast: FastOdometry::default(),
            units: Units::default(),
            uncovered_scans: 0,
            mount_warning: None,
        }
    }

    /// Forgets all but the mounts, which are not sent again.
    pub fn reset(&mut self) {
        *self = Self { frames: std::mem::take(&mut self.frames), ..Self::new(&self.config) };
    }

    pub fn push_transforms(&mut self, transforms: &[Transform]) {
        self.frames.insert(transforms);
    }

    /// Takes a sample and, once registration has given a state, returns the odometry at its stamp.
    pub fn push_imu(&mut self, sample: &ImuSample) -> Option<Odometry> {
        let sample = &self.config.imu.corrected(sample);
        if !self.samples.push(sample) {
            return None;
        }
        self.units.push(sample);
        self.imu_frame.get_or_insert_with(|| sample.frame.clone());
        self.is_expected |= Some(sample.stamp) >= self.previous_scan;
        self.fast.advance(&self.samples, sample, &self.base_from_imu?)
    }

    /// Asks for the interval that ends at this scan, and for the rotation through it if it has a duration.
    pub fn push_scan(&mut self, sequence: u64, stamp: Stamp, duration_s: f64, base_frame: &str) {
        self.flushed_until.take_if(|flushed| stamp < *flushed);
        self.requests.push_back(Request { sequence, stamp, duration_s, base_frame: base_frame.to_string() });
    }

    /// Restarts the IMU-rate odometry from registration's state. No estimate depends on it.
    pub fn push_odometry(&mut self, odometry: Odometry) {
        self.fast.restart(odometry);
    }

    /// The next interval that the IMU has passed, or that has waited long enough.
    pub fn pop(&mut self) -> Option<ImuInterval> {
        if self.waits_for_imu() {
            return None;
        }
        let request = self.requests.pop_front()?;
        let stamp = request.stamp;
        let start = self.previous_scan.replace(stamp).filter(|start| !has_jumped(*start, stamp)).unwrap_or(stamp);
        let motion = self.motion(start, &request);
        self.uncovered_scans += u64::from(motion.is_none());
        self.samples.forget_before(stamp);
        Some(ImuInterval { sequence: request.sequence, stamp, motion })
    }

    /// Lets `pop` answer every scan that waits now, because the input has ended or paused.
    pub fn flush(&mut self) {
        self.flushed_until = self.requests.back().map(|request| request.stamp);
    }

    /// Whether the IMU may yet reach the end of the first scan. If that scan has waited too long, it stops expecting so.
    fn waits_for_imu(&mut self) -> bool {
        let (Some(first), Some(newest)) = (self.requests.front(), self.requests.back()) else { return false };
        let is_passed = self.samples.newest() >= Some(first.stamp.plus_seconds(0.5 * first.duration_s));
        let is_flushed = Some(first.stamp) <= self.flushed_until;
        if is_passed || is_flushed || !self.is_expected || has_jumped(first.stamp, newest.stamp) {
            return false;
        }
        self.is_expected = newest.stamp.seconds_since(first.stamp) <= MAX_WAIT_S;
        self.is_expected
    }

    /// `base_from_imu`. It is looked up until it is found, and again when the base frame changes.
    fn mount_in(&mut self, base: &str) -> Option<Pose> {
        if self.base_from_imu.is_none() || self.base_frame != base {
            base.clone_into(&mut self.base_frame);
            let imu = self.imu_frame.as_ref()?;
            self.base_from_imu = self.frames.lookup(base, imu);
            self.mount_warning = self.base_from_imu.is_none().then(|| {
                format!(
                    "the IMU is not used: no transform leads from '{base}' to its frame '{imu}'. Publish it on \
                     /tf_static, give the radar's mount with mounts.NAME.parent, .xyz and .rpy_deg, or have \
                     `fogline check` find it"
                )
            });
        }
        self.base_from_imu
    }

    fn motion(&mut self, start: Stamp, request: &Request) -> Option<ImuMotion> {
        let base_from_imu = self.mount_in(&request.base_frame)?;
        let delta = self.samples.integrate(start, request.stamp)?;
        let (gyro_imu, gyro_variance) = self.samples.gyro_at(request.stamp)?;
        let track =
            if request.duration_s > 0.0 { self.samples.track(request.stamp, request.duration_s)? } else { Vec::new() };
        let has_accel = self.samples.has_accel;
        Some(ImuMotion { base_from_imu, delta, gyro_imu, gyro_variance, has_accel, track })
    }

    /// The samples that were not used.
    pub fn dropped(&self) -> u64 {
        self.samples.invalid + self.samples.late + self.samples.clipped
    }

    pub fn warnings(&self) -> Vec<String> {
        let uncovered = if self.base_from_imu.is_some() { self.uncovered_scans } else { 0 };
        let mut warnings = counted_warnings(&[
            (
                self.samples.invalid,
                "IMU samples with a NaN or impossible value were skipped; if many, check the IMU's driver",
            ),
            (
                // A coarse sensor repeats its largest value by chance, but not for long.
                if self.samples.clipped >= 10 { self.samples.clipped } else { 0 },
                "IMU samples were saturated and were skipped; choose a wider range in the IMU's driver",
            ),
            (
                self.samples.late,
                "IMU samples were skipped because their stamp repeated or went back; if many, see that one driver \
                 alone publishes the topic, with a steady clock",
            ),
            (
                uncovered,
                "scans had no IMU data near their stamp; if most, the sensors use two clocks, which `fogline check` can join",
            ),
        ]);
        warnings.extend(self.mount_warning.clone().into_iter().chain(self.units.warnings()));
        warnings
    }
}
