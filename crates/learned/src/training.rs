//! Training that any method can use: Adam over stages, validation, and checkpoints from which it goes on exactly.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use burn::module::Module;
use burn::tensor::{Device, Tensor};
use rand::SeedableRng;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::layers::{Random, values};
use crate::parameters::Parameters;
use crate::weights::{self, Origin, Weights};

/// A step's batch comes in this many parts, each on a thread, so that the result does not depend on the machine.
const SHARDS: u64 = 2;
/// Validations and checkpoints in each stage.
const ROUNDS: u64 = 20;
/// Weights that are already trained change at this share of the rate, or one short recording would undo them.
const TUNING_RATE: f32 = 0.2;
const BETAS: (f32, f32) = (0.9, 0.99);
/// A gradient is cut to this many times the usual size.
const CLIP: f32 = 2.0;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Part {
    Training,
    Validation,
}

/// One stage of a training.
pub(crate) trait Lesson: Sync {
    type Network: Module + Sync;

    const NAME: &str;
    const LEARNING_RATE: f32;
    /// The batches of a validation.
    const VALIDATION_SHARDS: u64 = 48;

    /// On a batch that is drawn with `random` alone.
    fn loss(&self, network: &Self::Network, part: Part, random: &mut Random, device: &Device) -> Tensor<1>;
}

/// The losses after a round of steps.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Round {
    pub stage: String,
    /// Counted over all stages.
    pub step: u64,
    pub training_loss: Option<f32>,
    pub validation_loss: f32,
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Adam {
    means: Vec<f32>,
    squares: Vec<f32>,
    usual_size: Option<f32>,
}

impl Adam {
    /// `count` is 1 at the first step.
    fn step(&mut self, parameters: &mut Parameters, gradient: &[f32], rate: f32, count: u64) {
        let size = gradient.iter().map(|value| value * value).sum::<f32>().sqrt().max(1e-20);
        let usual = self.usual_size.get_or_insert(size);
        let scale = (CLIP * *usual / size).min(1.0);
        *usual += 0.05 * (scale * size - *usual);
        self.means.resize(gradient.len(), 0.0);
        self.squares.resize(gradient.len(), 0.0);
        let [first, second] = [BETAS.0, BETAS.1].map(|beta| 1.0 - beta.powf(count as f32));
        let moments = self.means.iter_mut().zip(&mut self.squares);
        for ((value, slope), (mean, square)) in parameters.values_mut().zip(gradient).zip(moments) {
            *mean += (1.0 - BETAS.0) * (scale * slope - *mean);
            *square += (1.0 - BETAS.1) * ((scale * slope).powi(2) - *square);
            *value -= rate * (*mean / first) / ((*square / second).sqrt() + 1e-10);
        }
    }
}

/// All that a training needs to go on. A checkpoint is this, as JSON.
#[derive(Serialize, Deserialize)]
pub struct Training {
    /// Those with the lowest validation loss so far.
    pub best: Weights,
    pub rounds: Vec<Round>,
    pub step: u64,
    current: Parameters,
    adam: Adam,
}

/// What a training tells its caller.
pub trait Observer {
    fn stepped(&mut self, step: u64);
    /// The time for a checkpoint. An error ends the training.
    fn validated(&mut self, training: &Training) -> Result<()>;
}

impl Training {
    pub fn starting_from(start: Weights, mut origin: Origin) -> Self {
        origin.started_from = (start.trained_on.steps > 0).then(|| start.trained_on.clone().into());
        let (current, best) = (start.parameters.clone(), Weights { trained_on: origin, ..start });
        Self { best, rounds: Vec::new(), step: 0, current, adam: Adam::default() }
    }

    pub fn save(&self, path: &Path) -> Result<()> {
        weights::replace_file(path, &serde_json::to_vec(self)?)
    }

    /// Goes on from a checkpoint, which must be of this same training.
    pub fn resume(&mut self, path: &Path) -> Result<()> {
        let read = || {
            let saved: Self = serde_json::from_slice(&weights::read_limited(path)?).context("it is damaged")?;
            let is_same = (&saved.best.method, &saved.best.trained_on) == (&self.best.method, &self.best.trained_on);
            ensure!(is_same, "it was made with other recordings or flags");
            let fits = |own: &Parameters| {
                own.first_misfit(&self.current).is_none()
                    && own.0.values().all(|array| array.values.len() == array.shape.iter().product::<usize>())
            };
            ensure!(fits(&saved.current) && fits(&saved.best.parameters), "it is damaged");
            Ok(saved)
        };
        *self = read()
            .with_context(|| format!("cannot resume from {}; leave out --resume to start anew", path.display()))?;
        Ok(())
    }

