//! Module B: joins the estimates z of a window into the motion at one of them, κ. For each estimate λ,
//!
//! ```text
//! prediction  p = z_λ + c_λ + τ (t_κ − t_λ + latency)
//! update      x = p + gain (z_κ + c_κ + τ latency − p)
//! motion        = (Σ M)⁻¹ Σ M x,  with M = √w Λ_λ √w
//! ```
//!
//! The network gives the acceleration τ, the gain and the mixing weights w, and the correction c.
//! Those are shares of v and ω that are fixed for each mount, a share of ω v² for the tyres' slip, and a share of the offset
//! that the other radars reveal.

use burn::module::{Module, Param};
use burn::nn::Linear;
use burn::tensor::activation::{relu, sigmoid, softmax};
use burn::tensor::{Device, Tensor};

use super::cloud::LEVER_M;
use super::estimate::{Estimate, RECENT_S, Trend, WEAK_PRIOR};
use super::misalignment::Misalignment;
use super::{Mat2, Vec2};
use crate::layers::{BiGru, Head, Mlp, Symmetric, apply, columns, linear, tensor, zeros};

/// T, the scans in a window.
pub const WINDOW: usize = 24;
const STEP_FEATURES: usize = 26;
const PAIR_FEATURES: usize = 8;
const WIDTH: usize = 24;
/// The memories of the three trends whose accelerations the network mixes, s.
const MEMORIES_S: [f64; 3] = [1.0, RECENT_S, 0.4 * RECENT_S];
/// The units of the network's outputs: of the latency in s, and of the error that no scan reveals in m/s.
const LATENCY_S: f64 = 0.3;
const UNSEEN_SIGMA: f64 = 0.02;
/// The largest corrections, as shares of v and of ω; and the largest slip angle for each m/s² sideways.
const MAX_CORRECTION: (f64, f64) = (0.03, 0.5);
const MAX_SLIP: f64 = 0.02;
/// An update moves a prediction by at most this, m/s.
const MAX_INNOVATION: f64 = 0.5;

/// Up to `WINDOW` estimates, oldest first, and the one whose motion is wanted.
pub struct Window<'a> {
    estimates: &'a [Estimate],
    wanted: &'a Estimate,
    trends: [Trend; 3],
    misalignment: Misalignment,
}

fn squashed(vector: Vec2, unit: f64) -> [f64; 2] {
    [vector.x, vector.y].map(|value| (value / unit).asinh() / 2.0)
}

impl<'a> Window<'a> {
    pub fn new(estimates: &'a [Estimate], scans_ago: usize) -> Option<Self> {
        let wanted = estimates.iter().nth_back(scans_ago)?;
        let [long, recent, brief] = MEMORIES_S.map(|memory_s| Trend::fit_about(estimates, wanted.stamp, memory_s));
        let trends = [long?, recent?, brief?];
        let misalignment = Misalignment::of(estimates, &trends[0], trends[0].line_at(wanted.stamp).x);
        Some(Self { estimates, wanted, trends, misalignment })
    }

    /// The network's output is a step from this motion.
    pub fn anchor(&self) -> Vec2 {
        self.trends[1].line_at(self.wanted.stamp)
    }

    /// A short window begins with copies of its first estimate that have no information.
    fn steps(&self) -> impl Iterator<Item = Estimate> {
        let blank = Estimate { information: Mat2::zeros(), mass: 0.0, ..self.estimates[0] };
        std::iter::repeat_n(blank, WINDOW - self.estimates.len()).chain(self.estimates.iter().copied())
    }

    fn off_trend(&self, own: &Estimate) -> Vec2 {
        own.motion - self.trends[0].line_at(own.stamp)
    }

    fn weight(&self, own: &Estimate) -> Mat2 {
        own.information * own.agreement(&self.trends[0].line_at(own.stamp))
    }

    /// What the largest slip does to z, and what the radar's sideways offset has done.
    fn sideways_effects(&self, own: &Estimate) -> [[f64; 2]; 2] {
        let (anchor, ahead_m) = (self.anchor(), own.mount.position.x);
        let outwards = (MAX_SLIP * anchor.y / LEVER_M * anchor.x).clamp(-0.2, 0.2) * anchor.x.abs();
        [outwards, -self.misalignment.offset(own.mount.radar).y].map(|sideways| {
            let yaw_rate = sideways * ahead_m / (ahead_m * ahead_m + 0.01);
            [yaw_rate * own.mount.position.y, yaw_rate * LEVER_M]
        })
    }

