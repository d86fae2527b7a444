//! A Kalman filter that joins the radars, which never fire together, into one twist.
//!
//! The state is v, ω and a, all in the base frame: v' = ΔRᵀ (v + a T + Δv), a' = ΔRᵀ a. With an IMU, v is the IMU's
//! velocity, ΔR and Δv are its delta, and a is gravity less the accelerometer's bias. Without one, v is the base's
//! velocity, ΔR = I, Δv = 0 and a is the acceleration. Either way the filter is linear and needs no attitude.

use fogline_core::doppler::{VelocityFit, slip_variance};
use fogline_core::kalman::{self, Evidence};
use fogline_core::lie::{matrix, skew};
use fogline_core::messages::{ImuMotion, MAX_RADARS, Scan, Twist};
use fogline_core::{Mat3, Pose, Stamp, Vec3, Vec6, lie};
use nalgebra::{DMatrix, DVector, SMatrix, SVector};

const V: usize = 0;
const W: usize = 3;
const A: usize = 6;
const STATES: usize = 9;

type Transition = SMatrix<f64, STATES, STATES>;

/// Before the first scan, in m/s. Few radars travel fast along their own z axis, and most measure it poorly.
const START_SPEED: Vec3 = Vec3::new(30.0, 30.0, 3.0);
/// A component less certain than this is reported as unobservable: m/s, rad/s.
const OBSERVABLE_SIGMA: [f64; 2] = [0.7, 0.2];
/// A vehicle whose no-slip rule is broken by this χ² is skidding, or has wheels that roll sideways.
const SLIP_GATE: f64 = 12.0;

/// The hardest braking is five times this, m/s², and so just inside the gate.
const JOLT: f64 = 2.0;
/// No vehicle has this a, m/s², or this speed, m/s; and none on the ground has this vertical speed.
const IMPOSSIBLE: (f64, f64, f64) = (25.0, 150.0, 10.0);
/// Limits, in m²/s², and learning rate of the variance that a radar gets for disagreeing with the others.
const DISCORD: (f64, f64) = (5e-6, 0.02);
const DISCORD_GAIN: f64 = 0.05;

/// How the body moves when no IMU says so. Acceleration and rates decay towards zero.
struct Agility {
    /// White noise on velocity, in m/s/√s.
    velocity_noise: f64,
    /// Standard deviation and time constant.
    acceleration: (f64, f64),
    tilt_rate: (f64, f64),
    yaw_rate: (f64, f64),
}

const ON_GROUND: Agility =
    Agility { velocity_noise: 0.2, acceleration: (1.5, 2.0), tilt_rate: (0.03, 0.3), yaw_rate: (0.4, 20.0) };
const FREE: Agility =
    Agility { velocity_noise: 0.7, acceleration: (2.0, 0.5), tilt_rate: (0.7, 0.5), yaw_rate: (0.7, 0.5) };

pub(crate) struct TwistFilter {
    gyro_bias: f64,
    state: SVector<f64, STATES>,
    covariance: DMatrix<f64>,
    stamp: Option<Stamp>,
    last_dt: f64,
    /// Where the IMU is in the base frame, while it is in use.
    imu_position: Option<Vec3>,
    planar: bool,
    on_ground: bool,
    /// For each radar, what its mount's error adds to its velocity's variance.
    discord: [f64; MAX_RADARS],
}

impl TwistFilter {
    pub fn new(gyro_bias: f64) -> Self {
        let (state, covariance) = (SVector::zeros(), DMatrix::zeros(STATES, STATES));
        Self {
            gyro_bias,
            state,
            covariance,
            stamp: None,
            last_dt: 0.0,
            imu_position: None,
            planar: true,
            on_ground: false,
            discord: [DISCORD.0; MAX_RADARS],
        }
    }

    pub fn predict(&mut self, scan: &Scan, imu: Option<&ImuMotion>) {
        self.planar &= scan.planar;
        self.on_ground = self.planar || scan.wheeled;
        let agility = if self.on_ground { &ON_GROUND } else { &FREE };
        let previous = self.stamp.replace(scan.stamp);
        let dt = previous.map_or(0.0, |previous| scan.stamp.seconds_since(previous).clamp(0.0, 100.0));
        self.last_dt = dt;
        if previous.is_none() {
            self.forget_velocity(scan);
        }
        if previous.is_none() || imu.is_some() != self.imu_position.is_some() {
            self.change_source(imu, agility);
        }
        match imu {
            Some(imu) => self.follow_imu(imu),
            None => self.coast(dt, agility),
        }
        self.hold_to_ground(scan, if previous.is_some() { dt } else { 1.0 });
    }

    /// The radar's velocity in its own frame, and the covariance.
    pub fn radar_velocity(&self, scan: &Scan) -> (Vec3, Mat3) {
        let jacobian = self.velocity_jacobian(&scan.base_from_radar);
        ((&jacobian * self.state).fixed_rows::<3>(0).into(), kalman::project(&self.covariance, &jacobian))
    }

