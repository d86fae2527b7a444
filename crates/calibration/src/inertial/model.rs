//! The misfit between the radars' velocities and the IMU's under one hypothesis.
//!
//! r = v(t) − Eᵀ (Qᵀ (v₀ + g t + V) + ω × l), in the base frame, where Q, V and ω are the IMU's at t + δ, l is the lever
//! from the IMU to the radar, and E is the turn. Each segment has its own v₀ and g, which are solved for in closed form.

use fogline_core::numeric::quantile;
use fogline_core::{Mat3, Mat6, Vec3, Vec6, lie};

use super::dead_reckoning::{DeadReckoning, covers};
use super::{Hypothesis, Inertial, InertialFit, SEGMENT_S, Segment, Turned};
use crate::Estimate;
use crate::solver::{self, Blocks, least_squares};

/// Where each unknown lies: the turn, δ, both biases, the trackers' lag, and the radar's shift.
const TURN: usize = 0;
const OFFSET: usize = 3;
const BIAS: usize = 4;
const LAG: usize = 10;
const SHIFT: usize = 11;
const PRIOR_SIGMAS: [f64; 14] = [0.7, 0.7, 0.7, 0.3, 0.01, 0.01, 0.01, 0.15, 0.15, 0.15, 0.05, 1.5, 1.5, 1.5];
/// How far δ can move in one model, in seconds.
const MARGIN_S: f64 = 0.7;
/// Of a spinning radar's yaw rate, in rad/s; and of how level a vehicle is, in rad.
const YAW_RATE_SIGMA: f64 = 0.008;
const LEVEL_SIGMA: f64 = 0.1;
/// In rad, added to a turn's uncertainty before it is called an error: for 4D radars, and for 2D ones, which cannot
/// tell a tilt from a body that rolls on its springs. Poor elevations are also biased, by this share of their noise.
const TURN_FLOORS: (Vec3, Vec3) = (Vec3::new(0.012, 0.012, 0.01), Vec3::new(0.05, 0.05, 0.015));
const ELEVATION_BIAS: f64 = 0.5;
/// Far from the solution, the velocities' noise is taken to be this many times larger.
const BLUR: f64 = 5.0;
/// From a higher mean loss a fit may get stuck, and so starts from a blurred one.
const STUCK: f64 = 4.0;

struct Sample {
    /// On its segment's clock.
    seconds: f64,
    velocity: Vec3,
    whitening: Mat3,
    by_lag: Vec3,
    lever: Vec3,
    turning: Option<(f64, f64)>,
}

pub(super) struct Model {
    hypothesis: Hypothesis,
    segments: Vec<(DeadReckoning, Vec<Sample>)>,
    has_accel: bool,
    is_flat: bool,
    wheeled: bool,
    turn_floor: Vec3,
}

/// What one segment gives.
#[derive(Default)]
struct Misfit {
    residuals: Vec<f64>,
    /// Of the residuals that come from samples, and not from the level.
    loss: f64,
    sizes: Vec<f64>,
    up: Vec3,
}

impl Model {
    /// `None` unless the IMU covers half of the samples.
    pub fn new(rig: &Inertial, segments: &[Segment], hypothesis: Hypothesis) -> Option<Self> {
        let base_from_imu = lie::matrix(&rig.base_from_imu.rotation);
        let maps = [
            base_from_imu * hypothesis.gyro_axes.matrix() * hypothesis.gyro_scale,
            base_from_imu * hypothesis.accel_axes.matrix(),
        ];
        let axes = hypothesis.radar_axes.matrix();
        let segment = |segment: &Segment| {
            let covered =
                segment.samples.iter().filter(|(_, own)| covers(rig.imu, own.stamp.plus_seconds(hypothesis.offset_s)));
            let sample = |(radar, own): &(usize, &crate::Velocity)| {
                let mount = &rig.radars[*radar].base_from_radar;
                let map = lie::matrix(&mount.rotation) * axes;
                Some(Sample {
                    seconds: own.stamp.seconds_since(segment.start) + MARGIN_S,
                    velocity: map * own.velocity_radar,
                    whitening: own.covariance.cholesky()?.l().try_inverse()? * map.transpose(),
                    by_lag: map * own.by_lag,
                    lever: mount.translation.vector - rig.base_from_imu.translation.vector,
                    turning: own.turning.map(|(seconds, rate)| (seconds, rate * axes.determinant())),
                })
            };
            let samples: Vec<Sample> = covered.filter_map(sample).collect();
            // A gap in the IMU would leave a step in its velocity.
            let start = segment.start.plus_seconds(hypothesis.offset_s - MARGIN_S);
            let is_whole = |pair: &[Sample]| {
                (0..=((pair[1].seconds - pair[0].seconds) / 0.1) as u32)
                    .all(|k| covers(rig.imu, start.plus_seconds(pair[0].seconds + 0.1 * f64::from(k))))
            };
            (samples.len() >= 5 && samples.windows(2).all(is_whole))
                .then(|| (DeadReckoning::new(rig.imu, start, SEGMENT_S + 2.0 * MARGIN_S, &maps), samples))
        };
        let (has_accel, is_flat) = (rig.imu.first()?.accel.x.is_finite(), rig.radars.iter().all(|own| own.planar));
        let tilt = ELEVATION_BIAS * rig.radars.iter().map(|own| own.elevation_noise).fold(0.0, f64::max);
        let turn_floor = if is_flat { TURN_FLOORS.1 } else { TURN_FLOORS.0.sup(&Vec3::new(tilt, tilt, 0.0)) };
        let model = Self {
            turn_floor,
            hypothesis,
            segments: segments.iter().filter_map(segment).collect(),
            has_accel,
            is_flat,
            wheeled: rig.wheeled,
        };
        let is_telling = has_accel || model.samples().any(|sample| sample.turning.is_some());
        (is_telling && model.samples().count() * 2 > segments.iter().map(|own| own.samples.len()).sum())
            .then_some(model)
    }

