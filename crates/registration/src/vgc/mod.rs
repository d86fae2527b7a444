//! VGC-RIO (Xiang et al., 2025): radar-inertial odometry in a sliding window.
//!
//! The window holds a state every `vgc.state_interval`, not one a scan. Each scan hangs on the newest state by its
//! IMU delta, so radars need not fire together, and the same number of states spans several seconds.

mod cells;
mod factors;
mod histogram;
mod prior;
mod random_points;
mod ransac;
mod rig_tracks;
mod start;
mod state;
mod system;
mod tracks;
mod window;

use fogline_core::config::{Config, VgcConfig};
use fogline_core::doppler::{Ray, VelocityFit, slip_variance};
use fogline_core::imu_delta::ImuDelta;
use fogline_core::kalman::Evidence;
use fogline_core::lie::{self, matrix};
use fogline_core::messages::{ImuMotion, Label, LabelledScan, MAX_RADARS, Scan, Twist};
use fogline_core::{Mat3, Mat6, Pose, Vec3, Vec6};

use crate::Estimate;
use crate::calibration::CalibrationSquare;
use crate::drift::{DriftRate, ERRORS_LAST_S};
use crate::static_gate::StaticGate;
use factors::velocity::{Kind, Viewpoint};
use random_points::RandomPointFilter;
use rig_tracks::RigTracks;
use window::Window;

/// A corrected gyro that reads less than this on average, in rad/s, is not turning.
const REST_RATE: f64 = 0.01;

pub(crate) struct VgcRio {
    config: VgcConfig,
    window: Window,
    /// From the newest state to the latest scan; `None` before the first.
    since_state: Option<ImuDelta>,
    has_rested_since_state: bool,
    /// The corrected rate, smoothed over a few tenths of a second.
    recent_rate: Vec3,

    gate: StaticGate,
    random_points: Vec<RandomPointFilter>,
    tracks: RigTracks,
    planar: bool,
}

impl VgcRio {
    /// `ahead` are the first scans, which `process` is still to be given; there is at least one.
    pub fn new(
        config: &Config,
        ahead: &[(&LabelledScan, &ImuMotion)],
        odom_from_base: &Pose,
        calibration: &CalibrationSquare,
    ) -> Self {
        Self {
            config: config.vgc.clone(),
            window: Window::new(config, start::find(&config.imu, ahead, odom_from_base), calibration),
            since_state: None,
            has_rested_since_state: true,
            recent_rate: Vec3::zeros(),
            gate: StaticGate::default(),
            random_points: (0..MAX_RADARS).map(|_| RandomPointFilter::default()).collect(),
            tracks: RigTracks::new(&config.vgc),
            planar: true,
        }
    }

    pub fn process(&mut self, labelled: &LabelledScan, imu: &ImuMotion) -> Option<Estimate> {
        let scan = &labelled.scan;
        self.planar &= scan.planar;
        let mut delta = self.extend_delta(imu);
        let radar = Viewpoint::new(&delta, imu, &scan.base_from_radar, Kind::Radar(scan.radar));

        let rays: Vec<Ray> = scan.points.iter().map(Ray::new).collect();
        let prediction = self.window.velocity(&radar);
        let fixed = self.remove_dynamic(labelled, &rays, &prediction)?;
        let stable = self.remove_random(labelled, &radar, &fixed);

        if self.config.doppler {
            let weighted = cells::weighted_rays(scan, &rays, &stable, self.config.cell_weights);
            self.window.observe_velocity(radar.clone(), self.gate.fit(labelled, &weighted, &prediction));
        }
        let standing = self.is_standing(labelled, imu);
        self.hold_to_ground(scan, &delta, imu, standing);
        if self.config.landmarks {
            self.tracks.observe(labelled, stable, self.window.vantage(&radar));
        }

        if delta.duration_s >= self.config.state_interval - 1e-3 {
            self.window.push_state(delta, std::mem::replace(&mut self.has_rested_since_state, standing))?;
            self.window.solve(&mut self.tracks.landmarks())?;
            self.tracks.forget(scan.stamp);
            delta = ImuDelta::identity(self.window.head().bias);
        }
        let estimate = self.estimate(&delta, imu, standing);
        self.since_state = Some(delta);
        Some(estimate)
    }

    fn extend_delta(&mut self, imu: &ImuMotion) -> ImuDelta {
        match self.since_state.take() {
            Some(delta) => delta.then(&imu.delta),
            None => ImuDelta::identity(self.window.head().bias),
        }
    }

