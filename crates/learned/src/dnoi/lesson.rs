//! Training by the pose loss, through the bundle adjustment.
//!
//! The step δ solves H δ = −Σ Jᵀ c r, for revisions r and confidences c. So with g the loss's gradient by the poses and
//! u = H⁻¹ g, the loss changes with r and c as −Σ (J u) c (r + J δ) does.
//! Each iteration starts from poses that have no gradient.

use anyhow::{Result, ensure};
use burn::tensor::{Device, Tensor};
use fogline_core::messages::LabelledScan;
use fogline_core::{Mat3, Pose, Vec3, Vec6, lie};
use nalgebra::DVector;
use rand::RngExt;
use rand_distr::StandardNormal;

use super::adjustment::{self, Edge};
use super::cloud::{Cloud, LEAST_POINTS};
use super::operator::{Frame, Memory, Network, Update};
use super::{ENTRY, Shape, WINDOW};
use crate::catalogue::Size;
use crate::layers::{Random, constant_loss, tensor};
use crate::split::Runs;
use crate::training::{Lesson, Observer, Part, Training};
use crate::weights::Source;

/// The pose loss is the square of an error in these units, m and rad, and its logarithm beyond them.
const UNITS: [f64; 2] = [0.04, 0.002];
/// The weight of the loss on single points. A window's poses alone teach the look-up too slowly for two cores.
const POINT_LOSS: f64 = 4.0;
/// The longest time between the scans of a run, s.
const LONGEST_STEP_S: f64 = 0.35;

struct Example {
    cloud: Cloud,
    truth_from_radar: Pose,
}

/// One recording's scans that have a truth.
#[derive(Default)]
pub struct Drive(Vec<Example>);

impl Drive {
    pub fn push(&mut self, scan: &LabelledScan) {
        let cloud = Cloud::of(scan, Shape::of(Size::Paper).points);
        self.0.push(Example { cloud, truth_from_radar: Pose::identity() });
    }

    /// With the radar's true pose at each scan.
    pub fn complete(&mut self, name: String, truth_from_radar: impl Iterator<Item = Pose>) -> Result<Source> {
        self.0.iter_mut().zip(truth_from_radar).for_each(|(own, pose)| own.truth_from_radar = pose);
        self.0.retain(|own| own.cloud.points.len() >= LEAST_POINTS);
        ensure!(!self.0.is_empty(), "no scan has {LEAST_POINTS} fixed points; run `fogline check`");
        Ok(Source { name, radars: 1, scans: self.0.len() })
    }
}

/// The mean loss of all poses but the first, and its gradient by their steps.
fn pose_loss(poses: &[Pose], truths: &[Pose]) -> (f64, DVector<f64>) {
    let (mut loss, mut gradient, share) = (0.0, DVector::zeros(6 * poses.len()), (poses.len() as f64 - 1.0).recip());
    for (index, (pose, truth)) in poses.iter().zip(truths).enumerate().skip(1) {
        let error = truth.inv_mul(pose);
        let turn = lie::log(&error.rotation);
        let parts =
            [(error.translation.vector, lie::matrix(&error.rotation)), (turn, lie::right_jacobian_inverse(&turn))];
        for (part, (own, jacobian)) in parts.into_iter().enumerate() {
            let square = UNITS[part].powi(2) + own.norm_squared();
            loss += share * (square / UNITS[part].powi(2)).ln();
            gradient
                .fixed_rows_mut::<3>(6 * index + 3 * part)
                .copy_from(&(jacobian.transpose() * own * (2.0 * share / square)));
        }
    }
    (loss, gradient)
}

/// The negative log-likelihood of the true flow, for a Student's distribution about the evidence with the confidence
/// as its precision.
fn point_loss(update: &Update, source: &Cloud, true_target_from_source: &Pose) -> Tensor<1> {
    let flows = update.places.iter().zip(&source.points).flat_map(|(place, point)| {
        <[f64; 3]>::from(
            place.whitening * (lie::apply(true_target_from_source, &point.position_radar) - place.position_target),
        )
    });
    let error = update.evidence.clone() - tensor(flows, update.evidence.dims(), &update.evidence.device());
    ((error.square() * update.confidence.clone() / 8.0).log1p() * 4.5 - update.confidence.clone().log() * 0.5).mean()
}

