//! The two stages of DeepEgo+'s training: Module A on single scans, and then Module B on windows of A's estimates.

use std::ops::Range;

use anyhow::{Result, ensure};
use burn::tensor::{Device, Tensor};
use fogline_core::messages::Scan;
use rand::RngExt;
use rayon::prelude::*;

use super::cloud::{Cloud, LEVER_M};
use super::estimate::Estimate;
use super::fusion::{self, FusionNetwork, WINDOW, Window};
use super::points::{self, Guided};
use super::{Network, Recent, SMOOTHER_DELAY, Vec2, unbroken};
use crate::layers::{Random, huber, tensor};
use crate::training::{Lesson, Observer, Part, Training};
use crate::weights::Source;

const SCANS_IN_BATCH: usize = 12;
const WINDOWS_IN_BATCH: usize = 24;
/// Of all steps, the share that goes to Module A.
const POINTS_SHARE: f64 = 0.25;
/// A true weight is a Gaussian of the residual, whose width is this: m/s, and radians of azimuth.
const WEIGHT_WIDTH: (f64, f64) = (0.12, 0.012);
/// A point is an inlier above this true weight. A scan teaches only with so many, of at least this mean weight.
const INLIER_WEIGHT: f64 = 0.05;
const LEAST_INLIERS: usize = 6;
const LEAST_MEAN_WEIGHT: f64 = 0.4;
/// A truth is wrong where the fixed points' velocity differs from it by more: m/s, and a share of the speed.
const TRUTH_TOLERANCE: (f64, f64) = (0.6, 0.05);
/// Huber's loss turns linear here, m/s.
const HUBER_SCAN: f64 = 0.1;
const HUBER_FUSED: f64 = 0.015;
/// Added to the motion loss and the Doppler loss, so that each still teaches when the other is met.
const LOSS_FLOORS: (f64, f64) = (0.5, 0.01);
const DROPOUT: f64 = 0.1;
/// Fewer scans than this can neither train nor validate.
const LEAST_SCANS: usize = 2 * WINDOW;

/// Grows ever more slowly, or the windows that are lost in traffic beyond saving would teach more than all the rest.
fn levelled(loss: Tensor<3>) -> Tensor<3> {
    (loss / 4.0).log1p() * 4.0
}

struct Example {
    cloud: Cloud,
    motion: Vec2,
    /// The fixed points' own velocity, nearest to the truth's. Unlike that, it has the errors of the mount and the stamp.
    seen_velocity: Vec2,
    sample_weight: f64,
}

impl Example {
    fn new(cloud: Cloud, motion: Vec2) -> Self {
        let velocity = cloud.mount.velocity_from_motion() * motion;
        let mut own = Self { seen_velocity: cloud.refined(&velocity), cloud, motion, sample_weight: 0.0 };
        let inliers: Vec<f64> = own.true_weights().filter(|weight| *weight > INLIER_WEIGHT).collect();
        let mean = inliers.iter().sum::<f64>() / inliers.len() as f64;
        let is_true = (own.seen_velocity - velocity).norm() < TRUTH_TOLERANCE.0 + TRUTH_TOLERANCE.1 * velocity.norm();
        if is_true && inliers.len() >= LEAST_INLIERS && mean >= LEAST_MEAN_WEIGHT {
            own.sample_weight = mean;
        }
        own
    }

    fn true_weights(&self) -> impl Iterator<Item = f64> {
        self.cloud.points.iter().map(|point| {
            let variance = WEIGHT_WIDTH.0.powi(2) + (WEIGHT_WIDTH.1 * point.bearing.perp(&self.seen_velocity)).powi(2);
            (-0.5 * point.residual(&self.seen_velocity).powi(2) / variance).exp()
        })
    }

    /// The truth, spoilt as the real guide may be: mostly a little, and at times wholly or not there at all.
    fn guide(&self, random: &mut Random) -> Option<Vec2> {
        let reach = match random.random::<f64>() {
            ..0.08 => return None,
            ..0.2 => 10f64.powf(random.random_range(0.0..1.2)),
            _ => 10f64.powf(random.random_range(-1.3..-0.1)),
        };
        let error = Vec2::new(random.random_range(-reach..reach), random.random_range(-reach..reach).clamp(-2.0, 2.0));
        Some(self.cloud.mount.velocity_from_motion() * (self.motion + error))
    }
}

