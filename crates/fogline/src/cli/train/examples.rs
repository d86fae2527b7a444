//! A recording's scans as the Doppler stage would give them to a learned method, each with its truth.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use fogline::{Config, Input, Recording, Trajectory};
use fogline_core::Stamp;
use fogline_core::messages::{ImuInterval, Scan};
use fogline_doppler::DopplerVelocity;
use fogline_io::velocity_log::VelocityLog;
use fogline_learned::deepego::Drive;
use fogline_learned::weights::Source;
use fogline_preprocess::{Preprocess, PreprocessError};

pub fn read(path: &Path, config: &Config) -> Result<(Drive, Source)> {
    let recording = Recording::open(path, config)?;
    let (truth, truth_path) = truth(path, &recording)?;
    let (mut drive, mut span, mut has_scans, mut has_overlap) =
        (Drive::default(), None::<(Stamp, Stamp)>, false, false);
    let outcome = each_scan(&recording, config, |scan| {
        has_scans = true;
        if !scan.wheeled || scan.sweep.is_some() {
            return;
        }
        span = Some((span.map_or(scan.stamp, |(first, _)| first), scan.stamp));
        if let Some(motion) = truth.at(scan.stamp) {
            drive.push(scan, motion);
            has_overlap = true;
        }
    });
    outcome.with_context(|| path.display().to_string())?;
    ensure!(has_scans, "{}: no scan has a usable point; run `fogline check`", path.display());
    let (first, last) = span.with_context(|| {
        let needs = "deepego needs point radars, and a base frame on a fixed axle";
        format!("{}: {needs}. If it is on one, set vehicle.motion to wheeled", path.display())
    })?;
    if !has_overlap {
        let own =
            truth.0.first().zip(truth.0.last()).map(|(first, last)| format!("goes from {} to {} s", first.0, last.0));
        bail!(
            "{}: this truth {}, and covers none of the scans of {}, from {first} to {last} s. Give it the radars' clock, \
             and at least two rows a second",
            truth_path.display(),
            own.unwrap_or("has no times, or too few".into()),
            path.display()
        );
    }
    let source = drive.describe(name_of(path));
    Ok((drive, source.with_context(|| format!("{}, with {}", path.display(), truth_path.display()))?))
}

/// Without the folders above it, as weights get passed around.
fn name_of(path: &Path) -> String {
    let whole = std::path::absolute(path).unwrap_or_default();
    let names = whole.iter().rev().map(|name| name.to_string_lossy());
    names.into_iter().find(|name| name != "bag").unwrap_or_default().into_owned()
}

/// In the recording's folder, from the data set itself, or beside the recording.
fn truth(path: &Path, recording: &Recording) -> Result<(VelocityLog, PathBuf)> {
    let in_folder = |folder: PathBuf| {
        let (velocities, poses) = (folder.join("truth_velocity.csv"), folder.join("truth.tum"));
        match (velocities.is_file(), poses.is_file()) {
            (true, _) => Some(VelocityLog::read(&velocities).map(|log| (log, velocities))),
            (_, true) => Some(Trajectory::read(&poses).map(|own| (VelocityLog::of_poses(&own), poses))),
            _ => None,
        }
    };
    let own = || recording.truth().map(|poses| Ok((VelocityLog::of_poses(poses), path.to_path_buf())));
    // A file in a bag's folder has the truth beside that folder.
    let levels = if path.is_file() && path.with_file_name("metadata.yaml").is_file() { 2 } else { 1 };
    let beside =
        || std::path::absolute(path).ok()?.ancestors().skip(1).take(levels).map(PathBuf::from).find_map(in_folder);
    in_folder(path.into()).or_else(own).or_else(beside).with_context(|| {
        format!("{}: there is no truth; put truth_velocity.csv (t,vx,wz) or truth.tum beside it", path.display())
    })?
}

/// Broken messages are skipped, with a warning.
fn each_scan(recording: &Recording, config: &Config, mut take: impl FnMut(&Scan)) -> Result<()> {
    let (mut preprocess, mut doppler, mut broken) = (Preprocess::new(config), DopplerVelocity::new(config), Vec::new());
    let mut advance = |preprocess: &mut Preprocess| -> Result<()> {
        while let Some(scan) = preprocess.pop()? {
            doppler.push_interval(ImuInterval { sequence: scan.sequence, stamp: scan.stamp, motion: None });
            doppler.push_scan(scan);
            std::iter::from_fn(|| doppler.pop()).for_each(|labelled| take(&labelled.scan));
        }
        Ok(())
    };
    recording.read(|input| {
        match input {
            Ok(Input::Radar(radar)) => match preprocess.push_radar(radar) {
                Err(error @ PreprocessError::Malformed { .. }) => broken.push(error.into()),
                other => other?,
            },
            Ok(Input::Imu(sample)) => preprocess.set_imu_frame(&sample.frame),
            Ok(Input::Transforms(transforms)) => preprocess.push_transforms(&transforms),
            Err(error) => broken.push(error),
        }
        advance(&mut preprocess)
    })?;
    preprocess.flush();
    advance(&mut preprocess)?;
    let unreadable =
        broken.first().map(|first| format!("{} unreadable messages were skipped; the first: {first:#}", broken.len()));
    recording.warnings().into_iter().chain(unreadable).for_each(|warning| eprintln!("warning: {warning}"));
    Ok(())
}
