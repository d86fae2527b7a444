//! The Doppler stage: the base frame's twist from all radars together, and a label for each point.
//!
//! Internal to Fogline: only what the `fogline` crate exports is stable.

mod chirps;
mod consensus;
mod creep;
mod filter;
mod labels;
mod learned;
mod noise;
mod standing;
mod tracker_lag;

use fogline_calibration::Watch;
use fogline_core::clock::has_jumped;
use fogline_core::config::Config;
use fogline_core::doppler::{LearnedVelocity, RadarNoise, Ray, fit_velocity};
use fogline_core::messages::{ImuInterval, ImuMotion, Label, LabelledScan, MAX_RADARS, Scan};
use fogline_core::pairing::Pairing;
use fogline_core::{Mat3, Stamp, Vec3, aliasing, counted_warnings};

use chirps::ChirpSolver;
use consensus::{Choice, Consensus};
use creep::Creep;
use filter::TwistFilter;
use labels::Labeller;
use learned::Learned;
use noise::NoiseLearner;
use standing::StandingDetector;
use tracker_lag::TrackerLag;

struct Radar {
    noise: NoiseLearner,
    labeller: Labeller,
    lag: TrackerLag,
    chirps: ChirpSolver,
    standing: StandingDetector,
    creep: Creep,
}

pub struct DopplerVelocity {
    config: Config,
    pub pairing: Pairing<Scan>,
    /// The last scan's stamp and base frame.
    last: Option<(Stamp, String)>,
    filter: TwistFilter,
    consensus: Consensus,
    radars: Vec<Radar>,
    scans_without_fit: u64,
    watch: Watch,
    learned: Learned,
}

impl DopplerVelocity {
    pub fn new(config: &Config) -> Self {
        let noise = RadarNoise {
            range: config.radar.range_noise,
            azimuth: config.radar.azimuth_noise_deg.to_radians(),
            elevation: config.radar.elevation_noise_deg.to_radians(),
            range_rate: config.radar.doppler_noise,
        };
        let radar = |_| Radar {
            noise: NoiseLearner::new(noise),
            labeller: Labeller::default(),
            lag: TrackerLag::default(),
            chirps: ChirpSolver::default(),
            standing: StandingDetector::default(),
            creep: Creep::default(),
        };
        Self {
            config: config.clone(),
            last: None,
            pairing: Pairing::default(),
            filter: TwistFilter::new(config.imu.gyro_bias),
            consensus: Consensus::default(),
            radars: (0..MAX_RADARS).map(radar).collect(),
            scans_without_fit: 0,
            watch: Watch::new(config),
            learned: Learned::default(),
        }
    }

    /// The method, if there is one, gives the twist and the velocity that the labels rest on. The stage's own filter
    /// still corrects the range rates, learns the noise and watches the configuration.
    pub fn with(mut self, method: Option<Box<dyn LearnedVelocity>>) -> Self {
        self.learned.method = method;
        self
    }

    /// Forgets everything.
    pub fn reset(&mut self) {
        self.learned.start_again();
        *self = Self::new(&self.config).with(self.learned.method.take());
    }

    pub fn push_scan(&mut self, scan: Scan) {
        self.pairing.push_scan(scan.sequence, scan);
    }

    pub fn push_interval(&mut self, interval: ImuInterval) {
        self.pairing.push_interval(interval);
    }

    /// Works on the scans whose IMU intervals have come, until one is finished.
    pub fn pop(&mut self) -> Option<LabelledScan> {
        loop {
            if let Some(labelled) = self.learned.pop() {
                return Some(labelled);
            }
            let labelled = self.process_next()?;
            self.learned.push(labelled);
        }
    }

    fn process_next(&mut self) -> Option<LabelledScan> {
        let (scan, interval) = self.pairing.pop()?;
        let last = self.last.replace((scan.stamp, scan.base_frame.clone()));
        if last.is_some_and(|(stamp, base_frame)| has_jumped(stamp, scan.stamp) || base_frame != scan.base_frame) {
            self.start_again();
            self.learned.start_again();
        }
        if self.filter.has_run_away() {
            self.consensus.overturns += 1;
            self.start_again();
        }
        let imu = interval.motion.as_ref();
        let labelled =
            if scan.sweep.is_some() { self.process_sweep(scan, imu) } else { self.process_points(scan, imu) };
        self.watch.push(&labelled, imu);
        Some(labelled)
    }

    /// Forgets the filter's motion, and keeps the counts.
    fn start_again(&mut self) {
        let Self { filter, mut consensus, radars, .. } = Self::new(&self.config);
        consensus.overturns = self.consensus.overturns;
        (self.filter, self.consensus, self.radars) = (filter, consensus, radars);
        self.watch.forget_window();
    }

    /// The input has ended or paused, so `pop` gives what was held back, and what has come is checked against the
    /// configuration.
    pub fn flush(&mut self) {
        self.watch.flush();
        self.learned.release(0);
    }

    /// A spinning radar has a velocity only if its chirps alternate, and no range rate to label a cell by.
    fn process_sweep(&mut self, scan: Scan, imu: Option<&ImuMotion>) -> LabelledScan {
        let radar = &mut self.radars[scan.radar];
        self.filter.predict(&scan, imu);
        let fit = scan.sweep.as_ref().and_then(|sweep| radar.chirps.solve(scan.stamp, sweep));
        fit.iter().for_each(|fit| self.filter.update(&scan, fit, false));
        let velocity_radar = fit.map_or_else(|| self.filter.radar_velocity(&scan).0, |fit| fit.velocity_radar);
        let (labels, noise) = (vec![Label::Static; scan.points.len()], radar.noise.current(true));
        LabelledScan { scan, labels, twist: self.filter.twist(), velocity_radar, noise, discord: 0.0, standing: false }
    }