/// One recording's scans that have a truth.
#[derive(Default)]
pub struct Drive(Vec<Example>);

impl Drive {
    /// With the base frame's true speed and yaw rate.
    pub fn push(&mut self, scan: &Scan, [speed, yaw_rate]: [f64; 2]) {
        self.0.push(Example::new(Cloud::of(scan), Vec2::new(speed, yaw_rate * LEVER_M)));
    }

    /// An error if its truth cannot be right.
    pub fn describe(&self, name: String) -> Result<Source> {
        let (scans, useful) = (self.0.len(), self.useful(0..self.0.len()).count());
        let ends = self.0.first().zip(self.0.last());
        // A jam may hide nearly all that is fixed, for a few seconds.
        let is_brief = ends.is_some_and(|(first, last)| last.cloud.stamp.seconds_since(first.cloud.stamp) < 10.0);
        ensure!(
            useful * if is_brief { 50 } else { 10 } >= scans,
            "only {useful} of its {scans} scans agree with the truth. The truth must be that of the base frame, with x \
             forward, on the radars' clock; `fogline check` finds a wrong Doppler sign or mount"
        );
        Ok(Source { name, scans, radars: self.0.iter().map(|own| own.cloud.mount.radar + 1).max().unwrap_or(0) })
    }

    fn range(&self, part: Part, validation_share: f64) -> Range<usize> {
        crate::split::part_of(self.0.len(), part, validation_share)
    }

    fn useful(&self, range: Range<usize>) -> impl Iterator<Item = usize> {
        range.filter(|index| self.0[*index].sample_weight > 0.0)
    }
}

/// The drives, and in either part the scans that teach, as indices of drive and scan.
struct Pool<'a> {
    drives: &'a [Drive],
    validation_share: f64,
    useful: [Vec<(usize, usize)>; 2],
}

impl<'a> Pool<'a> {
    fn new(drives: &'a [Drive], validation_share: f64) -> Result<Self> {
        let of_part = |part: Part| -> Vec<_> {
            let of_drive = |(index, drive): (usize, &'a Drive)| {
                drive.useful(drive.range(part, validation_share)).map(move |scan| (index, scan))
            };
            drives.iter().enumerate().flat_map(of_drive).collect()
        };
        let useful = [Part::Training, Part::Validation].map(of_part);
        let [training, validation] = [0, 1].map(|part| useful[part].len());
        ensure!(
            training.min(validation) >= LEAST_SCANS,
            "{training} scans are left for training and {validation} for validation, and each needs {LEAST_SCANS}; record \
             for longer, or change --validation"
        );
        Ok(Self { drives, validation_share, useful })
    }

    fn draw(&self, part: Part, random: &mut Random) -> (usize, usize) {
        let useful = &self.useful[part as usize];
        useful[random.random_range(0..useful.len())]
    }
}

struct PointsLesson<'a>(&'a Pool<'a>);

impl Lesson for PointsLesson<'_> {
    type Network = Network;

    const NAME: &'static str = "point weights";
    const LEARNING_RATE: f32 = 4e-3;

    /// The paper's: motion loss × Doppler loss × sample weight.
    fn loss(&self, network: &Network, part: Part, random: &mut Random, device: &Device) -> Tensor<1> {
        let mut draw = |_| {
            let (drive, scan) = self.0.draw(part, random);
            let example = &self.0.drives[drive].0[scan];
            (example, Guided::new(&example.cloud, example.guide(random)))
        };
        let (examples, scans): (Vec<&Example>, Vec<Guided>) = (0..SCANS_IN_BATCH).map(&mut draw).unzip();
        let fit = network.points.forward(&points::Batch::new(&scans, device));
        let shape @ [size, _, length] = fit.weights.dims();

        let true_step = |(own, scan): (&&Example, &Guided)| {
            <[f64; 2]>::from(own.cloud.mount.velocity_from_motion() * own.motion - scan.anchor)
        };
        let true_steps = tensor(examples.iter().zip(&scans).flat_map(true_step), [size, 1, 2], device);
        let motion_loss = huber((fit.step - true_steps) / HUBER_SCAN).mean_dim(2);

        let true_weights =
            examples.iter().flat_map(|own| own.true_weights().chain(std::iter::repeat(0.0)).take(length));
        let errors = fit.weights - tensor(true_weights, shape, device) * fit.is_used.clone();
        let doppler_loss = errors.square().sum_dim(2) / fit.is_used.sum_dim(2);

        let sample_weights = tensor(examples.iter().map(|own| own.sample_weight), [size, 1, 1], device);
        ((motion_loss + LOSS_FLOORS.0) * (doppler_loss + LOSS_FLOORS.1) * sample_weights).mean()
    }
}