    /// The same, with room for an emergency stop that no accelerometer would have felt.
    pub fn possible_velocity(&self, scan: &Scan) -> (Vec3, Mat3) {
        let (velocity, covariance) = self.radar_velocity(scan);
        let unfelt = if self.imu_position.is_none() { JOLT * self.last_dt.min(0.3) } else { 0.0 };
        (velocity, covariance + Mat3::from_diagonal(&Vec3::new(unfelt, unfelt, 0.0).map(|sigma| sigma * sigma)))
    }

    pub fn update(&mut self, scan: &Scan, fit: &VelocityFit, starts_anew: bool) {
        if starts_anew {
            self.forget_velocity(scan);
            self.stamp = None;
        }
        let jacobian = self.velocity_jacobian(&scan.base_from_radar);
        let evidence = fit.evidence_about(&self.radar_velocity(scan).0);
        let discord = &mut self.discord[scan.radar];
        let evidence = evidence.blurred(&(Mat3::identity() * *discord));
        let surprise = evidence.blurred(&kalman::project(&self.covariance, &jacobian)).chi_squared();
        let freedoms = if scan.planar { 2.0 } else { 3.0 };
        *discord =
            (*discord * (DISCORD_GAIN * ((surprise / freedoms).min(6.0) - 1.0)).exp()).clamp(DISCORD.0, DISCORD.1);
        self.state += kalman::update(&mut self.covariance, &jacobian, &evidence);
    }

    /// Two fits to different bodies can teach the filter any gravity. Its speed then grows until the noise that it
    /// expects lets every point agree.
    pub fn has_run_away(&self) -> bool {
        let (velocity, acceleration) = (self.state.fixed_rows::<3>(V), self.state.fixed_rows::<3>(A));
        acceleration.norm() > IMPOSSIBLE.0
            || velocity.norm() > IMPOSSIBLE.1
            || (self.on_ground && velocity.z.abs() > IMPOSSIBLE.2)
    }

    pub fn discord(&self, scan: &Scan) -> f64 {
        self.discord[scan.radar] - DISCORD.0
    }

    pub fn twist(&self) -> Twist {
        let mut jacobian = self.velocity_jacobian(&Pose::identity()).resize_vertically(6, 0.0);
        jacobian.fixed_view_mut::<3, 3>(3, W).fill_with_identity();
        let value: Vec6 = (&jacobian * self.state).fixed_rows::<6>(0).into();
        let mut twist = Twist { value, covariance: kalman::project(&self.covariance, &jacobian) };
        for component in 0..6 {
            let is_assumed = match component {
                2 => self.planar,
                3 | 4 => self.on_ground && self.imu_position.is_none(),
                _ => false,
            };
            if is_assumed || twist.covariance[(component, component)] > OBSERVABLE_SIGMA[component / 3].powi(2) {
                twist.mark_unobservable(component);
            }
        }
        twist
    }

    /// v_frame = Rᵀ (v + ω × lever).
    fn velocity_jacobian(&self, base_from_frame: &Pose) -> DMatrix<f64> {
        let frame_from_base = matrix(&base_from_frame.rotation).transpose();
        let lever = base_from_frame.translation.vector - self.imu_position.unwrap_or_default();
        let mut jacobian = DMatrix::zeros(3, STATES);
        jacobian.fixed_view_mut::<3, 3>(0, V).copy_from(&frame_from_base);
        jacobian.fixed_view_mut::<3, 3>(0, W).copy_from(&(-frame_from_base * skew(&lever)));
        jacobian
    }

    fn reset_block(&mut self, block: usize, value: &Vec3, covariance: &Mat3) {
        self.state.fixed_rows_mut::<3>(block).copy_from(value);
        self.covariance.fixed_rows_mut::<3>(block).fill(0.0);
        self.covariance.fixed_columns_mut::<3>(block).fill(0.0);
        self.covariance.fixed_view_mut::<3, 3>(block, block).copy_from(covariance);
    }

    fn forget_velocity(&mut self, scan: &Scan) {
        let velocity = self.state.fixed_rows::<3>(V).into();
        self.reset_block(V, &velocity, &turned(&scan.base_from_radar, &START_SPEED.component_mul(&START_SPEED)));
    }

