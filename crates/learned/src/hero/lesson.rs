//! Training by expectation and maximisation. The E-step solves a window with the network as it is, and the M-step makes
//! the matches likelier under that solution. No truth comes in.

use anyhow::Result;
use burn::tensor::{Device, Tensor};
use fogline_core::messages::LabelledScan;
use fogline_core::sweep::{Sweep, Vec2};
use fogline_core::{Stamp, Vec6};
use nalgebra::{Isometry2, Rotation2};
use rand::RngExt;

use super::estimator::{self, Match, Node};
use super::matching::{self, SoftMatches};
use super::picture::Picture;
use super::unet::{Features, UNet};
use super::{ENTRY, Shape};
use crate::layers::{Random, columns, tensor};
use crate::split::Runs;
use crate::training::{Lesson, Observer, Part, Training};
use crate::weights::Source;

/// α: a match beyond this squared Mahalanobis distance teaches nothing of its place or weight.
const GATE: f64 = 16.0;
/// Each picture is turned by up to this, rad.
const AUGMENTATION: f64 = 0.26;
/// The longest time between the sweeps of a run, s.
const LONGEST_STEP_S: f64 = 0.6;
/// The loss of a window that the E-step cannot solve: worse than any that it can.
const UNSOLVED: f64 = 8.0;

struct Example {
    stamp: Stamp,
    sweep: Sweep,
    velocity: Vec2,
}

/// One recording's sweeps.
#[derive(Default)]
pub struct Drive(Vec<Example>);

impl Drive {
    pub fn push(&mut self, LabelledScan { scan, velocity_radar, .. }: LabelledScan) {
        let example = |sweep| Example {
            stamp: scan.stamp,
            sweep: Sweep { chirp_match: None, ..sweep },
            velocity: velocity_radar.xy(),
        };
        self.0.extend(scan.sweep.map(example));
    }

    pub fn describe(&self, name: String) -> Source {
        Source { name, radars: 1, scans: self.0.len() }
    }
}

/// What the E-step says of one picture's matches. The M-step holds it fixed.
struct Expectation {
    /// The error of a key point z that is matched to r is z − r `turn` + `offsets`, in pixels of z's picture.
    turn: Tensor<2>,
    offsets: Tensor<2>,
    is_inlier: Tensor<2>,
    /// [key points, lit pixels]: how near each pixel is to where the key point should be found.
    nearness: Tensor<2>,
    is_findable: Tensor<2>,
}

impl Expectation {
    fn new([own, reference]: [&Features; 2], matches: &[Match], states: [&Vec6; 2], device: &Device) -> Self {
        let (count, [here, there]) = (matches.len(), [&own.picture, &reference.picture]);
        let [own_turn, reference_turn] = [here, there].map(|picture| picture.radar_from_picture.rotation.angle());
        let turn = Rotation2::new(reference_turn - states[0][2] - own_turn);
        let error = |one: &Match| one.error(states[1], states[0]).0;
        let offset = |one: &Match| {
            Rotation2::new(-own_turn) * error(one) / here.pixel_m - here.pixel(&one.own.place_radar)
                + turn * there.pixel(&one.reference.place_radar)
        };
        let closer = |one: Match, _| {
            let place = one.reference.place_radar + Rotation2::new(states[0][2]) * error(&one);
            Match { reference: there.echo(&there.pixel(&place)), ..one }
        };
        let lit: Vec<Vec2> = there.lit_places().collect();
        let nearness = matches.iter().flat_map(|one| {
            let expected = there.pixel(&(0..3).fold(*one, closer).reference.place_radar);
            lit.iter().map(move |place| (place - expected).norm_squared())
        });
        let nearness: Vec<f64> =
            nearness.map(|square| if square < 16.0 { (-0.5 * square).exp() } else { 0.0 }).collect();
        let is_findable = nearness.chunks(lit.len()).map(|row| f64::from(u8::from(row.iter().any(|own| *own > 0.5))));
        let is_inlier =
            matches.iter().map(|one| f64::from(u8::from(error(one).dot(&(one.weight * error(one))) < GATE)));
        Self {
            turn: tensor(turn.matrix().iter().copied(), [2, 2], device),
            offsets: tensor(matches.iter().flat_map(|one| <[f64; 2]>::from(offset(one))), [count, 2], device),
            is_inlier: tensor(is_inlier, [count, 1], device),
            is_findable: tensor(is_findable, [count, 1], device),
            nearness: tensor(nearness, [count, lit.len()], device),
        }
    }