    fn step_features(&self, own: &Estimate) -> impl Iterator<Item = f64> + use<> {
        let (covariance, anchor) = (own.covariance(), self.anchor());
        let sigma = covariance.diagonal().map(f64::sqrt);
        let pairs = [
            squashed(self.off_trend(own), 0.03),
            squashed(self.off_trend(own).component_div(&sigma), 1.0),
            squashed(self.misalignment.offset(own.mount.radar), 0.02),
            squashed(self.misalignment.mean.component_mul(&Vec2::new(1.0, LEVER_M)), 0.02),
            squashed(self.misalignment.sigma.component_mul(&Vec2::new(1.0, LEVER_M)), 0.02),
            sigma.map(|sigma| (sigma / 0.05).ln() / 2.0).into(),
            squashed(anchor.component_div(&Vec2::new(10.0, 1.0)), 0.5),
            squashed(self.trends[0].acceleration, 0.3),
            squashed(self.trends[1].acceleration, 0.3),
            [covariance.m12 / (sigma.x * sigma.y), ((own.mass + 1.0) / 30.0).ln() / 2.0],
            [
                (own.stamp.seconds_since(self.wanted.stamp) / RECENT_S).asinh(),
                f64::from(u8::from(own.stamp == self.wanted.stamp)),
            ],
        ];
        pairs.into_iter().flatten().chain(own.mount.code())
    }

    /// Row κ of the paper's three feature matrices: the differences in motion and in time, and their ratio.
    fn pair_features(&self, own: &Estimate) -> [f64; PAIR_FEATURES] {
        let (change, dt) = (self.wanted.motion - own.motion, self.wanted.stamp.seconds_since(own.stamp));
        let ([a, b], [c, d]) = (squashed(change, 0.05), squashed(change * (dt / (dt * dt + 1e-3)), 1.0));
        let [e, f] = squashed(self.off_trend(own), 0.03).map(f64::abs);
        [a, b, c, d, e, f, (dt / RECENT_S).asinh(), (dt.abs() / RECENT_S).asinh()]
    }
}

/// Windows as tensors of [windows, steps, …], or of [windows, 1, …] for what belongs to a whole window.
pub struct Batch {
    step_features: Tensor<3>,
    pair_features: Tensor<3>,
    /// z, less the anchor.
    motions: Tensor<3>,
    information: Tensor<3>,
    /// t_κ − t_λ.
    dt: Tensor<3>,
    /// [windows, 1, steps]: 1 at κ.
    is_wanted: Tensor<3>,
    accelerations: [Tensor<3>; 3],
    mounts: Tensor<3>,
    /// What the largest corrections for a mount, the largest slip and the removal of the whole offset do to z.
    corrections: [Tensor<3>; 4],
}

impl Batch {
    pub fn new(windows: &[Window], device: &Device) -> Self {
        let size = windows.len();
        let steps = || windows.iter().flat_map(|window| window.steps().map(move |own| (window, own)));
        let each_step = |values: Vec<f64>| {
            let width = values.len() / (size * WINDOW);
            tensor(values, [size, WINDOW, width], device)
        };
        let is_wanted = windows.iter().flat_map(|window| {
            let is_own = window.estimates.iter().map(|own| f64::from(u8::from(std::ptr::eq(own, window.wanted))));
            std::iter::repeat_n(0.0, WINDOW - window.estimates.len()).chain(is_own)
        });
        let acceleration =
            |index: usize| windows.iter().flat_map(move |own| <[f64; 2]>::from(own.trends[index].acceleration));
        let sideways_effect =
            |index: usize| each_step(steps().flat_map(|(window, own)| window.sideways_effects(&own)[index]).collect());
        Self {
            step_features: each_step(steps().flat_map(|(window, own)| window.step_features(&own)).collect()),
            pair_features: each_step(steps().flat_map(|(window, own)| window.pair_features(&own)).collect()),
            motions: each_step(
                steps().flat_map(|(window, own)| <[f64; 2]>::from(own.motion - window.anchor())).collect(),
            ),
            information: each_step(
                steps().map(|(window, own)| window.weight(&own)).flat_map(|own| [own.m11, own.m12, own.m22]).collect(),
            ),
            dt: each_step(steps().map(|(window, own)| window.wanted.stamp.seconds_since(own.stamp)).collect()),
            is_wanted: tensor(is_wanted, [size, 1, WINDOW], device),
            accelerations: [0, 1, 2].map(|index| tensor(acceleration(index), [size, 1, 2], device)),
            mounts: each_step(steps().flat_map(|(_, own)| own.mount.code()).collect()),
            corrections: [
                tensor(windows.iter().map(|own| own.anchor().x * MAX_CORRECTION.0), [size, 1, 1], device),
                tensor(windows.iter().flat_map(|own| [0.0, own.anchor().y * MAX_CORRECTION.1]), [size, 1, 2], device),
                sideways_effect(0),
                sideways_effect(1),
            ],
        }
    }
}

/// Each is [windows, 1, …].
pub struct Fused {
    /// From the anchor.
    pub step: Tensor<3>,
    pub variance: Tensor<3>,
    pub cross_covariance: Tensor<3>,
}