    fn process_points(&mut self, mut scan: Scan, imu: Option<&ImuMotion>) -> LabelledScan {
        let mut rays: Vec<Ray> = scan.points.iter().map(Ray::new).collect();
        let noise = self.radars[scan.radar].noise.current(scan.planar);

        self.filter.predict(&scan, imu);
        let prediction = self.filter.possible_velocity(&scan);
        self.correct_range_rates(&scan, &mut rays, &noise, &prediction);
        let choice = self.find_fixed_world(&scan, &mut rays, &noise, &prediction);
        scan.points.iter_mut().zip(&rays).for_each(|(point, ray)| point.range_rate = ray.range_rate);
        match &choice {
            Some(choice) => self.learn_from(choice, &scan, &rays, &noise),
            None => self.scans_without_fit += 1,
        }

        let (velocity_radar, covariance) = self.velocity_to_label_by(&scan, choice);
        let labels = self.radars[scan.radar].labeller.label(&scan, &rays, &noise, (&velocity_radar, &covariance));
        let standing = standing::all_standing(self.radars.iter().map(|radar| &radar.standing), scan.stamp);
        let (twist, discord) = (self.filter.twist(), self.filter.discord(&scan));
        LabelledScan { scan, labels, twist, velocity_radar, noise, discord, standing }
    }

    /// For wrapping, for a creep below one step of Doppler, and for a tracker's lag.
    fn correct_range_rates(&mut self, scan: &Scan, rays: &mut [Ray], noise: &RadarNoise, prediction: &(Vec3, Mat3)) {
        if let Some(span) = self.config.radar.doppler_span {
            unwrap(rays, span, prediction);
        }
        self.radars[scan.radar].creep.correct(scan.stamp, rays, noise);
        self.radars[scan.radar].lag.correct(rays, self.lagging_yaw_rate(scan));
    }

    /// Only 2D radars report tracked points.
    fn lagging_yaw_rate(&self, scan: &Scan) -> f64 {
        if scan.planar { (scan.base_from_radar.rotation.inverse() * self.filter.twist().angular()).z } else { 0.0 }
    }

    /// A fit that teaches more of the tracker's lag is made again with it.
    fn find_fixed_world(
        &mut self,
        scan: &Scan,
        rays: &mut [Ray],
        noise: &RadarNoise,
        prediction: &(Vec3, Mat3),
    ) -> Option<Choice> {
        let (mut choice, yaw_rate) =
            (self.consensus.choose(scan, rays, noise, prediction)?, self.lagging_yaw_rate(scan));
        if let Some(velocity) = self.radars[scan.radar].lag.learn(rays, yaw_rate, noise, &choice.fit.velocity_radar) {
            choice.fit = fit_velocity(rays, noise, &velocity, (&velocity, &Mat3::identity()));
        }
        Some(choice)
    }

    fn learn_from(
        &mut self,
        Choice { fit, overturns_prediction }: &Choice,
        scan: &Scan,
        rays: &[Ray],
        noise: &RadarNoise,
    ) {
        self.filter.update(scan, fit, *overturns_prediction);
        let radar = &mut self.radars[scan.radar];
        radar.standing.push(scan.stamp, rays, noise, fit);
        if self.config.doppler.learn_noise {
            radar.noise.learn(rays, fit, scan.planar);
        }
    }

    fn velocity_to_label_by(&mut self, scan: &Scan, choice: Option<Choice>) -> (Vec3, Mat3) {
        let (filtered, covariance) = self.filter.radar_velocity(scan);
        self.learned.velocity(scan).unwrap_or((choice.map_or(filtered, |own| own.fit.velocity_radar), covariance))
    }

    pub fn warnings(&self) -> Vec<String> {
        let counted = counted_warnings(&[
            (
                self.scans_without_fit,
                "scans had too few fixed targets for a Doppler velocity, which was predicted instead; if many, clear \
                 the radar's view or lower its driver's detection threshold",
            ),
            (
                self.consensus.overturns,
                "times the Doppler velocity was lost or had followed traffic, and was started anew; if often, add an \
                 IMU or a radar that faces another way",
            ),
            (
                self.learned.unfit_scans,
                "scans went to doppler.method robust, as deepego needs point radars and a base frame on a fixed axle. \
                 If it is on one, set vehicle.motion to wheeled",
            ),
        ]);
        [self.watch.warnings(), counted].concat()
    }
}

/// By the predicted velocity, unless that is vague or fits poorly and a search finds a clearly better one.
fn unwrap(rays: &mut [Ray], span: f64, (predicted, covariance): &(Vec3, Mat3)) {
    let agreement = |velocity: &Vec3| aliasing::agreement(rays, span, velocity, span / 6.0);
    let is_doubtful = covariance.m11 > (span / 4.0).powi(2) || agreement(predicted) < 0.5;
    let found = is_doubtful.then(|| aliasing::search(rays, span));
    let velocity = found.filter(|found| agreement(found) > 1.3 * agreement(predicted)).unwrap_or(*predicted);
    aliasing::unwrap(rays, span, &velocity);
}