struct Window {
    clouds: Vec<Cloud>,
    truths: Vec<Pose>,
    guesses: Vec<Pose>,
}

impl Window {
    /// Some scans of a run, in a radar that is mounted a little otherwise, and maybe mirrored or without RCS.
    fn draw(run: &[Example], shape: &Shape, random: &mut Random) -> Self {
        let mut normal = |scale: Vec3| scale.map(|own| own * random.sample::<f64, _>(StandardNormal));
        let (turn, errors) =
            (normal(Vec3::new(0.03, 0.05, 0.15)), [0; WINDOW].map(|_| [0, 1].map(|_| normal(Vec3::repeat(1.0)))));
        let mirror = Mat3::from_diagonal(&Vec3::new(1.0, if random.random() { 1.0 } else { -1.0 }, 1.0));
        let (new_from_old, has_rcs) = (lie::matrix(&lie::exp(&turn)) * mirror, random.random_bool(0.75));
        let first = random.random_range(0..=run.len() - shape.training.0);
        let chosen: Vec<&Example> = run[first..=first].iter().chain(&run[run.len() + 1 - shape.training.0..]).collect();

        let truth = |own: &&Example| {
            let pose = chosen[0].truth_from_radar.inv_mul(&own.truth_from_radar);
            let turn = new_from_old * lie::log(&pose.rotation) * mirror.m22;
            lie::pose(new_from_old * pose.translation.vector, lie::exp(&turn))
        };
        let truths: Vec<Pose> = chosen.iter().map(truth).collect();
        // Mostly as far off as a steady twist would leave them, and at times as far as at a start.
        let [metres, radians] = [-2.0..0.0, -2.8..-1.7].map(|exponents| 10f64.powf(random.random_range(exponents)));
        let guess = |(index, truth): (usize, &Pose)| {
            let step = errors[index][0]
                .map(|own| own * metres)
                .iter()
                .chain(&(errors[index][1] * radians))
                .copied()
                .collect::<Vec<_>>();
            if index == 0 { *truth } else { adjustment::stepped(truth, &Vec6::from_vec(step)) }
        };
        let cloud = |own: &&Example| {
            let mut cloud = own.cloud.mapped(&new_from_old, has_rcs);
            cloud.points.truncate(shape.points);
            cloud
        };
        Self {
            clouds: chosen.iter().map(cloud).collect(),
            guesses: truths.iter().enumerate().map(guess).collect(),
            truths,
        }
    }

    /// The pose loss and the point loss, as means over the iterations.
    fn losses(self, network: &Network, shape: &Shape, iterations: usize, device: &Device) -> Option<[Tensor<1>; 2]> {
        let (Self { clouds, truths, guesses: mut poses }, reach) = (self, shape.training.1);
        let frames: Vec<Frame> = clouds.into_iter().map(|own| network.frame(own, shape, device)).collect();
        let ends: Vec<[usize; 2]> =
            (0..frames.len()).flat_map(|own| (own.saturating_sub(reach)..own).map(move |other| [own, other])).collect();
        let mut memories: Vec<Memory> =
            ends.iter().map(|[own, other]| Memory::new(&frames[*own], &frames[*other])).collect();
        let (mut of_poses, mut of_points) = (Vec::new(), Vec::new());
        for _ in 0..iterations {
            let revise = |(&[own, other], memory): (&[usize; 2], &mut Memory)| {
                let update = network.update([&frames[own], &frames[other]], &poses[other].inv_mul(&poses[own]), memory);
                of_points.push(point_loss(&update, &frames[own].cloud, &truths[other].inv_mul(&truths[own])));
                (Edge::new([own, other], &frames[own].cloud, &update), update)
            };
            let (edges, updates): (Vec<Edge>, Vec<Update>) = ends.iter().zip(&mut memories).map(revise).unzip();
            let before = poses.clone();
            let (curvature, steps) = adjustment::adjust(&mut poses, &edges)?;
            let (loss, gradient) = pose_loss(&poses, &truths);
            let sensitivity = curvature.solve(&gradient);
            let change = |(edge, update): (&Edge, Update)| {
                let [by_step, by_sensitivity] = [&steps, &sensitivity]
                    .map(|own| tensor(edge.growths(&before, own), update.revision.dims(), device));
                -(by_sensitivity * update.confidence * (update.revision + by_step)).sum()
            };
            let change = Tensor::cat(edges.iter().zip(updates).map(change).collect(), 0).sum();
            of_poses.push(change.clone() - change.detach() + loss);
        }
        Some([of_poses, of_points].map(|each| Tensor::cat(each, 0).mean()))
    }
}

