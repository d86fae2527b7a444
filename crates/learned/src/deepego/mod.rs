//! DeepEgo+ (S. Zhu et al., 2025): a vehicle's speed and yaw rate from radars that never fire together.

mod cloud;
mod estimate;
mod fusion;
mod lessons;
mod misalignment;
mod points;

use anyhow::{Context, Result};
use burn::module::Module;
use burn::tensor::Device;
use fogline_core::config::{DopplerConfig, Fusion};
use fogline_core::doppler::{LearnedVelocity, slip_variance};
use fogline_core::messages::{Scan, Twist};
use fogline_core::{Mat3, Mat6, Vec3, Vec6, lie};

use crate::catalogue::Entry;
use crate::layers::values;
use crate::parameters::Parameters;
use crate::weights::Weights;
use cloud::{Cloud, LEVER_M};
use estimate::{Estimate, FORGOTTEN_S};
use fusion::{FusionNetwork, WINDOW, Window};
pub use lessons::{Drive, train};
use points::PointNetwork;

type Vec2 = nalgebra::Vector2<f64>;
type Mat2 = nalgebra::Matrix2<f64>;

/// It has one size.
pub const ENTRY: Entry = Entry {
    method: "deepego",
    shipped: include_bytes!("../../weights/deepego.safetensors"),
    blank: |_| Parameters::of(&Network::blank()),
};

/// The smoother sees this many scans after the one that it gives.
const SMOOTHER_DELAY: usize = WINDOW / 2;

#[derive(Module, Debug)]
struct Network {
    points: PointNetwork,
    fusion: FusionNetwork,
}

impl Network {
    fn blank() -> Self {
        Self { points: PointNetwork::new(), fusion: FusionNetwork::new() }
    }

    fn with(weights: &Weights) -> Self {
        weights.parameters.fill(Self::blank(), &Device::flex())
    }
}

/// The estimates of the last scans, oldest first.
#[derive(Default)]
struct Recent(Vec<Estimate>);

impl Recent {
    fn push(&mut self, cloud: &Cloud, network: &PointNetwork) -> Estimate {
        let is_fresh = |own: &Estimate| (0.0..FORGOTTEN_S).contains(&cloud.stamp.seconds_since(own.stamp));
        let first_fresh = self.0.iter().rposition(|own| !is_fresh(own)).map_or(0, |stale| stale + 1);
        let estimate = Estimate::of(cloud, &self.0[first_fresh..], network);
        self.0.drain(..self.0.len().saturating_sub(WINDOW - 1));
        self.0.push(estimate);
        estimate
    }
}

/// Of these estimates, those that no long silence parts from the one `scans_ago`, and that one's new place.
fn unbroken(estimates: &[Estimate], scans_ago: usize) -> Option<(&[Estimate], usize)> {
    let mut left = scans_ago;
    let is_joined = |a: &Estimate, b: &Estimate| (0.0..FORGOTTEN_S).contains(&b.stamp.seconds_since(a.stamp));
    estimates.chunk_by(is_joined).rev().find_map(|run| match left.checked_sub(run.len()) {
        Some(further) => {
            left = further;
            None
        }
        None => Some((run, left)),
    })
}

pub(crate) struct DeepEgo {
    network: Network,
    recent: Recent,
    fusion: Fusion,
}

impl DeepEgo {
    pub fn from_config(config: &DopplerConfig) -> Result<Self> {
        let weights = ENTRY.weights(&config.weights).context("doppler.weights")?;
        Ok(Self { network: Network::with(&weights), recent: Recent::default(), fusion: config.fusion })
    }

    /// The motion and its covariance.
    fn motion(&self, scans_ago: usize) -> Option<(Vec2, Mat2)> {
        if self.fusion == Fusion::PerRadar {
            return self.recent.0.iter().nth_back(scans_ago).map(|own| (own.motion, own.covariance()));
        }
        let (estimates, scans_ago) = unbroken(&self.recent.0, scans_ago)?;
        let window = Window::new(estimates, scans_ago)?;
        let fused =
            self.network.fusion.forward(&fusion::Batch::new(std::slice::from_ref(&window), &Device::flex()), None);
        let outputs = [fused.step, fused.variance, fused.cross_covariance].into_iter().flat_map(values).map(f64::from);
        let [x, y, xx, yy, xy] = outputs.filter(|value| value.is_finite()).collect::<Vec<_>>().try_into().ok()?;
        Some((window.anchor() + Vec2::new(x, y), Mat2::new(xx, xy, xy, yy)))
    }
}

impl LearnedVelocity for DeepEgo {
    fn push(&mut self, scan: &Scan) -> (Vec3, Mat3) {
        let estimate = self.recent.push(&Cloud::of(scan), &self.network.points);
        let radar_from_level = lie::matrix(&scan.base_from_radar.rotation.inverse()).fixed_columns::<2>(0).into_owned();
        // A scan without fixed points rests on the expected velocity, and must not make all its points fixed.
        let covariance = estimate.velocity_covariance / estimate.velocity_covariance.trace().max(0.01) * 0.01;
        (radar_from_level * estimate.velocity, radar_from_level * covariance * radar_from_level.transpose())
    }

    fn twist(&self, scans_ago: usize) -> Option<Twist> {
        let (motion, own) = self.motion(scans_ago)?;
        let (speed, yaw_rate) = (motion.x, motion.y / LEVER_M);
        let [sideways, _] = slip_variance(speed, yaw_rate, 1.0);
        let mut covariance =
            Mat6::from_diagonal(&Vec6::new(own.m11, sideways, 0.0, 0.0, 0.0, own.m22 / LEVER_M.powi(2)));
        (covariance.m16, covariance.m61) = (own.m12 / LEVER_M, own.m12 / LEVER_M);
        let mut twist = Twist { value: Vec6::new(speed, 0.0, 0.0, 0.0, 0.0, yaw_rate), covariance };
        (2..5).for_each(|component| twist.mark_unobservable(component));
        Some(twist)
    }

    fn delay_scans(&self) -> usize {
        if self.fusion == Fusion::Smoother { SMOOTHER_DELAY } else { 0 }
    }

    fn reset(&mut self) {
        self.recent = Recent::default();
    }
}
