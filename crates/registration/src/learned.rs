//! A learned method as one of the stage's: it coasts where the network finds nothing, and gives the base frame's motion.

use std::collections::VecDeque;

use fogline_core::config::Config;
use fogline_core::learned_odometry::{LearnedOdometry, RadarMotion};
use fogline_core::messages::{LabelledScan, Twist};
use fogline_core::{Mat6, Pose, Stamp, Vec6, lie};

use crate::Estimate;
use crate::calibration::Calibration;
use crate::drift::DriftRate;
use crate::dro::Sketch;

/// After this many scans in a row that the network cannot place, it starts anew.
const PATIENCE: usize = 3;
/// What a vehicle's velocity and rate may change by, m/s/√s and rad/s/√s.
const AGILITY: (f64, f64) = (1.5, 0.3);
/// The variance of a twist that nothing has measured yet.
const UNKNOWN: f64 = 100.0;

pub(crate) struct Learned {
    odom_from_start: Pose,
    last: RadarMotion,
    stamp: Stamp,
    /// The scans that have coasted since the last one that was placed; `PATIENCE` if none has been.
    failures: usize,
    /// For the first scans, with whether each has coasted.
    ahead: VecDeque<(Pose, RadarMotion, bool)>,
    /// A spinning radar's local map, for loop closure.
    pub sketch: Option<Sketch>,
}

impl Learned {
    /// `ahead` are the first scans, which `process` is still to be given. The second gives the first one's twist.
    pub fn new(
        config: &Config,
        network: &mut dyn LearnedOdometry,
        ahead: &[&LabelledScan],
        odom_from_base: &Pose,
    ) -> Self {
        let (first, twist) = (&ahead[0].scan, Twist { value: Vec6::zeros(), covariance: Mat6::identity() * UNKNOWN });
        let mut start = RadarMotion { start_from_radar: Pose::identity(), twist, drift: Vec6::zeros() };
        let odom_from_start = odom_from_base * first.base_from_radar;
        network.start(ahead[0], &Vec6::zeros());
        let mut own = Self {
            odom_from_start,
            last: start.clone(),
            stamp: first.stamp,
            failures: PATIENCE,
            ahead: VecDeque::new(),
            sketch: first.sweep.as_ref().map(|sweep| Sketch::new(config, sweep)),
        };
        own.ahead = ahead[1..].iter().map(|scan| own.follow(network, scan)).collect();
        start.twist = own.ahead.front().map_or(start.twist, |second| second.1.twist.clone());
        own.ahead.push_front((odom_from_start, start, false));
        own
    }

    /// `odom_from_radar`, the motion, and whether it has coasted.
    fn follow(&mut self, network: &mut dyn LearnedOdometry, scan: &LabelledScan) -> (Pose, RadarMotion, bool) {
        let dt = scan.scan.stamp.seconds_since(std::mem::replace(&mut self.stamp, scan.scan.stamp));
        let tracked = network.track(scan);
        self.failures = if tracked.is_some() { 0 } else { self.failures + 1 };
        self.last = tracked.unwrap_or_else(|| coasted(&self.last, dt));
        let odom_from_radar = self.odom_from_start * self.last.start_from_radar;
        if self.failures >= PATIENCE {
            network.start(scan, &self.last.twist.value);
            (self.odom_from_start, self.last.start_from_radar) = (odom_from_radar, Pose::identity());
        }
        (odom_from_radar, self.last.clone(), self.failures > 0)
    }

    /// Also moves a sweep's points to where they are at its stamp.
    pub fn process(
        &mut self,
        network: &mut dyn LearnedOdometry,
        labelled: &mut LabelledScan,
        coasted: &mut u64,
    ) -> Estimate {
        let (odom_from_radar, motion, has_coasted) =
            self.ahead.pop_front().unwrap_or_else(|| self.follow(network, labelled));
        *coasted += u64::from(has_coasted);
        let scan = &mut labelled.scan;
        let to_base = lie::adjoint(&scan.base_from_radar);
        let mut twist = Twist {
            value: to_base * motion.twist.value,
            covariance: to_base * motion.twist.covariance * to_base.transpose(),
        };
        let mut drift = (to_base * Mat6::from_diagonal(&motion.drift) * to_base.transpose()).diagonal();
        if let Some(sketch) = &mut self.sketch {
            sketch.add(scan, &odom_from_radar, &motion.twist);
            (2..5).for_each(|component| twist.mark_unobservable(component));
            drift.rows_mut(2, 3).fill(0.0);
        }
        Estimate {
            odom_from_base: odom_from_radar * scan.base_from_radar.inverse(),
            standing: labelled.standing && twist.angular().norm() < 0.05,
            twist,
            drift: DriftRate { position: drift.xyz(), rotation: drift.fixed_rows::<3>(3).into(), tilt: None },
            calibration: Calibration::default(),
            imu_bias: None,
        }
    }
}

/// At a steady twist. Its error lasts, and is taken to do so for a second.
fn coasted(last: &RadarMotion, dt: f64) -> RadarMotion {
    let (twist, walk) = (&last.twist, Vec6::from_fn(|row, _| if row < 3 { AGILITY.0 } else { AGILITY.1 }.powi(2) * dt));
    let (turn, covariance) = (twist.angular() * dt.min(1.0), twist.covariance + Mat6::from_diagonal(&walk));
    let step = lie::pose(lie::exp(&(turn * 0.5)) * twist.linear() * dt, lie::exp(&turn));
    RadarMotion {
        start_from_radar: last.start_from_radar * step,
        twist: Twist { value: twist.value, covariance },
        drift: covariance.diagonal(),
    }
}
