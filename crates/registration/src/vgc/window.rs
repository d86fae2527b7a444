//! The sliding window: Gauss-Newton over its states whenever one is added, and a Kalman update of the newest in between.

use std::collections::VecDeque;

use fogline_core::config::{Config, ImuConfig};
use fogline_core::doppler::VelocityFit;
use fogline_core::imu_delta::ImuDelta;
use fogline_core::{Mat3, Pose, Vec3, kalman, lie};
use nalgebra::{DMatrix, DVector, SVector};

use super::factors::landmark::{Landmark, StatePose};
use super::factors::poses::PoseSystem;
use super::factors::velocity::Viewpoint;
use super::factors::{inertial, rest};
use super::prior::{self, Prior};
use super::start::Start;
use super::state::{BIAS, POSITION, ROTATION, STATE, State};
use super::system::System;
use super::tracks::Vantage;
use crate::calibration::{CALIBRATION, Calibration, CalibrationSquare};

const MAX_ITERATIONS: usize = 6;
/// The problem is linear but for its rotations, so iteration stops once no state turns by more than this, in radians.
const SETTLED: f64 = 5e-3;
/// Pins the oldest position and heading, which nothing measures.
const GAUGE_INFORMATION: f64 = 1e10;

struct Node {
    state: State,
    /// The IMU's delta from the state before, its information, and whether the vehicle rested throughout.
    arrival: Option<(ImuDelta, inertial::Square, bool)>,
    velocities: Vec<(Viewpoint, VelocityFit)>,
}

pub(super) struct Window {
    imu: ImuConfig,
    capacity: usize,
    marginalises: bool,
    /// The first state's and the calibration's information before any measurement.
    start_information: (SVector<f64, STATE>, CalibrationSquare),
    /// Never empty.
    nodes: VecDeque<Node>,
    oldest_number: u64,
    pub calibration: Calibration,
    prior: Prior,
    /// Of the newest state and the calibration.
    covariance: DMatrix<f64>,
}

impl Window {
    pub fn new(config: &Config, start: Start, calibration: &CalibrationSquare) -> Self {
        let start_information = (
            start.sigmas.map(|sigma| sigma.powi(-2)),
            calibration.try_inverse().unwrap_or_else(CalibrationSquare::identity),
        );
        let variances = start.sigmas.map(|sigma| if sigma.is_finite() { sigma * sigma } else { 0.0 });
        let covariance = prior::at_start(&start.state, &variances, calibration);
        Self {
            imu: config.imu.clone(),
            capacity: config.vgc.window_states,
            marginalises: config.vgc.marginalise,
            prior: Prior::first(&start.state, &start_information),
            start_information,
            nodes: [Node { state: start.state, arrival: None, velocities: Vec::new() }].into(),
            oldest_number: 0,
            calibration: Calibration::default(),
            covariance,
        }
    }

    pub fn head(&self) -> &State {
        &self.nodes[self.nodes.len() - 1].state
    }

    /// `odom_from_frame`, with the mount's estimated error for a radar.
    pub fn pose(&self, frame: &Viewpoint) -> Pose {
        frame.pose(self.head(), &self.calibration)
    }

    pub fn vantage(&self, radar: &Viewpoint) -> Vantage {
        let odom_from_imu = lie::pose(self.head().nav.position, self.head().nav.rotation);
        Vantage {
            state: self.oldest_number + self.nodes.len() as u64 - 1,
            imu_from_nominal: odom_from_imu.inverse() * radar.pose(self.head(), &Calibration::default()),
            odom_from_radar: self.pose(radar),
            rate: radar.rate_imu.norm(),
            rate_variance: 4.0 * self.gyro_bias_covariance().trace(),
        }
    }

    pub fn gyro_bias_covariance(&self) -> Mat3 {
        self.covariance.fixed_view::<3, 3>(BIAS, BIAS).into()
    }

    pub fn tilt_variance(&self) -> f64 {
        0.5 * (self.head().across_gravity() * self.covariance.fixed_view::<3, 3>(ROTATION, ROTATION)).trace()
    }

    /// The frame's velocity in its own axes, and the covariance.
    pub fn velocity(&self, frame: &Viewpoint) -> (Vec3, Mat3) {
        let (velocity, jacobian) = self.head_velocity(frame);
        (velocity, kalman::project(&self.covariance, &jacobian) + frame.noise)
    }

    fn head_velocity(&self, frame: &Viewpoint) -> (Vec3, DMatrix<f64>) {
        let (velocity, by_state, by_calibration) = frame.velocity(self.head(), &self.calibration);
        (velocity, DMatrix::from_iterator(3, STATE + CALIBRATION, by_state.iter().chain(&by_calibration).copied()))
    }