    fn samples(&self) -> impl Iterator<Item = &Sample> {
        self.segments.iter().flat_map(|(_, samples)| samples)
    }

    fn misfit(&self, (imu, samples): &(DeadReckoning, Vec<Sample>), values: &[f64], nudge_s: f64, blur: f64) -> Misfit {
        let vector = |at: usize| Vec3::from_column_slice(&values[at..at + 3]);
        let (back, bias) = (lie::matrix(&lie::exp(&-vector(TURN))), Vec6::from_column_slice(&values[BIAS..BIAS + 6]));
        let (mut misfit, mut lines) = (Misfit::default(), Vec::with_capacity(samples.len()));
        for sample in samples {
            let (seconds, lever) = (sample.seconds + nudge_s + values[OFFSET], sample.lever + vector(SHIFT));
            // At the end of a long lever the gyro's noise would pass for motion, and a vehicle turns slowly.
            let window_s = (0.1 * sample.lever.norm()).min(0.2);
            let rate = imu.rate(seconds, sample.turning.map_or(window_s, |(window_s, _)| window_s)) - vector(BIAS);
            if let Some((_, yaw_rate)) = sample.turning {
                let residual = yaw_rate - (back * rate).z;
                misfit.push(&[residual / (blur * YAW_RATE_SIGMA)], (!self.has_accel).then_some(residual.abs()));
            }
            if self.has_accel {
                let swing = if self.hypothesis.turned == Turned::Imu {
                    (back * rate).cross(&lever)
                } else {
                    back * rate.cross(&lever)
                };
                let (attitude, velocity) = imu.state(seconds, &bias);
                let whitening = sample.whitening / blur;
                let design = whitening * back * attitude.transpose();
                let measured = sample.velocity + sample.by_lag * (values[LAG] * rate.norm_squared()) - swing;
                lines.push((seconds - 0.5 * SEGMENT_S, design, whitening * measured - design * velocity));
            }
        }
        if self.has_accel {
            let (start, gravity) = start_and_gravity(&lines);
            for ((seconds, design, seen), sample) in lines.iter().zip(samples) {
                let residual = seen - design * (start + gravity * *seconds);
                misfit.push(residual.as_slice(), Some(residual.norm() / sample.whitening.norm() * 3f64.sqrt()));
            }
            let up = imu
                .state(samples[samples.len() / 2].seconds, &bias)
                .0
                .tr_mul(&-gravity)
                .try_normalize(1e-9)
                .unwrap_or_default();
            misfit.up = if self.hypothesis.turned == Turned::Imu { back * up } else { up };
            // The radars cannot tell a roll about the direction of travel, but a vehicle is level, and so is a 2D radar.
            if self.is_flat || (self.wheeled && self.hypothesis.turned == Turned::Imu) {
                misfit.residuals.extend(&((back * up - Vec3::z()) / (blur * LEVEL_SIGMA)));
            }
        }
        misfit
    }

    /// The mean loss with nothing fitted. It is cheap, and serves to screen.
    pub fn cost_at(&self, nudge_s: f64) -> f64 {
        let all = self
            .segments
            .iter()
            .flat_map(|segment| self.misfit(segment, &[0.0; PRIOR_SIGMAS.len()], nudge_s, BLUR).residuals);
        all.map(|residual| residual * residual).sum::<f64>() / self.samples().count() as f64 * BLUR
    }