    fn remove_dynamic(
        &mut self,
        labelled: &LabelledScan,
        rays: &[Ray],
        prediction: &(Vec3, Mat3),
    ) -> Option<Vec<usize>> {
        match (self.config.remove_dynamic, self.config.doppler) {
            (false, _) => Some((0..rays.len()).collect()),
            (true, true) => self.gate.select(labelled, rays, prediction),
            // Landmarks alone do not predict the velocity well enough to gate by.
            (true, false) => Some((0..rays.len()).filter(|i| labelled.labels[*i] == Label::Static).collect()),
        }
    }

    fn remove_random(&mut self, labelled: &LabelledScan, radar: &Viewpoint, fixed: &[usize]) -> Vec<usize> {
        if !self.config.remove_random {
            return fixed.to_vec();
        }
        let odom_from_radar = self.window.pose(radar);
        self.random_points[labelled.scan.radar].keep(labelled, fixed, &odom_from_radar, self.config.random_radius)
    }

    fn is_standing(&mut self, labelled: &LabelledScan, imu: &ImuMotion) -> bool {
        let turn = lie::log(&imu.delta.with_bias(&self.window.head().bias).rotation);
        let dt = imu.delta.duration_s;
        self.recent_rate += (turn - self.recent_rate * dt) / dt.max(0.2);
        let standing = labelled.standing && self.recent_rate.norm() < REST_RATE;
        self.has_rested_since_state &= standing;
        standing
    }

    /// What is known without measuring: rest is rest, wheels do not slip, and a 2D radar travels in its own plane.
    fn hold_to_ground(&mut self, scan: &Scan, delta: &ImuDelta, imu: &ImuMotion, standing: bool) {
        if !(standing || scan.wheeled || self.planar) {
            return;
        }
        let frame =
            if scan.wheeled { Pose::identity() } else { lie::pose(Vec3::zeros(), scan.base_from_radar.rotation) };
        let axle = Viewpoint::new(delta, imu, &frame, Kind::Axle);
        let (velocity, covariance) = self.window.velocity(&axle);
        let [sideways, vertical] = slip_variance(velocity.norm(), self.recent_rate.norm(), imu.delta.duration_s);
        // A vehicle pitches on its springs and its base frame need not be on the axle, so only a loose rule is safe.
        let sideways = sideways * 25.0;
        let grips = scan.wheeled && velocity.y.powi(2) < 9.0 * (sideways + covariance.m22);
        let or_nothing = |holds: bool, variance: f64| if holds { variance } else { f64::INFINITY };
        let variance = match standing {
            true => Vec3::repeat(0.005f64.powi(2)),
            false => Vec3::new(f64::INFINITY, or_nothing(grips, sideways), or_nothing(self.planar, vertical)),
        };
        let evidence = Evidence::independent(&Vec3::zeros(), &variance);
        self.window.observe_velocity(axle, VelocityFit { velocity_radar: Vec3::zeros(), evidence, inliers: 0 });
    }

    fn estimate(&self, delta: &ImuDelta, imu: &ImuMotion, standing: bool) -> Estimate {
        let base = Viewpoint::new(delta, imu, &Pose::identity(), Kind::Base);
        let bias = self.window.head().bias;
        let (linear, linear_covariance) = self.window.velocity(&base);
        let mount = matrix(&imu.base_from_imu.rotation);
        let angular = mount * (imu.gyro_imu - bias.fixed_rows::<3>(0));
        let rate_covariance =
            mount * (Mat3::from_diagonal(&imu.gyro_variance) + self.window.gyro_bias_covariance()) * mount.transpose();

        // The base's velocity is the IMU's plus lever × ω, so the two halves share the gyro's noise.
        let cross = lie::skew(&imu.base_from_imu.translation.vector) * rate_covariance;
        let mut covariance = Mat6::zeros();
        covariance.fixed_view_mut::<3, 3>(0, 0).copy_from(&linear_covariance);
        covariance.fixed_view_mut::<3, 3>(0, 3).copy_from(&cross);
        covariance.fixed_view_mut::<3, 3>(3, 0).copy_from(&cross.transpose());
        covariance.fixed_view_mut::<3, 3>(3, 3).copy_from(&rate_covariance);
        let twist = Twist { value: Vec6::from_iterator(linear.iter().chain(&angular).copied()), covariance };

        let heading = self.window.gyro_bias_covariance().trace() / 3.0 * ERRORS_LAST_S;
        let drift = DriftRate {
            position: linear_covariance.diagonal() * 3.0,
            rotation: Vec3::z() * heading,
            tilt: Some(self.window.tilt_variance()),
        };
        Estimate {
            odom_from_base: self.window.pose(&base),
            twist,
            drift,
            calibration: self.window.calibration,
            imu_bias: Some(bias),
            standing,
        }
    }
}