    /// The paper's ½ eᵀ W e − ln |W| within the gate. That teaches only matches which are already right, and slowly, so
    /// the negative log of the softmax's share near the expected place is added.
    fn loss(&self, own: &Features, soft: &SoftMatches) -> Tensor<1> {
        let error = own.key_points.clone() - soft.places.clone().matmul(self.turn.clone()) + self.offsets.clone();
        let ([x, y], [d1, d2, d3]) = (columns(&(error * own.picture.pixel_m)), columns(&own.weight_scores));
        let distance = (x + d3 * y.clone()).square() * d1.clone().exp() + y.square() * d2.clone().exp();
        let unlikelihood = (distance * 0.5 - d1 - d2) * self.is_inlier.clone();
        let surprise = -((soft.shares.clone() * self.nearness.clone()).sum_dim(1) + 1e-10).log();
        let levelled = (surprise / 4.0).log1p() * 4.0;
        unlikelihood.mean() + (levelled * self.is_findable.clone()).sum() / (self.is_findable.clone().sum() + 1.0)
    }
}

/// For each picture but the first, which is the reference.
fn expect(window: &[(f64, Features)], soft: &[SoftMatches], device: &Device) -> Option<Vec<Expectation>> {
    let ((_, reference), later) = window.split_first()?;
    let all: Vec<Vec<Match>> = later.iter().zip(soft).map(|((_, own), soft)| soft.plain(own, reference)).collect();
    let mut nodes = vec![Node::new(0.0, &Isometry2::identity(), Vec::new())];
    for ((time_s, own), matches) in later.iter().zip(&all) {
        let (pose, inliers) = matching::ransac(matches, &Vec6::zeros(), own.picture.pixel_m)?;
        nodes.push(Node::new(*time_s, &pose, inliers));
    }
    estimator::solve(&mut nodes)?;
    let expectation = |(((_, own), matches), node): ((&(f64, Features), &Vec<Match>), &Node)| {
        Expectation::new([own, reference], matches, [&node.state, &nodes[0].state], device)
    };
    Some(later.iter().zip(&all).zip(&nodes[1..]).map(expectation).collect())
}

fn soft_matches(window: &[(f64, Features)]) -> Vec<SoftMatches> {
    window[1..].iter().map(|(_, own)| SoftMatches::new(own, &window[0].1)).collect()
}

fn mean_loss(window: &[(f64, Features)], soft: &[SoftMatches], expectations: &[Expectation]) -> Tensor<1> {
    let each = window[1..].iter().zip(soft).zip(expectations).map(|(((_, own), soft), fixed)| fixed.loss(own, soft));
    Tensor::cat(each.collect(), 0).mean()
}

struct KeyPoints<'a> {
    runs: Runs<'a, Example>,
    shape: &'static Shape,
}

impl KeyPoints<'_> {
    /// Times and features. A short window begins with its run and ends anywhere in it, and a small picture lies
    /// anywhere in the whole one.
    fn window(&self, network: &UNet, part: Part, random: &mut Random, device: &Device) -> Option<Vec<(f64, Features)>> {
        let (run, (side, length)) = (self.runs.draw(part, random), self.shape.training);
        let later = &run[random.random_range(1..=run.len() + 1 - length)..][..length - 1];
        let leeway_m = 0.5 * (self.shape.side - side) as f64 * self.shape.pixel_m;
        let centre = Vec2::from_fn(|_, _| leeway_m * random.random_range(-1.0..1.0) * random.random::<f64>());
        let facing = random.random_range(0.0..std::f64::consts::TAU);
        let features = |own: &Example| {
            let radar_from_centre = Isometry2::new(centre, facing + AUGMENTATION * random.random_range(-0.5..0.5));
            let picture = Picture::new(&own.sweep, &own.velocity, self.shape, radar_from_centre, side);
            Some((own.stamp.seconds_since(run[0].stamp), network.forward(picture, device)?))
        };
        run[..1].iter().chain(later).map(features).collect()
    }
}