struct FusionLesson<'a> {
    pool: &'a Pool<'a>,
    /// Module A's, for each scan of each drive.
    estimates: Vec<Vec<Estimate>>,
}

impl<'a> FusionLesson<'a> {
    fn new(pool: &'a Pool<'a>, network: &Network) -> Self {
        let estimates = |drive: &Drive| {
            let mut recent = Recent::default();
            drive.0.iter().map(|own| recent.push(&own.cloud, &network.points)).collect()
        };
        Self { pool, estimates: pool.drives.par_iter().map(estimates).collect() }
    }

    /// A window, how many scans before its end the wanted one is, and that one's example. Some windows lack radars, and
    /// some are short, as at the start.
    fn draw(&self, part: Part, random: &mut Random) -> (Vec<Estimate>, usize, &Example) {
        // Near a scan that confirms the truth. The wanted one itself may see nothing fixed, and is then all the harder.
        let (drive, confirming) = self.pool.draw(part, random);
        let (all, range) = (&self.estimates[drive], self.pool.drives[drive].range(part, self.pool.validation_share));
        let wanted = (confirming + random.random_range(0..WINDOW / 2)).min(range.end - 1);
        let working: u8 =
            if random.random_bool(0.25) { random.random::<u8>() | 1 << all[wanted].mount.radar } else { u8::MAX };
        let works = |own: &&Estimate| working >> own.mount.radar & 1 == 1;
        let delay = match random.random::<f64>() {
            ..0.7 => 0,
            ..0.95 => SMOOTHER_DELAY,
            _ => random.random_range(0..SMOOTHER_DELAY),
        };
        let later: Vec<Estimate> = all[wanted + 1..].iter().filter(works).take(delay).copied().collect();
        let most = WINDOW - later.len();
        let count = if random.random_bool(0.02) { random.random_range(1..=most) } else { most };
        let mut window: Vec<Estimate> = all[..=wanted].iter().rev().filter(works).take(count).copied().collect();
        window.reverse();
        window.extend(&later);
        (window, later.len(), &self.pool.drives[drive].0[wanted])
    }

    /// The loss of the motion, and that of its covariance.
    fn losses(&self, network: &Network, part: Part, random: &mut Random, device: &Device) -> [Tensor<1>; 2] {
        let drawn: Vec<_> = (0..WINDOWS_IN_BATCH).map(|_| self.draw(part, random)).collect();
        let window = |index: usize| {
            let (estimates, scans_ago) = unbroken(&drawn[index].0, drawn[index].1)?;
            Some((Window::new(estimates, scans_ago)?, drawn[index].2))
        };
        let (windows, examples): (Vec<Window>, Vec<&Example>) = (0..drawn.len()).filter_map(window).unzip();
        let (size, shape) = (windows.len(), FusionNetwork::dropout_shape(windows.len()));
        let kept = std::iter::repeat_with(|| if random.random_bool(DROPOUT) { 0.0 } else { 1.0 / (1.0 - DROPOUT) });
        let dropout = (part == Part::Training).then(|| tensor(kept.take(shape.iter().product()), shape, device));
        let fused = network.fusion.forward(&fusion::Batch::new(&windows, device), dropout);

        let true_steps =
            examples.iter().zip(&windows).flat_map(|(own, window)| <[f64; 2]>::from(own.motion - window.anchor()));
        let errors = fused.step - tensor(true_steps, [size, 1, 2], device);
        // The negative log-likelihood of a Gaussian, but for tails that a rare gross error cannot rule.
        let sigmas = errors.clone().detach() / fused.variance.clone().sqrt();
        let unlikelihood = levelled(huber(sigmas / 3.0) * 9.0) + (fused.variance / HUBER_FUSED.powi(2)).log() * 0.5;
        [levelled(huber(errors / HUBER_FUSED)).mean(), unlikelihood.mean()]
    }
}