struct Poses<'a> {
    runs: Runs<'a, Example>,
    shape: &'static Shape,
}

impl Lesson for Poses<'_> {
    type Network = Network;

    const NAME: &'static str = "poses";
    const LEARNING_RATE: f32 = 2e-3;

    fn loss(&self, network: &Network, part: Part, random: &mut Random, device: &Device) -> Tensor<1> {
        let window = Window::draw(self.runs.draw(part, random), self.shape, random);
        let losses = window.losses(network, self.shape, self.shape.training.2, device);
        losses.map_or_else(|| constant_loss(f64::NAN, device), |[poses, points]| poses + points * POINT_LOSS)
    }
}

/// Takes the steps that the training's origin asks for, or what is left of them.
pub fn train(training: &mut Training, drives: &[Drive], observer: &mut dyn Observer) -> Result<()> {
    let (origin, shape) = (&training.best.trained_on, Shape::of(ENTRY.size_of(&training.best)));
    let follows =
        |a: &Example, b: &Example| (1e-3..LONGEST_STEP_S).contains(&b.cloud.stamp.seconds_since(a.cloud.stamp));
    let runs = Runs::new(drives.iter().map(|own| &own.0[..]), (WINDOW, origin.validation_share), follows)?;
    training.learn((&Poses { runs, shape }, &Network::new(shape)), 0..origin.steps, observer)
}

#[cfg(test)]
mod tests {
    use fogline_core::Stamp;
    use rand::SeedableRng;

    use super::super::cloud::Point;
    use super::*;
    use crate::parameters::{assert_gradients, assert_gradients_reach_every_weight};

    /// A radar that drives past the same points in a bend.
    fn window(shape: &Shape, points: usize) -> Window {
        let mut random = Random::seed_from_u64(1);
        let targets: Vec<Vec3> = (0..points)
            .map(|_| [15.0..60.0, -30.0..30.0, -2.0..6.0].map(|own| random.random_range(own)).into())
            .collect();
        let example = |index: usize| {
            let truth_from_radar = Pose::new(Vec3::x() * 0.8 * index as f64, Vec3::z() * 0.01 * index as f64);
            let point = |target: &Vec3| {
                let position_radar =
                    lie::apply(&truth_from_radar.inverse(), target).map(|own| own + random.random_range(-0.2..0.2));
                Point { position_radar, range_rate: -8.0 * position_radar.normalize().x, rcs_db: target.z, echoes: 1 }
            };
            let points = targets.iter().map(point).collect();
            Example { cloud: Cloud { stamp: Stamp(100_000_000 * index as i64), points }, truth_from_radar }
        };
        Window::draw(&(0..WINDOW).map(example).collect::<Vec<_>>(), shape, &mut random)
    }

    #[test]
    fn both_sizes_run_forward_and_backward() {
        for size in [Size::Small, Size::Paper] {
            let (shape, device) = (Shape::of(size), Device::flex().autodiff());
            let network = ENTRY.untrained(size, 1).parameters.fill(Network::new(shape), &device);
            let [loss, _] = window(shape, 100).losses(&network, shape, 2, &device).unwrap();
            assert_gradients_reach_every_weight(&network, &loss);
        }
    }

    #[test]
    fn gradients_through_the_adjustment_match_finite_differences() {
        let shape = Shape::of(Size::Small);
        let is_checked =
            |name: &str| !name.starts_with("features") && !name.starts_with("context") || name.contains("joined");
        assert_gradients(&Network::new(shape), &mut Random::seed_from_u64(1), is_checked, |network, device| {
            window(shape, 60).losses(network, shape, 1, device).unwrap()[0].clone()
        });
    }
}