    /// Takes what is left of `steps`, which count over all stages.
    pub(crate) fn learn<L: Lesson>(
        &mut self,
        (lesson, network): (&L, &L::Network),
        steps: std::ops::Range<u64>,
        observer: &mut dyn Observer,
    ) -> Result<()> {
        if self.rounds.iter().all(|round| round.stage != L::NAME) {
            (self.current, self.adam) = (self.best.parameters.clone(), Adam::default());
            self.validate((lesson, network), None, observer)?;
        }
        let top_rate = L::LEARNING_RATE * if self.best.trained_on.started_from.is_some() { TUNING_RATE } else { 1.0 };
        let (length, mut losses) = (steps.end - steps.start, Vec::new());
        while steps.contains(&self.step) {
            let (loss, gradient) = self.gradient(lesson, network);
            self.ensure_finite(gradient.iter().sum::<f32>() + loss)?;
            self.step += 1;
            let count = self.step - steps.start;
            let share = count as f32 / length as f32;
            let rate = top_rate * (share * 30.0).min(1.0) * (0.51 + 0.49 * (std::f32::consts::PI * share).cos());
            self.adam.step(&mut self.current, &gradient, rate, count);
            losses.push(loss);
            observer.stepped(self.step);
            if count.is_multiple_of(length.div_ceil(ROUNDS).max(25)) || count == length {
                let mean = losses.iter().sum::<f32>() / losses.len() as f32;
                losses.clear();
                self.validate((lesson, network), Some(mean), observer)?;
            }
        }
        Ok(())
    }

    fn gradient<L: Lesson>(&self, lesson: &L, network: &L::Network) -> (f32, Vec<f32>) {
        let shard = |shard: u64| {
            let seed = (self.best.trained_on.seed.rotate_left(32)) ^ (self.step * SHARDS + shard);
            let device = crate::device().autodiff();
            let network = self.current.fill(network.clone(), &device);
            let loss = lesson.loss(&network, Part::Training, &mut Random::seed_from_u64(seed), &device);
            (values(loss.clone())[0], Parameters::gradients(&network, &loss))
        };
        let (mut loss, mut gradient) = (0.0, vec![0.0; self.current.values().count()]);
        for (own_loss, own) in (0..SHARDS).into_par_iter().map(shard).collect::<Vec<_>>() {
            loss += own_loss / SHARDS as f32;
            gradient.iter_mut().zip(own.values()).for_each(|(sum, slope)| *sum += slope);
        }
        (loss, gradient)
    }

    fn validate<L: Lesson>(
        &mut self,
        (lesson, network): (&L, &L::Network),
        training_loss: Option<f32>,
        observer: &mut dyn Observer,
    ) -> Result<()> {
        let (device, stage) = (crate::device(), L::NAME.to_string());
        let network = self.current.fill(network.clone(), &device);
        let shard =
            |seed| values(lesson.loss(&network, Part::Validation, &mut Random::seed_from_u64(seed), &device))[0];
        let losses: Vec<f32> = (0..L::VALIDATION_SHARDS).into_par_iter().map(shard).collect();
        let validation_loss = losses.iter().sum::<f32>() / losses.len() as f32;
        self.ensure_finite(validation_loss)?;
        if self.rounds.iter().all(|round| round.stage != stage || round.validation_loss > validation_loss) {
            self.best.parameters = self.current.clone();
        }
        self.rounds.push(Round { stage, step: self.step, training_loss, validation_loss });
        observer.validated(self)
    }

    fn ensure_finite(&self, value: f32) -> Result<()> {
        ensure!(
            value.is_finite(),
            "the loss is no number at step {}; the last checkpoint is kept. Run `fogline check` on the recordings, or \
             try another --seed",
            self.step
        );
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicU64, Ordering};

    use super::*;
    use crate::layers::{Mlp, tensor};

    /// Its loss is no number from the 60th step on.
    struct Spoiling(AtomicU64);

    impl Lesson for Spoiling {
        type Network = Mlp;

        const NAME: &'static str = "spoiling";
        const LEARNING_RATE: f32 = 0.01;

        fn loss(&self, network: &Mlp, part: Part, _: &mut Random, device: &Device) -> Tensor<1> {
            let step = self.0.fetch_add(u64::from(part == Part::Training), Ordering::Relaxed) / SHARDS;
            network.forward(tensor([1.0], [1, 1], device)).sum() * if step < 60 { 1.0 } else { f64::NAN }
        }
    }

    impl Observer for Vec<Vec<u8>> {
        fn stepped(&mut self, _: u64) {}

        fn validated(&mut self, training: &Training) -> Result<()> {
            self.push(serde_json::to_vec(training)?);
            Ok(())
        }
    }

    #[test]
    fn a_loss_that_is_no_number_ends_the_training_and_leaves_a_good_checkpoint() {
        let (network, mut checkpoints) = (Mlp::new(&[1, 8]), Vec::new());
        let parameters = Parameters::of(&network).randomised(&mut Random::seed_from_u64(1));
        let start = Weights { method: "one".into(), trained_on: Origin::default(), parameters };
        let mut training = Training::starting_from(start, Origin::default());
        let error = training.learn((&Spoiling(0.into()), &network), 0..100, &mut checkpoints).unwrap_err();
        assert!(error.to_string().contains("no number at step 60"));
        let last: Training = serde_json::from_slice(checkpoints.last().unwrap()).unwrap();
        assert!(last.step == 50 && last.current.values().all(|value| value.is_finite()));
    }
}