impl Lesson for FusionLesson<'_> {
    type Network = Network;

    const NAME: &'static str = "fusion";
    const LEARNING_RATE: f32 = 3e-3;

    fn loss(&self, network: &Network, part: Part, random: &mut Random, device: &Device) -> Tensor<1> {
        let [motion, covariance] = self.losses(network, part, random, device);
        motion + covariance * 0.02
    }
}

/// Takes the steps that the training's origin asks for, or what is left of them.
pub fn train(training: &mut Training, drives: &[Drive], observer: &mut dyn Observer) -> Result<()> {
    let (steps, validation_share) = (training.best.trained_on.steps, training.best.trained_on.validation_share);
    let (pool, blank, turn) =
        (Pool::new(drives, validation_share)?, Network::blank(), (steps as f64 * POINTS_SHARE) as u64);
    training.learn((&PointsLesson(&pool), &blank), 0..turn, observer)?;
    let lesson = FusionLesson::new(&pool, &Network::with(&training.best));
    training.learn((&lesson, &blank), turn..steps, observer)
}

#[cfg(test)]
mod tests {
    use fogline_core::messages::RadarPoint;
    use fogline_core::{Pose, Stamp, Vec3};
    use rand::SeedableRng;

    use super::*;
    use crate::parameters::assert_gradients;

    /// Three radars on a car that speeds up in a bend. Every fourth point moves.
    fn drive(random: &mut Random) -> Drive {
        let mut drive = Drive::default();
        for sequence in 0..120 {
            let (seconds, radar) = (0.02 * sequence as f64, sequence as usize % 3);
            let (speed, yaw_rate, side) = (5.0 + seconds * seconds, 0.1 * seconds, radar as f64 - 1.0);
            let base_from_radar = Pose::new(Vec3::new(3.5, side, 0.5), Vec3::z() * side);
            let velocity = base_from_radar.rotation.inverse() * Vec3::new(speed - yaw_rate * side, yaw_rate * 3.5, 0.0);
            let mut point = |index: usize| {
                let azimuth: f64 = random.random_range(-1.0..1.0);
                let (bearing, reach) =
                    (Vec3::new(azimuth.cos(), azimuth.sin(), 0.0), if index.is_multiple_of(4) { 1.0 } else { 0.1 });
                RadarPoint {
                    position_radar: bearing * random.random_range(3.0..80.0),
                    range_rate: random.random_range(-reach..reach) - bearing.dot(&velocity),
                    rcs_db: random.random_range(-10.0..10.0),
                    azimuth_cell: 0,
                    elevation_cell: 0,
                }
            };
            let scan = Scan {
                sequence,
                stamp: Stamp(0).plus_seconds(seconds),
                radar,
                radar_frame: String::new(),
                base_frame: String::new(),
                base_from_radar,
                planar: true,
                wheeled: true,
                points: (0..20 + 10 * radar).map(&mut point).collect(),
                sweep: None,
            };
            drive.push(&scan, [speed + 0.1, yaw_rate]);
        }
        drive
    }

    #[test]
    fn gradients_through_the_least_squares_and_the_filter_match_finite_differences() {
        let (mut random, blank) = (Random::seed_from_u64(1), Network::blank());
        let drives = [drive(&mut random)];
        let (pool, same) = (Pool::new(&drives, 0.5).unwrap(), || Random::seed_from_u64(2));
        assert_gradients(
            &blank.points,
            &mut random,
            |_| true,
            |points, device| {
                PointsLesson(&pool).loss(
                    &Network { points: points.clone(), ..blank.clone() },
                    Part::Training,
                    &mut same(),
                    device,
                )
            },
        );
        let lesson = FusionLesson::new(
            &pool,
            &Network::with(&crate::deepego::ENTRY.untrained(crate::catalogue::Size::Small, 1)),
        );
        for (index, is_of_spread) in [(0, false), (1, true)] {
            assert_gradients(
                &blank.fusion,
                &mut random,
                |name| name.contains("spread") == is_of_spread,
                |fusion, device| {
                    let network = Network { fusion: fusion.clone(), ..blank.clone() };
                    lesson.losses(&network, Part::Training, &mut same(), device)[index].clone()
                },
            );
        }
    }
}