impl Lesson for KeyPoints<'_> {
    type Network = UNet;

    const NAME: &'static str = "key points";
    const LEARNING_RATE: f32 = 2e-3;
    const VALIDATION_SHARDS: u64 = 24;

    fn loss(&self, network: &UNet, part: Part, random: &mut Random, device: &Device) -> Tensor<1> {
        let solved = self.window(network, part, random, device).and_then(|window| {
            let soft = soft_matches(&window);
            Some(mean_loss(&window, &soft, &expect(&window, &soft, device)?))
        });
        solved.unwrap_or_else(|| crate::layers::constant_loss(UNSOLVED, device))
    }
}

/// Takes the steps that the training's origin asks for, or what is left of them.
pub fn train(training: &mut Training, drives: &[Drive], observer: &mut dyn Observer) -> Result<()> {
    let (origin, shape) = (&training.best.trained_on, Shape::of(ENTRY.size_of(&training.best)));
    let follows = |a: &Example, b: &Example| (1e-3..LONGEST_STEP_S).contains(&b.stamp.seconds_since(a.stamp));
    let runs = Runs::new(drives.iter().map(|own| &own.0[..]), (super::WINDOW, origin.validation_share), follows)?;
    training.learn((&KeyPoints { runs, shape }, &UNet::new(shape)), 0..origin.steps, observer)
}

#[cfg(test)]
mod tests {
    use fogline_core::sweep::{Chirp, SweepRow};
    use rand::SeedableRng;

    use super::*;
    use crate::catalogue::Size;
    use crate::parameters::{assert_gradients, assert_gradients_reach_every_weight};

    /// A radar that stands among blobs.
    fn examples() -> Vec<Example> {
        let mut random = Random::seed_from_u64(1);
        let blobs: Vec<[f32; 2]> =
            (0..100).map(|_| [8.0..60.0, 0.3..1.0].map(|own| random.random_range(own))).collect();
        let row = |k: usize| SweepRow {
            time_s: 0.0,
            azimuth: 0.0157 * k as f64,
            chirp: Chirp::Up,
            cells: 16 * k..16 * k + 16,
        };
        let cell = |k: usize| (blobs[k / 64][0] + 0.15 * (k % 16) as f32, blobs[k / 64][1]);
        let (ranges, intensities) = (0..6400).map(cell).unzip();
        let rows = (0..400).map(row).collect();
        let sweep = Sweep {
            duration_s: 0.25,
            azimuth_step: 0.0157,
            cell_m: 0.15,
            doppler_beta: 0.05,
            rows,
            ranges,
            intensities,
            chirp_match: None,
        };
        (0..2)
            .map(|k| Example { stamp: Stamp(250_000_000 * k), sweep: sweep.clone(), velocity: Vec2::zeros() })
            .collect()
    }

    fn window(network: &UNet, shape: &Shape, side: usize, device: &Device) -> Vec<(f64, Features)> {
        let features = |(index, own): (usize, &Example)| {
            let picture =
                Picture::new(&own.sweep, &own.velocity, shape, Isometry2::rotation(0.02 * index as f64), side);
            (0.25 * index as f64, network.forward(picture, device).unwrap())
        };
        examples().iter().enumerate().map(features).collect()
    }

    #[test]
    fn both_sizes_run_forward_and_backward() {
        for size in [Size::Small, Size::Paper] {
            let (shape, device) = (Shape::of(size), Device::flex().autodiff());
            let network = ENTRY.untrained(size, 1).parameters.fill(UNet::new(shape), &device);
            let window = window(&network, shape, shape.side.min(320), &device);
            assert_eq!(window[0].1.descriptors.dims()[1], if size == Size::Paper { 248 } else { 80 });
            let soft = soft_matches(&window);
            let loss = mean_loss(&window, &soft, &expect(&window, &soft, &device).unwrap());
            assert_gradients_reach_every_weight(&network, &loss);
        }
    }

    #[test]
    fn the_m_step_s_gradients_match_finite_differences() {
        let (shape, fixed) = (Shape::of(Size::Small), std::sync::OnceLock::new());
        let is_checked = |name: &str| {
            ["encoder.0.1.weight", "encoder.3.0.weight", "detector.output.weight", "weigher.output.weight"]
                .contains(&name)
        };
        assert_gradients(&UNet::new(shape), &mut Random::seed_from_u64(1), is_checked, |network, device| {
            let window = window(network, shape, 128, device);
            let soft = soft_matches(&window);
            mean_loss(&window, &soft, fixed.get_or_init(|| expect(&window, &soft, device).unwrap()))
        });
    }
}
