//! DRO (Le Gentil et al., 2025): a spinning radar's odometry by direct correlation with a blended local map.

mod brush;
mod filter;
mod map;
mod motion;
mod objective;
mod search;
mod sketch;
mod solver;

use fogline_core::config::Config;
use fogline_core::messages::{ImuMotion, LabelledScan, Scan};
use fogline_core::sweep::Vec2;
use fogline_core::{Pose, Stamp, lie};

use crate::Estimate;
use crate::calibration::Calibration;
use filter::SweepFilter;
pub(crate) use map::BlendedMap;
use motion::{Gyro, HEADING, RATE, State, SweepMotion, VX, X};
use objective::Weighting;
pub(crate) use sketch::Sketch;
use solver::{Solution, Solver};

/// Without a gyro, the search finds the vehicle again after a gap this long. After a longer one it would cling to its old
/// map, and has to start anew.
pub(crate) const BRIDGED_S: f64 = 3.0;
/// A change of speed faster than this, in m/s², is suspect.
const MAX_ACCELERATION: f64 = 10.0;
/// Two solutions this close in heading, rad, confirm each other.
const SAME_HEADING: f64 = 0.005;
/// Below this speed and rate the radar may stand; it does until it has moved this far. m/s, rad/s, m, rad.
const REST: [f64; 4] = [0.08, 0.005, 0.05, 0.003];

#[derive(Clone, Copy, Default)]
pub(crate) struct Counts {
    pub degenerate: u64,
    pub suspect: u64,
}

pub(crate) struct Dro {
    filter: SweepFilter,
    pub map: BlendedMap,
    solver: Solver,
    stamp: Stamp,
    /// Where the present stop began.
    stop: Option<State>,
}

impl Dro {
    /// `ahead` are the first scans, which `process` is still to be given; the second, if any, gives the speed.
    pub fn new(config: &Config, ahead: &[(&LabelledScan, Option<&ImuMotion>)], odom_from_base: &Pose) -> Option<Self> {
        let (first, imu) = ahead[0];
        let (sweep, gyro) = (first.scan.sweep.as_ref()?, imu.and_then(Gyro::of));
        let mut filter = SweepFilter::new(config, &(odom_from_base * first.scan.base_from_radar));
        let has_doppler = first.twist.is_observable(0) && sweep.chirp_match.is_some();
        filter.start_at(&first.velocity_radar.xy(), if has_doppler { 0.5 } else { 11.0 }, 0.0, 0.5);
        let mut dro = Self {
            filter,
            map: BlendedMap::new(config, sweep),
            solver: Solver::default(),
            stamp: first.scan.stamp,
            stop: None,
        };

        // Both sweeps are distorted alike, so they align even at a wrong speed. Each round undistorts them better.
        if let Some((second, second_imu)) = ahead.get(1) {
            let (next, dt) = (second.scan.sweep.as_ref()?, second.scan.stamp.seconds_since(first.scan.stamp));
            let next_gyro = second_imu.and_then(Gyro::of);
            for round in 0..3 {
                let mut filter = dro.filter.clone();
                dro.map.blend(
                    sweep,
                    &SweepMotion::new(sweep, gyro.as_ref(), &filter.state).rows(&filter.state),
                    &filter.state,
                );
                filter.predict(dt, next_gyro.as_ref());
                let motion = SweepMotion::new(next, next_gyro.as_ref(), &filter.state);
                let found = match round {
                    // Along a tunnel the search would find nothing, or the wrong place.
                    0 if has_doppler => search::first_guess(&dro.map, &motion, &filter),
                    0 => search::wide(&dro.map, &motion, &filter),
                    _ => {
                        let guess = search::first_guess(&dro.map, &motion, &filter);
                        Solver::default().solve(&dro.map, &motion, &filter, &guess, Weighting::Plain).state
                    }
                };
                let (velocity, rate) = motion::twist_between(&dro.filter.state, &found, dt);
                dro.filter.start_at(&if has_doppler { first.velocity_radar.xy() } else { velocity }, 0.8, rate, 0.05);
                dro.map.clear();
            }
        }
        Some(dro)
    }

