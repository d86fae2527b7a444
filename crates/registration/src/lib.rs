//! The registration stage: the pose of the base frame, scan by scan.

mod calibration;
mod drift;
mod follower;
mod icp;
mod static_gate;
mod vgc;

use std::collections::VecDeque;

use fogline_core::config::{Config, RegistrationMethod};
use fogline_core::messages::{ImuInterval, ImuMotion, LabelledScan, Odometry, Twist};
use fogline_core::pairing::Pairing;
use fogline_core::{Pose, Stamp, Vec6, counted_warnings, lie};

use calibration::Calibration;
use drift::{Drift, DriftRate};
use follower::Follower;
use icp::DopplerIcp;
use vgc::VgcRio;

/// How far each method looks ahead before its first pose, in seconds: for gravity, and for a trustworthy velocity.
const VGC_START_S: f64 = 1.0;
const ICP_START_S: f64 = 0.25;

/// A method's result for one scan.
struct Estimate {
    odom_from_base: Pose,
    twist: Twist,
    drift: DriftRate,
    calibration: Calibration,
    imu_bias: Option<Vec6>,
    standing: bool,
}

enum Method {
    VgcRio(Box<VgcRio>),
    DopplerIcp(Box<DopplerIcp>),
}

pub struct Registration {
    config: Config,
    pairing: Pairing<LabelledScan>,
    ready: VecDeque<(LabelledScan, Option<ImuMotion>)>,
    flushed_until: Option<Stamp>,
    newest_scan: Option<Stamp>,
    method: Option<Method>,
    follower: Follower,
    drift: Drift,
    last: Option<Odometry>,
    planar: bool,
    /// How many radars had spoken when the method started.
    radars: usize,
    /// How many scans VGC-RIO and Doppler ICP have each taken.
    scans_by_method: [u64; 2],
    restarts: u64,
}

impl Registration {
    pub fn new(config: &Config) -> Self {
        Self {
            config: config.clone(),
            pairing: Pairing::default(),
            ready: VecDeque::new(),
            flushed_until: None,
            newest_scan: None,
            method: None,
            follower: Follower::default(),
            drift: Drift::default(),
            last: None,
            planar: true,
            radars: 1,
            scans_by_method: [0; 2],
            restarts: 0,
        }
    }

    pub fn push_scan(&mut self, scan: LabelledScan) {
        self.newest_scan = Some(scan.scan.stamp);
        self.pairing.push_scan(scan.scan.sequence, scan);
    }

    pub fn push_interval(&mut self, interval: ImuInterval) {
        self.pairing.push_interval(interval);
    }

    /// Lets `pop` start on what it has, because the input has ended or paused.
    pub fn flush(&mut self) {
        self.flushed_until = self.newest_scan;
    }

    /// Works on the next scan, and returns it with its odometry. Scans with one stamp get the same odometry.
    pub fn pop(&mut self) -> Option<(LabelledScan, Odometry)> {
        let wants_imu = self.config.registration.method != RegistrationMethod::DopplerIcp;
        while let Some((scan, interval)) = self.pairing.pop() {
            self.ready.push_back((scan, interval.motion.filter(|_| wants_imu)));
        }
        self.choose_method()?;
        let (scan, imu) = self.ready.pop_front()?;
        let (estimate, slot) = match (self.method.as_mut()?, &imu) {
            (Method::VgcRio(method), Some(imu)) => (method.process(&scan, imu), 0),
            (Method::DopplerIcp(method), _) => (method.process(&scan), 1),
            (Method::VgcRio(_), None) => (None, 0),
        };
        self.scans_by_method[slot] += 1;
        let estimate = estimate.filter(is_finite).unwrap_or_else(|| self.start_again(&scan));
        let odometry = self.publishable(&scan, estimate);
        Some((scan, odometry))
    }