    /// The IMU has come or gone, so v moves to another point and a changes its meaning.
    fn change_source(&mut self, imu: Option<&ImuMotion>, agility: &Agility) {
        let position = imu.map(|imu| imu.base_from_imu.translation.vector);
        let mut transition = Transition::identity();
        let origin = lie::pose(position.unwrap_or_default(), Default::default());
        transition.fixed_rows_mut::<3>(V).copy_from(&self.velocity_jacobian(&origin));
        self.propagate(&transition);
        self.imu_position = position;
        let sigma = if imu.is_some() { 10.0 } else { agility.acceleration.0 };
        self.reset_block(A, &Vec3::zeros(), &(Mat3::identity() * sigma * sigma));
        let rates = Vec3::new(agility.tilt_rate.0, agility.tilt_rate.0, agility.yaw_rate.0);
        self.reset_block(W, &Vec3::zeros(), &Mat3::from_diagonal(&rates.component_mul(&rates)));
    }

    fn propagate(&mut self, transition: &Transition) {
        self.state = transition * self.state;
        kalman::propagate(&mut self.covariance, transition);
    }

    fn follow_imu(&mut self, imu: &ImuMotion) {
        let (dt, mount) = (imu.delta.duration_s, imu.base_from_imu.rotation);
        let back = matrix(&(mount * imu.delta.rotation.inverse() * mount.inverse()));
        let speed = self.state.fixed_rows::<3>(V).norm();
        let mut velocity = self.state.fixed_rows_mut::<3>(V);
        velocity += mount * imu.delta.velocity;
        let mut transition = Transition::identity();
        transition.fixed_view_mut::<3, 3>(V, V).copy_from(&back);
        transition.fixed_view_mut::<3, 3>(V, A).copy_from(&(back * dt));
        transition.fixed_view_mut::<3, 3>(A, A).copy_from(&back);
        self.propagate(&transition);

        // The unknown gyro bias turns both v and gravity; the floors cover clock offsets and mount errors.
        let velocity_noise = imu.delta.covariance.fixed_view::<3, 3>(6, 6).trace() / 3.0
            + (0.08f64.powi(2) + (speed * self.gyro_bias).powi(2)) * dt;
        let gravity_noise = (0.2f64.powi(2) + (10.0 * self.gyro_bias).powi(2)) * dt;
        for axis in 0..3 {
            self.covariance[(V + axis, V + axis)] += velocity_noise;
            self.covariance[(A + axis, A + axis)] += gravity_noise;
        }
        let rate_covariance = turned(&imu.base_from_imu, &imu.gyro_variance.add_scalar(self.gyro_bias.powi(2)));
        self.reset_block(W, &(mount * imu.gyro_imu), &rate_covariance);
    }

    fn coast(&mut self, dt: f64, agility: &Agility) {
        let mut transition = Transition::identity();
        let mut noise = DVector::zeros(STATES);
        for axis in 0..3 {
            let rate = if axis == 2 { agility.yaw_rate } else { agility.tilt_rate };
            for (row, (sigma, time_constant)) in [(W + axis, rate), (A + axis, agility.acceleration)] {
                let kept = (-dt / time_constant).exp();
                transition[(row, row)] = kept;
                noise[row] = sigma * sigma * (1.0 - kept * kept);
            }
            transition[(V + axis, A + axis)] = agility.acceleration.1 * (1.0 - transition[(A + axis, A + axis)]);
            noise[V + axis] = agility.velocity_noise.powi(2) * dt + noise[A + axis] * dt * dt / 3.0;
        }
        self.propagate(&transition);
        noise.iter().enumerate().for_each(|(state, variance)| self.covariance[(state, state)] += variance);
    }

    /// Wheels neither slip sideways nor leave the road, and a 2D radar travels in its own plane.
    fn hold_to_ground(&mut self, scan: &Scan, dt: f64) {
        if !self.on_ground {
            return;
        }
        let frame =
            if scan.wheeled { Pose::identity() } else { lie::pose(Vec3::zeros(), scan.base_from_radar.rotation) };
        let jacobian = self.velocity_jacobian(&frame);
        let velocity: Vec3 = (&jacobian * self.state).fixed_rows::<3>(0).into();
        let [sideways, vertical] = slip_variance(velocity.norm(), self.state[W + 2], dt);
        let known = kalman::project::<3>(&self.covariance, &jacobian);
        // With a gyro the rule reveals nothing that the radars do not measure better.
        let grips =
            scan.wheeled && self.imu_position.is_none() && velocity.y.powi(2) < SLIP_GATE * (known.m22 + sideways);
        let is_level = self.planar || self.imu_position.is_none();
        let or_nothing = |holds: bool, variance: f64| if holds { variance } else { f64::INFINITY };
        let variance = Vec3::new(f64::INFINITY, or_nothing(grips, sideways), or_nothing(is_level, vertical));
        self.state += kalman::update(&mut self.covariance, &jacobian, &Evidence::independent(&-velocity, &variance));
    }
}

/// A covariance that is diagonal in a sensor's frame, in the base frame.
fn turned(base_from_sensor: &Pose, variances: &Vec3) -> Mat3 {
    let rotation = matrix(&base_from_sensor.rotation);
    rotation * Mat3::from_diagonal(variances) * rotation.transpose()
}
