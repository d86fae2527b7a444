//! `fogline check`. Each step looks at the data as the fixes before it have left them.

mod clocks;
mod diagnosis;
mod doppler;
mod imu;
mod layout;
mod print;
mod radars;
mod survey;
mod sweeps;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};
use fogline::{Config, Recording};
use fogline_io::bag::Bag;

use super::settings::Settings;
use diagnosis::Diagnosis;
use layout::Layout;
use survey::Survey;

#[derive(clap::Args)]
pub struct Args {
    /// A ROS 1 or ROS 2 bag (its folder or a file), or a data set's folder
    recording: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Write a parameter file with the given settings and every fix
    #[arg(long, value_name = "FILE")]
    write_config: Option<PathBuf>,
    #[command(flatten)]
    settings: Settings,
}

/// Even a failure is a finding, so that what is known is always printed.
pub fn main(args: &Args, status: &mut ExitCode) -> String {
    let mut diagnosis = Diagnosis::default();
    let outcome = args.settings.load().and_then(|config| {
        diagnosis.config = config;
        examine(&args.recording, &mut diagnosis)
    });
    // With no topics, nothing was learned, and a file that is there must not be replaced.
    let target = args.write_config.as_deref().filter(|_| !diagnosis.topics.is_empty());
    let written = target.map(|file| write_config(file, &diagnosis)).transpose();
    for error in [outcome.err(), written.as_ref().err().map(|error| anyhow::anyhow!("{error:#}"))].into_iter().flatten()
    {
        eprintln!("error: {error:#}");
        diagnosis.fault("unusable", format!("{error:#}")).advise("Correct that, and check again");
    }
    if diagnosis.findings.iter().any(|finding| finding.is_fault()) {
        *status = ExitCode::FAILURE;
    }
    if args.json { print::json(&diagnosis) } else { print::text(&diagnosis, target.filter(|_| written.is_ok())) }
}

fn examine(path: &Path, diagnosis: &mut Diagnosis) -> Result<()> {
    let bag = Bag::open_sequence(path, &diagnosis.config.recording.sequence)?;
    diagnosis.topics = survey::topics(&bag);
    let recording = Recording::of_bag(bag, &diagnosis.config)?;
    recording.warnings().into_iter().for_each(|warning| _ = diagnosis.note("recording", warning));

    let mut survey = Survey::of(&recording, &diagnosis.config)?;
    if clocks::check_stamps(&survey, diagnosis) {
        survey = Survey::of(&Recording::open(path, &diagnosis.config)?, &diagnosis.config)?;
    }
    survey.describe(diagnosis);
    layout::leave_out_repeats(&mut survey, diagnosis);
    clocks::check_timing(&survey, diagnosis);
    imu::check_gravity(&survey, diagnosis);
    if let Some(error) = survey.failure.take() {
        return Err(error);
    }
    let is_doppler_usable = survey.sweeps.is_some() || doppler::check(&survey, diagnosis);
    sweeps::check(&survey, diagnosis);

    let layout = Layout::of(&survey, &diagnosis.config)?;
    if is_doppler_usable {
        if layout.radars.len() > 1 {
            radars::check(&survey, diagnosis)?;
        }
        imu::check_against_radars(&survey, diagnosis)?;
        if layout.radars.len() == 1 && survey.sweeps.is_none() {
            radars::check(&survey, diagnosis)?;
        }
    }
    Layout::of(&survey, &diagnosis.config)?.describe(diagnosis);
    Ok(())
}

fn write_config(file: &Path, Diagnosis { config, findings, .. }: &Diagnosis) -> Result<()> {
    let fixed = findings
        .iter()
        .filter(|finding| !finding.settings.is_empty())
        .map(|finding| format!("\n- {}", finding.evidence));
    let comment = format!("Written by `fogline check`.{}", fixed.collect::<String>());
    Config::validate(config).context("the fixes give no valid configuration")?;
    let text = fogline_io::config::to_text(config, &comment)?;
    let written = std::fs::create_dir_all(file.with_file_name("")).and_then(|()| std::fs::write(file, text));
    written.with_context(|| format!("cannot write {}", file.display()))
}
