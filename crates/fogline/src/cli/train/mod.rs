//! `fogline train`.

#[cfg(feature = "learned")]
mod examples;
#[cfg(feature = "learned")]
mod fit;
#[cfg(feature = "learned")]
mod loss_plot;
#[cfg(feature = "learned")]
mod scans;
#[cfg(feature = "learned")]
mod truth;

use std::path::PathBuf;

use anyhow::Result;

use super::settings::Settings;

#[derive(Clone, Copy, clap::ValueEnum)]
enum Method {
    /// DeepEgo+, for doppler.method
    Deepego,
    /// DNOI-4DRO, for registration.method with a 4D radar
    Dnoi,
    /// HERO, for registration.method with a spinning radar; it needs no truth
    Hero,
}

#[derive(clap::Args)]
pub struct Args {
    method: Method,
    /// Bags or data-set folders. Beside each lies truth_velocity.csv or truth.tum, unless the data set has its own truth
    #[arg(required = true, value_name = "RECORDING")]
    recordings: Vec<PathBuf>,
    /// File for the weights; FILE.loss.svg and FILE.checkpoint go beside it
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    #[command(flatten)]
    settings: Settings,
    /// Steps of the optimiser [default: 6000 for deepego, 1000 for dnoi, 500 for hero]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(..=1_000_000_000))]
    steps: Option<u64>,
    /// The share of each recording, at its end, that is kept for validation
    #[arg(long, value_name = "SHARE", default_value_t = 0.15, value_parser = parse_share)]
    validation: f64,
    /// The same seed gives the same bytes
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Start from random weights [default: from doppler.weights or registration.weights, or else the shipped ones]
    #[arg(long)]
    from_scratch: bool,
    /// For dnoi and hero: the network in its paper's size, which wants a GPU
    #[arg(long, requires = "from_scratch")]
    paper_size: bool,
    /// Go on from FILE.checkpoint, which the same command left when it was interrupted
    #[arg(long)]
    resume: bool,
}

fn parse_share(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|share| *share > 0.0 && *share < 1.0).ok_or("expected a number between 0 and 1")
}

#[cfg(feature = "learned")]
pub use fit::main;

#[cfg(not(feature = "learned"))]
pub fn main(_: &Args) -> Result<String> {
    anyhow::bail!(fogline_learned::NOT_BUILT)
}