    /// Also moves the scan's points to where they are at its stamp.
    pub fn process(
        &mut self,
        labelled: &mut LabelledScan,
        imu: Option<&ImuMotion>,
        counts: &mut Counts,
    ) -> Option<Estimate> {
        let (scan, gyro) = (&labelled.scan, imu.and_then(Gyro::of));
        let (sweep, dt) =
            (scan.sweep.as_ref()?, scan.stamp.seconds_since(std::mem::replace(&mut self.stamp, scan.stamp)));
        self.filter.predict(dt, gyro.as_ref());
        let motion = SweepMotion::new(sweep, gyro.as_ref(), &self.filter.state);

        let doppler = labelled
            .twist
            .is_observable(0)
            .then(|| labelled.velocity_radar.xy())
            .filter(|_| sweep.chirp_match.is_some());
        let solution = self.register(&motion, doppler, dt, counts);
        counts.degenerate += u64::from(solution.is_degenerate);
        self.filter.update(&solution);

        let standing = self.is_standing();
        if let Some(gyro) = gyro.as_ref().filter(|_| standing) {
            self.filter.rest(gyro, dt);
        }
        let rows = motion.rows(&self.filter.state);
        self.map.blend(sweep, &rows, &self.filter.state);

        let radar_from_base = scan.base_from_radar.inverse();
        let (twist, drift) = (self.filter.twist(&scan.base_from_radar), self.filter.drift_rate(gyro.is_some()));
        let imu_bias = gyro.map(|gyro| gyro.bias_imu(self.filter.gyro_bias()));
        undistort(&mut labelled.scan, &rows, &self.filter.pose());
        let odom_from_base = self.filter.pose() * radar_from_base;
        Some(Estimate { odom_from_base, twist, drift, calibration: Calibration::default(), imu_bias, standing })
    }

    /// A solution that no vehicle could follow is sought again with cells weighted by how well they agree.
    fn register(&mut self, motion: &SweepMotion, doppler: Option<Vec2>, dt: f64, counts: &mut Counts) -> Solution {
        let prior = doppler.map_or(self.filter.clone(), |velocity| self.filter.told(&velocity));
        let guess = search::first_guess(&self.map, motion, &prior);
        let solution = self.solver.solve(&self.map, motion, &self.filter, &guess, Weighting::Plain);
        let change = (solution.state - self.filter.state).fixed_rows::<2>(VX).norm();
        let is_spinning_out = |state: &State| !motion.has_gyro() && state[RATE].abs() > max_rate(state);
        if dt == 0.0 || (change <= MAX_ACCELERATION * dt && !is_spinning_out(&solution.state)) {
            return solution;
        }
        counts.suspect += 1;
        let robust = self.solver.solve(&self.map, motion, &self.filter, &guess, Weighting::Robust);
        let is_confirmed = (robust.state[HEADING] - solution.state[HEADING]).abs() < SAME_HEADING;
        if is_spinning_out(&robust.state) && !is_confirmed { Solution::predicted(&self.filter) } else { robust }
    }

    fn is_standing(&mut self) -> bool {
        let state = self.filter.state;
        let is_slow = state.fixed_rows::<2>(VX).norm() < REST[0] && state[RATE].abs() < REST[1];
        self.stop = is_slow.then(|| self.stop.unwrap_or(state));
        self.stop.take_if(|stop| {
            (state - *stop).fixed_rows::<2>(X).norm() > REST[2] || (state[HEADING] - stop[HEADING]).abs() > REST[3]
        });
        self.stop.is_some()
    }
}

/// What tyres allow, in rad/s: about 1 g sideways, and at low speed the tightest turn.
fn max_rate(state: &State) -> f64 {
    (10.0 / state.fixed_rows::<2>(VX).norm()).min(2.0)
}

/// Moves a sweep's points to where they are at its stamp.
fn undistort(scan: &mut Scan, rows: &[motion::RowPlace], odom_from_radar: &Pose) {
    let radar_from_odom = odom_from_radar.inverse();
    for (point, (row, range, _)) in scan.points.iter_mut().zip(scan.sweep.iter().flat_map(|sweep| sweep.peaks())) {
        point.position_radar = lie::apply(&radar_from_odom, &rows[row].at(range).push(0.0));
    }
}