    /// VGC-RIO while the IMU speaks, Doppler ICP while it does not. `None` while that needs more scans.
    fn choose_method(&mut self) -> Option<()> {
        let (first, imu) = self.ready.front()?;
        let stamp = first.scan.stamp;
        if matches!((&self.method, imu), (Some(Method::VgcRio(_)), Some(_)) | (Some(Method::DopplerIcp(_)), None)) {
            return Some(());
        }
        let seconds = if imu.is_some() { VGC_START_S } else { ICP_START_S };
        let is_last = |(scan, own): &(LabelledScan, Option<ImuMotion>)| {
            scan.scan.stamp.seconds_since(stamp) >= seconds || own.is_some() != imu.is_some()
        };
        let is_flushed = Some(stamp) <= self.flushed_until;
        let ahead =
            self.ready.range(..=self.ready.iter().position(is_last).or(is_flushed.then_some(self.ready.len() - 1))?);
        let pose = self.pose_at(stamp);
        self.radars = ahead.clone().map(|(scan, _)| scan.scan.radar + 1).fold(self.radars, usize::max);

        // A flat map of sparse points judges distance worse than Doppler does.
        let is_flat_map = imu.is_none() && ahead.clone().all(|(scan, _)| scan.scan.planar);
        let calibration = Calibration::prior(self.config.registration.calibrate, self.radars, !is_flat_map);
        self.method = Some(if imu.is_some() {
            let ahead: Vec<_> = ahead.map_while(|(scan, imu)| Some((scan, imu.as_ref()?))).collect();
            Method::VgcRio(Box::new(VgcRio::new(&self.config, &ahead, &pose, &calibration)))
        } else {
            let ahead: Vec<_> = ahead.map(|(scan, _)| scan).collect();
            Method::DopplerIcp(Box::new(DopplerIcp::new(&self.config, &ahead, &pose, &calibration)))
        });
        self.follower.is_method_new = true;
        Some(())
    }

    /// The last pose, carried on by the last twist.
    fn pose_at(&self, stamp: Stamp) -> Pose {
        self.last.as_ref().map_or(Pose::identity(), |last| {
            let dt = stamp.seconds_since(last.stamp).min(1.0);
            last.odom_from_base * lie::pose(last.twist.linear() * dt, lie::exp(&(last.twist.angular() * dt)))
        })
    }

    /// The method has failed. This scan gets dead reckoning, and the next one a fresh method.
    fn start_again(&mut self, scan: &LabelledScan) -> Estimate {
        self.method = None;
        self.restarts += 1;
        let odom_from_base = self.pose_at(scan.scan.stamp);
        Estimate {
            odom_from_base,
            twist: scan.twist.clone(),
            drift: DriftRate::LOST,
            calibration: Calibration::default(),
            imu_bias: None,
            standing: false,
        }
    }

    fn publishable(&mut self, scan: &LabelledScan, mut estimate: Estimate) -> Odometry {
        let stamp = scan.scan.stamp;
        if let Some(last) = self.last.as_ref().filter(|last| last.stamp >= stamp) {
            return last.clone();
        }
        let working_from_base = estimate.calibration.working_from_base(self.radars);
        estimate.odom_from_base.rotation *= working_from_base;
        let linear = working_from_base.inverse() * estimate.twist.linear();
        estimate.twist.value.fixed_rows_mut::<3>(0).copy_from(&linear);
        self.planar &= scan.scan.planar;
        if self.planar {
            estimate.odom_from_base.translation.z =
                self.last.as_ref().map_or(0.0, |last| last.odom_from_base.translation.z);
        }
        if estimate.standing {
            estimate.twist.value.fill(0.0);
        }
        let dt = self.last.as_ref().map_or(0.0, |last| stamp.seconds_since(last.stamp));
        let odom_from_base =
            self.follower.follow(&estimate.odom_from_base, &self.pose_at(stamp), estimate.standing, dt);
        let pose_covariance =
            self.drift.advance(&odom_from_base, &estimate.drift, if estimate.standing { 0.0 } else { dt });
        let odometry = Odometry {
            stamp,
            base_frame: scan.scan.base_frame.clone(),
            odom_from_base,
            pose_covariance,
            twist: estimate.twist,
            imu_bias: estimate.imu_bias,
            standing: estimate.standing,
            planar: self.planar,
        };
        self.last.insert(odometry).clone()
    }

    /// The method that has taken most scans, as `registration.method` names it.
    pub fn method_name(&self) -> &'static str {
        if self.scans_by_method[0] > self.scans_by_method[1] { "vgc_rio" } else { "doppler_icp" }
    }

    pub fn warnings(&self) -> Vec<String> {
        let is_asked_for = self.config.registration.method == RegistrationMethod::VgcRio;
        counted_warnings(&[
            (
                self.restarts,
                "times registration contradicted the Doppler velocity and started again; check the mounts, \
                 the IMU's units and radar.doppler_scale",
            ),
            (
                if is_asked_for { self.scans_by_method[1] } else { 0 },
                "scans went to doppler_icp, because vgc_rio had no IMU data for them",
            ),
        ])
    }
}

fn is_finite(estimate: &Estimate) -> bool {
    let mut twist = estimate.twist.value.iter().chain(&estimate.twist.covariance);
    lie::is_finite(&estimate.odom_from_base) && twist.all(|value| value.is_finite())
}
