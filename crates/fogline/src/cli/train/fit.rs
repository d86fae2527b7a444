//! Runs a training, and keeps its progress bar, its checkpoint and its plot.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use fogline::Config;
use fogline_learned::catalogue::{Entry, Size};
use fogline_learned::training::{Observer, Round, Training};
use fogline_learned::weights::{Origin, Source, replace_file};
use fogline_learned::{deepego, dnoi, hero};
use indicatif::ProgressBar;
use rayon::prelude::*;

use super::{Args, Method, examples, loss_plot};
use crate::cli::eval;

struct Files {
    checkpoint: PathBuf,
    plot: PathBuf,
    progress: ProgressBar,
}

impl Observer for Files {
    fn stepped(&mut self, step: u64) {
        self.progress.set_position(step);
    }

    fn validated(&mut self, training: &Training) -> Result<()> {
        training.save(&self.checkpoint)?;
        replace_file(&self.plot, loss_plot::svg(stages(&training.rounds)).as_bytes())?;
        if let Some(Round { stage, step, training_loss, validation_loss }) = training.rounds.last() {
            let own = training_loss.map(|loss| format!(", training {loss:.4}")).unwrap_or_default();
            self.progress.suspend(|| eprintln!("step {step}, {stage}: validation loss {validation_loss:.4}{own}"));
        }
        Ok(())
    }
}

/// How one method is trained, on drives of its own type.
struct Recipe<Drive> {
    entry: Entry,
    /// The section of the configuration that names it.
    section: &'static str,
    default_steps: u64,
    read: fn(&Path, &Config) -> Result<(Drive, Source)>,
    train: fn(&mut Training, &[Drive], &mut dyn Observer) -> Result<()>,
}

pub fn main(args: &Args) -> Result<String> {
    let section = "registration";
    match args.method {
        Method::Deepego => {
            ensure!(!args.paper_size, "deepego has one size; leave out --paper-size");
            let (entry, section) = (deepego::ENTRY, "doppler");
            fit(args, Recipe { entry, section, default_steps: 6000, read: examples::deepego, train: deepego::train })
        }
        Method::Dnoi => fit(
            args,
            Recipe { entry: dnoi::ENTRY, section, default_steps: 1000, read: examples::dnoi, train: dnoi::train },
        ),
        Method::Hero => fit(
            args,
            Recipe { entry: hero::ENTRY, section, default_steps: 500, read: examples::hero, train: hero::train },
        ),
    }
}

fn fit<Drive: Send>(
    args: &Args,
    Recipe { entry, section, default_steps, read, train }: Recipe<Drive>,
) -> Result<String> {
    let (config, steps) = (args.settings.load()?, args.steps.unwrap_or(default_steps));
    ensure!(!args.out.is_dir(), "{} is a folder; --out names the file for the weights", args.out.display());
    let start = match (args.from_scratch, args.method) {
        (true, _) => entry.untrained(if args.paper_size { Size::Paper } else { Size::Small }, args.seed),
        (_, Method::Deepego) => entry.weights(&config.doppler.weights)?,
        _ => entry.weights(&config.registration.weights)?,
    };
    let read: Vec<_> = args.recordings.par_iter().map(|path| read(path, &config)).collect();
    let (drives, recordings): (Vec<_>, Vec<_>) = read.into_iter().collect::<Result<_>>()?;
    let scans: usize = recordings.iter().map(|own| own.scans).sum();
    let origin = Origin { recordings, seed: args.seed, steps, validation_share: args.validation, started_from: None };

    let beside = |ending: &str| {
        let mut name = args.out.clone().into_os_string();
        name.push(ending);
        PathBuf::from(name)
    };
    let progress = crate::cli::progress_bar(steps, "steps");
    let mut files = Files { checkpoint: beside(".checkpoint"), plot: beside(".loss.svg"), progress };
    let mut training = Training::starting_from(start, origin);
    if args.resume {
        training.resume(&files.checkpoint)?;
    }
    let folder = args.out.with_file_name("");
    std::fs::create_dir_all(&folder)
        .with_context(|| format!("cannot make the folder {} for --out", folder.display()))?;
    train(&mut training, &drives, &mut files)?;
    files.progress.finish_and_clear();
    replace_file(&args.out, &training.best.to_bytes()?)?;
    // The weights are safe, so a checkpoint that stays does no harm.
    _ = std::fs::remove_file(&files.checkpoint);

    let losses = |rounds: &[Round]| {
        let best = rounds.iter().map(|round| round.validation_loss).fold(f32::INFINITY, f32::min);
        ("Validation", format!("{}: loss {best:.4}, from {:.4}", rounds[0].stage, rounds[0].validation_loss))
    };
    let mut rows = vec![("Trained", format!("{steps} steps on {scans} scans"))];
    rows.extend(stages(&training.rounds).map(losses));
    rows.push(("Plot", files.plot.display().to_string()));
    rows.push((
        "Weights",
        format!("{}; set {section}.weights to it, and {section}.method to {}", args.out.display(), entry.method),
    ));
    Ok(eval::aligned(&rows))
}

fn stages(rounds: &[Round]) -> impl Iterator<Item = &[Round]> {
    rounds.chunk_by(|a, b| a.stage == b.stage)
}
