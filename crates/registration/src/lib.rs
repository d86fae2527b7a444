//! The registration stage: the pose of the base frame, scan by scan, and keyframes with their local maps.
//!
//! Internal to Fogline: only what the `fogline` crate exports is stable.

mod calibration;
mod continuity;
mod drift;
mod dro;
mod follower;
mod icp;
mod keyframes;
mod kind;
mod learned;
mod seen;
mod static_gate;
mod vgc;

use std::collections::VecDeque;

use fogline_core::clock::{MAX_OUTAGE_S, OUTAGE_S, has_jumped};
use fogline_core::config::{Config, RegistrationMethod};
use fogline_core::keyframe::{Keyframe, MapScale};
use fogline_core::learned_odometry::LearnedOdometry;
use fogline_core::messages::{ImuInterval, ImuMotion, LabelledScan, Odometry, Twist};
use fogline_core::pairing::Pairing;
use fogline_core::sweep::LocalMapImage;
use fogline_core::{Pose, Stamp, Vec6, counted_warnings, lie};

use calibration::Calibration;
use drift::{Drift, DriftRate};
use dro::{BlendedMap, Dro};
use follower::Follower;
use icp::DopplerIcp;
use keyframes::{Keyframes, OwnMap};
use kind::Kind;
use learned::Learned;
use vgc::VgcRio;

/// Point radars are degenerate where Doppler leaves the level velocity this uncertain.
const DEGENERATE_M_S: f64 = 0.5;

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
    Dro(Box<Dro>),
    Learned(Box<Learned>),
}

/// What the stage has made of one scan. Scans with one stamp get the same odometry.
pub struct Registered {
    pub scan: LabelledScan,
    pub odometry: Odometry,
    pub keyframe: Option<Keyframe>,
}