    /// Starts from the hypothesis's offset plus `nudge_s`.
    pub fn fit(&self, nudge_s: f64, frees_position: bool) -> Option<InertialFit> {
        let mut sigmas = PRIOR_SIGMAS;
        sigmas[SHIFT..].iter_mut().filter(|_| !frees_position).for_each(|sigma| *sigma = 0.0);
        sigmas[LAG] *= f64::from(u8::from(self.is_flat));
        let misfits = |values: &[f64], blur: f64| {
            self.segments.iter().map(|segment| self.misfit(segment, values, nudge_s, blur)).collect::<Vec<_>>()
        };
        let solve = |start: &[f64], blur: f64| {
            least_squares(
                &|values| misfits(values, blur).into_iter().map(|own| own.residuals).collect::<Blocks>(),
                &sigmas,
                start,
            )
        };
        let mut start = vec![0.0; sigmas.len()];
        if misfits(&start, 1.0).iter().map(|own| own.loss).sum::<f64>() > STUCK * self.samples().count() as f64 {
            start = solve(&start, BLUR)?.values;
        }
        let solution = solve(&start, 1.0)?;

        let (values, misfits) = (&solution.values, misfits(&solution.values, 1.0));
        let estimate =
            |at: usize, start: f64| Estimate { value: start + values[at], sigma: solution.covariance[(at, at)].sqrt() };
        let angle = Vec3::from_column_slice(&values[TURN..TURN + 3]);
        let (turn, on_the_left) = (lie::exp(&angle), lie::right_jacobian(&-angle));
        let travel = self
            .samples()
            .map(|sample| sample.velocity)
            .sum::<Vec3>()
            .try_normalize(0.2 * self.samples().count() as f64);
        let mut fit = InertialFit {
            turn_floor: self.turn_floor,
            hypothesis: self.hypothesis,
            turn,
            turn_covariance: on_the_left * solution.covariance.fixed_view::<3, 3>(TURN, TURN) * on_the_left.transpose(),
            offset: estimate(OFFSET, self.hypothesis.offset_s + nudge_s),
            shift: [0, 1, 2].map(|axis| estimate(SHIFT + axis, 0.0)),
            cost: misfits.iter().map(|own| own.loss).sum::<f64>() / self.samples().count() as f64,
            misfit: quantile(misfits.iter().flat_map(|own| own.sizes.iter().copied()), 0.5),
            up: misfits.iter().map(|own| own.up).sum::<Vec3>().try_normalize(1e-6),
            travel: travel.unwrap_or(Vec3::x()),
        };
        if let Some(turn) =
            fit.significant_turn().filter(|_| travel.is_some() && self.hypothesis.turned == Turned::Radar)
        {
            fit.travel = turn * fit.travel;
        }
        Some(fit)
    }
}

impl Misfit {
    fn push(&mut self, residual: &[f64], size: Option<f64>) {
        let squared: f64 = residual.iter().map(|own| own * own).sum();
        let softening = solver::softening(squared);
        self.residuals.extend(residual.iter().map(|own| own * softening));
        self.loss += squared * softening * softening;
        self.sizes.extend(size);
    }
}

/// Reweighted least squares for seen = design · (v₀ + g t), over lines of t, design and seen.
fn start_and_gravity(lines: &[(f64, Mat3, Vec3)]) -> (Vec3, Vec3) {
    let normals: Vec<(Mat3, Vec3)> =
        lines.iter().map(|(_, design, seen)| (design.tr_mul(design), design.tr_mul(seen))).collect();
    let mut found: Option<(Vec3, Vec3)> = None;
    for _ in 0..3 {
        let (mut moments, mut pulls) = ([Mat3::zeros(); 3], [Vec3::zeros(); 2]);
        for ((seconds, design, seen), (information, pull)) in lines.iter().zip(&normals) {
            let weight = found.map_or(1.0, |(start, gravity)| {
                solver::weight((seen - design * (start + gravity * *seconds)).norm_squared())
            });
            let powers = [weight, weight * seconds, weight * seconds * seconds];
            moments.iter_mut().zip(powers).for_each(|(sum, power)| *sum += information * power);
            pulls.iter_mut().zip(powers).for_each(|(sum, power)| *sum += pull * power);
        }
        let system = Mat6::from_fn(|row, column| moments[row / 3 + column / 3][(row % 3, column % 3)]);
        let both = system
            .cholesky()
            .map_or(Vec6::zeros(), |factor| factor.solve(&Vec6::from_fn(|row, _| pulls[row / 3][row % 3])));
        found = Some((both.fixed_rows::<3>(0).into(), both.fixed_rows::<3>(3).into()));
    }
    found.unwrap_or_default()
}