#[derive(Module, Debug)]
pub struct FusionNetwork {
    encoder: Mlp,
    gru: BiGru,
    from_step: Linear,
    from_wanted: Linear,
    acceleration: Head,
    gain: Head,
    mixing: Head,
    mount: Head,
    sideways: Head,
    spread: Head,
    latency: Param<Tensor<3>>,
    slip: Param<Tensor<3>>,
}

impl FusionNetwork {
    pub fn new() -> Self {
        Self {
            encoder: Mlp::new(&[STEP_FEATURES + PAIR_FEATURES, 2 * WIDTH]),
            gru: BiGru::new(2 * WIDTH, WIDTH),
            from_step: linear(4 * WIDTH, 2 * WIDTH),
            from_wanted: linear(2 * WIDTH, 2 * WIDTH),
            acceleration: Head::new(2 * WIDTH, 8),
            gain: Head::new(2 * WIDTH, 2),
            mixing: Head::new(2 * WIDTH, 2),
            mount: Head::new(4, 3),
            sideways: Head::new(2 * WIDTH, 2),
            spread: Head::new(2 * WIDTH, 4),
            latency: zeros([1, 1, 2]),
            slip: zeros([1, 1, 1]),
        }
    }

    /// `dropout` multiplies the GRU's output, and has `dropout_shape`.
    pub fn forward(&self, batch: &Batch, dropout: Option<Tensor<3>>) -> Fused {
        let at_wanted = |each_step: &Tensor<3>| batch.is_wanted.clone().matmul(each_step.clone());
        let own = self.encoder.forward(Tensor::cat(vec![batch.step_features.clone(), batch.pair_features.clone()], 2));
        let memory = dropout.into_iter().fold(self.gru.forward(own.clone()), Tensor::mul);
        let of_wanted = apply(&self.from_wanted, at_wanted(&memory));
        let pairs = relu(apply(&self.from_step, Tensor::cat(vec![own, memory], 2)) + of_wanted);

        // τ starts as the recent trend's acceleration; the head adds shares of all three, and a term of its own.
        let shares = self.acceleration.forward(&pairs);
        let share = |index: usize| shares.clone().narrow(2, 2 * index, 2);
        let mixed = batch.accelerations.iter().enumerate().map(|(index, own)| share(index) * own.clone());
        let acceleration = mixed.fold(share(3) * 0.3 + batch.accelerations[1].clone(), Tensor::add);

        // It starts gently, as a speed is known to a few parts in a thousand.
        let for_mount = (self.mount.forward(&batch.mounts) * 0.1).tanh();
        let [slip, offset] = columns(&self.sideways.forward(&pairs));
        let corrected = batch.motions.clone()
            + for_mount.clone().narrow(2, 0, 2) * batch.corrections[0].clone()
            + for_mount.narrow(2, 2, 1) * batch.corrections[1].clone()
            + (slip * 0.05 + self.slip.val()).tanh() * batch.corrections[2].clone()
            + sigmoid(offset) * batch.corrections[3].clone();
        let predicted = corrected.clone() + acceleration.clone() * batch.dt.clone();
        let innovation = (at_wanted(&corrected) - predicted.clone()).clamp(-MAX_INNOVATION, MAX_INNOVATION);
        let updated =
            predicted + self.gain.forward(&pairs).tanh() * innovation + acceleration * (self.latency.val() * LATENCY_S);

        let mixing = softmax(self.mixing.forward(&pairs) * 2.0, 1) * WINDOW as f64 + 1e-8;
        let ([w_x, w_y], [xx, xy, yy]) = (columns(&mixing), columns(&batch.information));
        let weighted = Symmetric { xx: xx * w_x.clone(), xy: xy * (w_x * w_y.clone()).sqrt(), yy: yy * w_y };
        let pull = weighted.times(columns(&updated)).map(|own| own.sum_dim(1));
        let Symmetric { xx, xy, yy } = weighted;
        let covariance = Symmetric { xx: xx.sum_dim(1), xy: xy.sum_dim(1), yy: yy.sum_dim(1) }.inverse(WEAK_PRIOR);
        let step = Tensor::cat(covariance.times(pull).into(), 2);

        // The covariance learns from the motion, and the motion nothing from it.
        let spread = self.spread.forward(&at_wanted(&pairs).detach()).clamp(-6.0, 6.0).exp();
        let (scale, unseen) = (spread.clone().narrow(2, 0, 2) + 1.0, spread.narrow(2, 2, 2) * UNSEEN_SIGMA);
        let [scale_x, scale_y] = columns(&scale);
        Fused {
            step,
            variance: Tensor::cat(vec![covariance.xx, covariance.yy], 2).detach() * scale.square() + unseen.square(),
            cross_covariance: covariance.xy.detach() * scale_x * scale_y,
        }
    }

    pub fn dropout_shape(windows: usize) -> [usize; 3] {
        [windows, WINDOW, 2 * WIDTH]
    }
}
