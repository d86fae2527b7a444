//! The registration stage: the pose of the base frame, scan by scan, and keyframes with their local maps.
//!
//! Internal to Fogline: only what the `fogline` crate exports is stable.

mod calibration;
mod continuity;
mod counts;
mod drift;
mod dro;
mod follower;
mod icp;
mod keyframes;
mod kind;
mod learned;
mod local_maps;
mod method;
mod output;
mod queue;
mod seen;
mod static_gate;
mod vgc;

use fogline_core::Stamp;
use fogline_core::clock::{MAX_OUTAGE_S, OUTAGE_S, has_jumped};
use fogline_core::config::{Config, RegistrationMethod};
use fogline_core::keyframe::MapScale;
use fogline_core::learned_odometry::LearnedOdometry;
use fogline_core::messages::{ImuInterval, LabelledScan, Odometry};
use fogline_core::pairing::Pairing;
use fogline_core::sweep::LocalMapImage;

use counts::Counts;
use dro::BlendedMap;
pub use keyframes::Outline;
use keyframes::OwnMap;
use kind::Kind;
pub use local_maps::LocalMaps;
use method::{Estimate, Method, Network};
use output::Output;
use queue::Queue;

/// What the stage has made of one scan. Scans with one stamp get the same odometry.
pub struct Registered {
    pub scan: LabelledScan,
    pub odometry: Odometry,
    /// For `LocalMaps`, which makes the keyframes.
    pub outline: Option<Outline>,
}

#[derive(Default)]
pub struct Registration {
    config: Config,
    pub pairing: Pairing<LabelledScan>,
    queue: Queue,
    flushed_until: Option<Stamp>,
    newest_scan: Option<Stamp>,
    method: Option<(Kind, Method)>,
    network: Network,
    /// How many radars had spoken when the method started.
    radars: usize,
    output: Output,
    /// From an earlier process or from the IMU alone, until the next scan.
    resumed: Option<Odometry>,
    counts: Counts,
    is_degenerate: bool,
}

impl Registration {
    pub fn new(config: &Config) -> Self {
        Self { config: config.clone(), ..Self::default() }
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
        self.output.reset();
        *self =
            Self { output: std::mem::take(&mut self.output), network: self.network.take(), ..Self::new(&self.config) };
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
        self.queue_paired_scans();
        self.bridge_break();
        self.choose_method()?;
        let (scan, estimate) = self.estimate_next()?;
        self.counts.outages += u64::from(self.output.seconds_until(scan.scan.stamp) > OUTAGE_S);
        let odometry = self.output.odometry(&scan, estimate, self.radars);
        let outline = self.output.keyframes.outline(&scan, |scale| own_map(&self.method, scale));
        Some(Registered { scan, odometry, outline })
    }

    /// After `flush` and the last `pop`: a keyframe of what has been seen since the last one, if anything has.
    pub fn provisional_keyframe(&mut self) -> Option<Outline> {
        self.flushed_until.filter(|_| self.flushed_until == self.newest_scan)?;
        self.output.keyframes.provisional(|scale| own_map(&self.method, scale))
    }

    fn queue_paired_scans(&mut self) {
        let (wants_imu, learned) =
            (self.config.registration.method != RegistrationMethod::DopplerIcp, self.learned_kind());
        while let Some((scan, interval)) = self.pairing.pop() {
            let is_used = self.queue.push(scan, interval.motion.filter(|_| wants_imu), learned);
            self.counts.unused_scans += u64::from(!is_used);
        }
    }

    /// If the next scan does not follow on from the last odometry, makes it do so, with a fresh method and drive.
    fn bridge_break(&mut self) {
        let Some((LabelledScan { scan, .. }, imu)) = self.queue.ready.front() else { return };
        let is_outage = self.output.seconds_until(scan.stamp) > dro::BRIDGED_S;
        self.method.take_if(|(kind, _)| *kind == Kind::Dro && is_outage && imu.is_none());
        let is_broken = self.output.last.as_ref().is_none_or(|last| continuity::is_broken(last, scan));
        let last = match (self.resumed.take().filter(|_| is_broken), &self.output.last) {
            (Some(resumed), _) => {
                continuity::before(&resumed, scan, scan.stamp.seconds_since(resumed.stamp).abs() < MAX_OUTAGE_S)
            }
            (_, Some(last)) if is_broken => continuity::before(last, scan, !has_jumped(last.stamp, scan.stamp)),
            _ => return,
        };
        self.output.start_from(last);
        self.method = None;
    }

    /// Starts the method that the next scan needs, unless it runs. `None` while that takes more scans.
    fn choose_method(&mut self) -> Option<()> {
        let learned = self.learned_kind();
        let (kind, stamp) = self.queue.ready.front().map(|first| (Kind::of(first, learned), first.0.scan.stamp))?;
        if self.method.as_ref().is_none_or(|(running, _)| *running != kind) {
            let ahead = self.queue.ahead(learned, self.flushed_until)?;
            self.radars = ahead.iter().map(|(scan, _)| scan.scan.radar + 1).fold(self.radars, usize::max);
            let start = (&self.output.pose_at(stamp), self.radars);
            self.method = Some((kind, Method::start(kind, &self.config, &ahead, start, &mut self.network)?));
            self.output.follower.is_method_new = true;
        }
        Some(())
    }

    /// If the method fails, this scan gets dead reckoning, and the next one a fresh method.
    fn estimate_next(&mut self) -> Option<(LabelledScan, Estimate)> {
        let ((mut scan, imu), (kind, method)) = (self.queue.ready.pop_front()?, self.method.as_mut()?);
        self.counts.scans_by_kind[*kind as usize] += 1;
        let (estimate, is_degenerate) = method.process(&mut scan, imu.as_ref(), &mut self.network, &mut self.counts);
        self.is_degenerate = is_degenerate;
        let estimate = estimate.unwrap_or_else(|| {
            self.method = None;
            self.counts.restarts += 1;
            Estimate::by_dead_reckoning(self.output.pose_at(scan.scan.stamp), scan.twist.clone())
        });
        Some((scan, estimate))
    }

    /// The method that has taken most scans, as `registration.method` names it.
    pub fn method_name(&self) -> &'static str {
        self.counts.busiest_kind().map_or("", Kind::name)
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
        self.method.as_ref()?.1.blended_map().map(BlendedMap::image)
    }

    pub fn warnings(&self) -> Vec<String> {
        self.counts.warnings(self.config.registration.method)
    }
}

fn own_map(method: &Option<(Kind, Method)>, scale: MapScale) -> OwnMap {
    Some(method.as_ref()?.1.blended_map()?.strong_cells(scale.cell_m))
}