    pub fn observe_velocity(&mut self, frame: Viewpoint, mut fit: VelocityFit) {
        fit.evidence = fit.evidence.blurred(&frame.noise);
        let (velocity, jacobian) = self.head_velocity(&frame);
        let step = kalman::update(&mut self.covariance, &jacobian, &fit.evidence_about(&velocity));
        let newest = self.nodes.len() - 1;
        self.apply(&step, newest);
        self.nodes[newest].velocities.push((frame, fit));
    }

    /// Takes a step of the states from `first` on, and of the calibration.
    fn apply(&mut self, step: &DVector<f64>, first: usize) {
        for (index, node) in self.nodes.range_mut(first..).enumerate() {
            node.state = node.state.plus(&step.fixed_rows::<STATE>(index * STATE).into());
        }
        self.calibration.0 += step.fixed_rows::<CALIBRATION>(step.len() - CALIBRATION);
    }

    /// `None` if the delta's covariance is singular.
    pub fn push_state(&mut self, delta: ImuDelta, has_rested: bool) -> Option<()> {
        let (head, information) = (self.head(), inertial::information(&delta, &self.imu)?);
        let state = State { nav: delta.with_bias(&head.bias).predict(&head.nav), bias: head.bias };
        self.nodes.push_back(Node { state, arrival: Some((delta, information, has_rested)), velocities: Vec::new() });
        Some(())
    }

    /// Optimises, then lets the oldest state go if there are too many. `None` if the equations are singular.
    pub fn solve(&mut self, landmarks: &mut [&mut Landmark]) -> Option<()> {
        for _ in 0..MAX_ITERATIONS {
            let mut system = self.linearise(self.nodes.len(), &Vec::from_iter(landmarks.iter().map(|own| &**own)));
            let heading = Mat3::identity() - self.nodes[0].state.across_gravity();
            system.add_block(ROTATION, ROTATION, &(heading * GAUGE_INFORMATION));
            system.add_block(POSITION, POSITION, &(Mat3::identity() * GAUGE_INFORMATION));
            let (step, covariance) = system.solve()?;
            self.apply(&step, 0);
            self.covariance = covariance;
            if (0..self.nodes.len()).all(|index| step.fixed_rows::<3>(index * STATE + ROTATION).norm() < SETTLED) {
                break;
            }
        }

        if self.nodes.len() > self.capacity {
            self.drop_oldest(landmarks)?;
        }
        Some(())
    }

    /// The prior, the factors of the oldest `count` states, and the given landmarks.
    fn linearise(&self, count: usize, landmarks: &[&Landmark]) -> System {
        let states: Vec<State> = self.nodes.iter().map(|node| node.state).collect();
        let (mut system, of_landmarks) = rayon::join(
            || self.linearise_motion(count, &states),
            || {
                let (poses, mut own) =
                    (Vec::from_iter(states.iter().map(StatePose::from)), PoseSystem::new(states.len()));
                landmarks
                    .iter()
                    .for_each(|landmark| landmark.add(&mut own, self.oldest_number, &poses, &self.calibration));
                own
            },
        );
        of_landmarks.add_to(&mut system);
        system
    }

    fn linearise_motion(&self, count: usize, states: &[State]) -> System {
        let mut system = self.prior.about(states, &self.calibration);
        let calibration = system.calibration();
        for (index, node) in self.nodes.iter().enumerate().take(count) {
            let at = index * STATE;
            for (frame, fit) in &node.velocities {
                let (velocity, by_state, by_calibration) = frame.velocity(&node.state, &self.calibration);
                system.add(&fit.evidence_about(&velocity), (at, &by_state), (calibration, &by_calibration));
            }
            if let Some(Node { state: next, arrival: Some((delta, information, has_rested)), .. }) =
                self.nodes.get(index + 1)
            {
                inertial::add(&mut system, at, (&node.state, next), delta, information);
                if *has_rested {
                    rest::add(&mut system, at, (&node.state, next));
                }
            }
        }
        system
    }

    /// Landmarks seen from the oldest state go into the prior whole, so that nothing counts twice; their tracks go on.
    fn drop_oldest(&mut self, landmarks: &mut [&mut Landmark]) -> Option<()> {
        let oldest = self.oldest_number;
        if self.marginalises {
            let leaving = Vec::from_iter(landmarks.iter().map(|own| &**own).filter(|own| own.is_seen_by(oldest)));
            let system = self.linearise(1, &leaving).without_oldest()?;
            let states = self.nodes.range(1..).map(|node| node.state).collect();
            self.prior = Prior { system, states, calibration: self.calibration };
        } else {
            self.prior = Prior::first(&self.nodes[1].state, &self.start_information);
        }
        landmarks.iter_mut().filter(|landmark| landmark.is_seen_by(oldest)).for_each(|landmark| landmark.clear());
        self.nodes.pop_front();
        self.oldest_number += 1;
        Some(())
    }
}