pub struct Registration {
    config: Config,
    pub pairing: Pairing<LabelledScan>,
    ready: VecDeque<(LabelledScan, Option<ImuMotion>)>,
    flushed_until: Option<Stamp>,
    newest_scan: Option<Stamp>,
    method: Option<(Kind, Method)>,
    network: Option<Box<dyn LearnedOdometry>>,
    follower: Follower,
    drift: Drift,
    keyframes: Keyframes,
    last: Option<Odometry>,
    /// From an earlier process or from the IMU alone, until the next scan.
    resumed: Option<Odometry>,
    planar: bool,
    /// How many radars had spoken when the method started.
    radars: usize,
    /// How many scans each kind of method has taken.
    scans_by_kind: [u64; Kind::ALL.len()],
    /// The spinning radar, or DNOI-4DRO's 4D radar, once there is one. It is then used alone.
    sole_radar: Option<usize>,
    unused_scans: u64,
    /// The IMU's motion over the unused scans since the last used one.
    unused_motion: Option<Option<ImuMotion>>,
    dro_counts: dro::Counts,
    coasted: u64,
    restarts: u64,
    outages: u64,
    is_degenerate: bool,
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
            network: None,
            follower: Follower::default(),
            drift: Drift::default(),
            keyframes: Keyframes::default(),
            last: None,
            resumed: None,
            planar: true,
            radars: 1,
            scans_by_kind: [0; Kind::ALL.len()],
            sole_radar: None,
            unused_scans: 0,
            unused_motion: None,
            dro_counts: dro::Counts::default(),
            coasted: 0,
            restarts: 0,
            outages: 0,
            is_degenerate: false,
        }
    }

    /// With the network of the learned method that `registration.method` names, if it names one.
    pub fn with(self, network: Option<Box<dyn LearnedOdometry>>) -> Self {
        Self { network, ..self }
    }

    fn learned_kind(&self) -> Option<Kind> {
        Kind::named(self.config.registration.method).filter(|_| self.network.is_some())
    }

    /// Forgets all, and starts a new odom frame.
    pub fn reset(&mut self) {
        self.keyframes.start_drive();
        let (keyframes, network) = (std::mem::take(&mut self.keyframes), self.network.take());
        *self = Self { keyframes, network, ..Self::new(&self.config) };
    }

    /// The odom frame goes on from this odometry if the next scan is the first, or does not follow on from the last.
    pub fn resume(&mut self, odometry: Odometry) {
        self.resumed = Some(odometry);
    }

    pub fn push_scan(&mut self, scan: LabelledScan) {
        self.flushed_until.take_if(|flushed| scan.scan.stamp < *flushed);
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

    /// Works on the next scan.
    pub fn pop(&mut self) -> Option<Registered> {
        let wants_imu = self.config.registration.method != RegistrationMethod::DopplerIcp;
        while let Some((scan, interval)) = self.pairing.pop() {
            let works_alone =
                scan.scan.sweep.is_some() || (self.learned_kind() == Some(Kind::Dnoi) && !scan.scan.planar);
            self.sole_radar = self.sole_radar.or(works_alone.then_some(scan.scan.radar));
            let mut motion = interval.motion.filter(|_| wants_imu);
            if let Some(skipped) = self.unused_motion.take() {
                motion = skipped
                    .zip(motion)
                    .map(|(earlier, own)| ImuMotion { delta: earlier.delta.then(&own.delta), ..own });
            }
            if self.sole_radar.is_none_or(|radar| radar == scan.scan.radar) {
                self.ready.push_back((scan, motion));
            } else {
                self.unused_scans += 1;
                self.unused_motion = Some(motion);
            }
        }
        self.bridge_break();
        self.choose_method()?;
        let ((mut scan, imu), (kind, method)) = (self.ready.pop_front()?, self.method.as_mut()?);
        self.scans_by_kind[*kind as usize] += 1;
        let degenerate_before = self.dro_counts.degenerate + self.coasted;
        let estimate = match method {
            Method::VgcRio(method) => imu.and_then(|imu| method.process(&scan, &imu)),
            Method::DopplerIcp(method) => method.process(&scan),
            Method::Dro(method) => method.process(&mut scan, imu.as_ref(), &mut self.dro_counts),
            Method::Learned(method) => {
                self.network.as_deref_mut().map(|own| method.process(own, &mut scan, &mut self.coasted))
            }
        };
        self.is_degenerate = match kind {
            Kind::Dro | Kind::Dnoi | Kind::Hero => self.dro_counts.degenerate + self.coasted > degenerate_before,
            _ => (0..2).any(|axis| scan.twist.covariance[(axis, axis)] > DEGENERATE_M_S.powi(2)),
        };
        let estimate = estimate.filter(is_finite).unwrap_or_else(|| self.start_again(&scan));
        let odometry = self.publishable(&scan, estimate);
        self.keyframes.see(&scan);
        let keyframe = self.keyframes.take_due(|scale| own_map(&self.method, scale));
        Some(Registered { scan, odometry, keyframe })
    }

    /// After `flush` and the last `pop`: a keyframe of what has been seen since the last one, if anything has.
    pub fn provisional_keyframe(&mut self) -> Option<Keyframe> {
        self.flushed_until.filter(|_| self.flushed_until == self.newest_scan)?;
        self.keyframes.take_provisional(|scale| own_map(&self.method, scale))
    }

    /// If the next scan does not follow on from the last odometry, makes it do so, with a fresh method and drive.
    fn bridge_break(&mut self) {
        let Some((LabelledScan { scan, .. }, imu)) = self.ready.front() else { return };
        let is_outage = self.last.as_ref().is_some_and(|last| scan.stamp.seconds_since(last.stamp) > dro::BRIDGED_S);
        self.method.take_if(|(kind, _)| *kind == Kind::Dro && is_outage && imu.is_none());
        let is_broken = self.last.as_ref().is_none_or(|last| continuity::is_broken(last, scan));
        let last = match (self.resumed.take().filter(|_| is_broken), &self.last) {
            (Some(resumed), _) => {
                continuity::before(&resumed, scan, scan.stamp.seconds_since(resumed.stamp).abs() < MAX_OUTAGE_S)
            }
            (_, Some(last)) if is_broken => continuity::before(last, scan, !has_jumped(last.stamp, scan.stamp)),
            _ => return,
        };
        (self.follower, self.drift) = (Follower::starting_at(last.odom_from_base), Drift::resuming(&last));
        (self.method, self.last) = (None, Some(last));
        self.keyframes.start_drive();
    }

    /// Starts the method that the next scan needs, unless it runs. `None` while that takes more scans.
    fn choose_method(&mut self) -> Option<()> {
        let learned = self.learned_kind();
        let (kind, stamp) = self.ready.front().map(|first| (Kind::of(first, learned), first.0.scan.stamp))?;
        if self.method.as_ref().is_some_and(|(running, _)| *running == kind) {
            return Some(());
        }
        let base_frame = &self.ready.front()?.0.scan.base_frame;
        let is_alike = |next: &(LabelledScan, _)| {
            Kind::of(next, learned) == kind
                && !has_jumped(stamp, next.0.scan.stamp)
                && next.0.scan.base_frame == *base_frame
        };
        let is_last =
            |next: &(LabelledScan, _)| next.0.scan.stamp.seconds_since(stamp) >= kind.start_s() || !is_alike(next);
        let is_flushed = Some(stamp) <= self.flushed_until;
        let ahead =
            self.ready.range(..=self.ready.iter().position(is_last).or(is_flushed.then_some(self.ready.len() - 1))?);
        let ahead: Vec<_> = ahead.take_while(|next| is_alike(next)).map(|(scan, imu)| (scan, imu.as_ref())).collect();
        let scans: Vec<&LabelledScan> = ahead.iter().map(|(scan, _)| *scan).collect();

        let (config, pose) = (&self.config, self.pose_at(stamp));
        self.radars = scans.iter().map(|scan| scan.scan.radar + 1).fold(self.radars, usize::max);
        // A flat map of sparse points judges distance worse than Doppler does.
        let is_flat_map = kind == Kind::DopplerIcp && scans.iter().all(|scan| scan.scan.planar);
        let calibration = Calibration::prior(config, self.radars, !is_flat_map);
        let method = match kind {
            Kind::VgcRio => {
                let ahead: Vec<_> = ahead.iter().filter_map(|(scan, imu)| Some((*scan, (*imu)?))).collect();
                Method::VgcRio(Box::new(VgcRio::new(config, &ahead, &pose, &calibration)))
            }
            Kind::DopplerIcp => Method::DopplerIcp(Box::new(DopplerIcp::new(config, &scans, &pose, &calibration))),
            Kind::Dro => Method::Dro(Box::new(Dro::new(config, &ahead, &pose)?)),
            Kind::Dnoi | Kind::Hero => {
                Method::Learned(Box::new(Learned::new(config, self.network.as_deref_mut()?, &scans, &pose)))
            }
        };
        self.method = Some((kind, method));
        self.follower.is_method_new = true;
        Some(())
    }

    fn pose_at(&self, stamp: Stamp) -> Pose {
        self.last.as_ref().map_or(Pose::identity(), |last| last.carried_to(stamp))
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

        if estimate.standing {
            estimate.twist.value.fill(0.0);
        }
        let dt = self.last.as_ref().map_or(0.0, |last| stamp.seconds_since(last.stamp));
        continuity::allow_for_outage(&mut estimate.drift, dt, estimate.imu_bias.is_some());
        self.outages += u64::from(dt > OUTAGE_S);
        if dt > OUTAGE_S && estimate.imu_bias.is_none() {
            self.keyframes.start_drive();
        }
        let expected = self.pose_at(stamp);
        let held_height = self.last.as_ref().map_or(0.0, |last| last.odom_from_base.translation.z);
        let level = |mut pose: Pose| {
            pose.translation.z = if self.planar { held_height } else { pose.translation.z };
            pose
        };
        let odom_from_base =
            level(self.follower.follow(&level(estimate.odom_from_base), &level(expected), estimate.standing, dt));
        let moving_s = if estimate.standing { 0.0 } else { dt };
        let pose_covariance = self.drift.advance(&odom_from_base, &estimate.drift, moving_s);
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
        self.keyframes.advance(&odometry, &estimate.drift, moving_s);
        self.last.insert(odometry).clone()
    }

    /// The method that has taken most scans, as `registration.method` names it.
    pub fn method_name(&self) -> &'static str {
        Kind::ALL.into_iter().max_by_key(|kind| self.scans_by_kind[*kind as usize]).map_or("", Kind::name)
    }

    /// The method that runs now, or nothing while one starts.
    pub fn running_method(&self) -> &'static str {
        self.method.as_ref().map_or("", |(kind, _)| kind.name())
    }

    /// Whether the last sweep's surroundings left a direction of travel open.
    pub fn is_degenerate(&self) -> bool {
        self.is_degenerate
    }

    /// A spinning radar's local map.
    pub fn local_map(&self) -> Option<LocalMapImage> {
        blended_map(&self.method).map(BlendedMap::image)
    }

    pub fn warnings(&self) -> Vec<String> {
        let asked_for = Kind::named(self.config.registration.method);
        let by_others =
            asked_for.map_or(0, |kind| self.scans_by_kind.iter().sum::<u64>() - self.scans_by_kind[kind as usize]);
        counted_warnings(&[
            (
                self.restarts,
                "times registration contradicted the Doppler velocity and started again; check the mounts, \
                 the IMU's units and radar.doppler_scale",
            ),
            (
                self.outages,
                "times all radars fell silent, and the pose was carried across by prediction; check the radars' power, \
                 cables and drivers",
            ),
            (
                by_others,
                "scans went to another method than registration.method, which lacked its kind of radar or its IMU; set \
                 it to auto, or supply what it lacks",
            ),
            (
                self.unused_scans,
                "scans of other radars were not used, as a spinning radar, or that of dnoi, works alone; see radar.topics",
            ),
            (
                self.coasted,
                "scans had too few points or matches for the network, and the pose coasted; train it on this radar \
                 with `fogline train`, or set registration.method to auto",
            ),
            (
                self.dro_counts.suspect,
                "sweeps suggested an impossible motion, and were registered again with robust weights; if many, check \
                 spinning.range_resolution and the radar's mount",
            ),
            (
                self.dro_counts.degenerate,
                "sweeps had degenerate geometry, as in a tunnel; unless the radar's chirps alternate, the distance \
                 driven there is unreliable, so switch the radar to alternating chirps if it can",
            ),
        ])
    }
}

fn blended_map(method: &Option<(Kind, Method)>) -> Option<&BlendedMap> {
    match &method.as_ref()?.1 {
        Method::Dro(dro) => Some(&dro.map),
        Method::Learned(learned) => learned.sketch.as_ref().map(|sketch| &sketch.map),
        _ => None,
    }
}

fn own_map(method: &Option<(Kind, Method)>, scale: MapScale) -> OwnMap {
    blended_map(method).map(|map| map.strong_cells(scale.cell_m))
}

fn is_finite(estimate: &Estimate) -> bool {
    let mut twist = estimate.twist.value.iter().chain(&estimate.twist.covariance);
    lie::is_finite(&estimate.odom_from_base) && twist.all(|value| value.is_finite())
}
