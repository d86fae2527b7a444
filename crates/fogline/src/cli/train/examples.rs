//! What each method learns from, out of a recording.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use fogline::{Config, Recording};
use fogline_core::Stamp;
use fogline_core::messages::LabelledScan;
use fogline_learned::weights::Source;
use fogline_learned::{deepego, dnoi, hero};
use fogline_registration::Registration;

use super::{scans, truth};

pub fn deepego(path: &Path, config: &Config) -> Result<(deepego::Drive, Source)> {
    let recording = Recording::open(path, config)?;
    let (truth, truth_path) = truth::velocities(path, &recording)?;
    let (mut drive, mut span, mut has_scans, mut has_overlap) =
        (deepego::Drive::default(), None::<(Stamp, Stamp)>, false, false);
    let outcome = scans::each(&recording, config, |LabelledScan { scan, .. }| {
        has_scans = true;
        if !scan.wheeled || scan.sweep.is_some() {
            return;
        }
        span = Some((span.map_or(scan.stamp, |(first, _)| first), scan.stamp));
        if let Some(motion) = truth.at(scan.stamp) {
            drive.push(&scan, motion);
            has_overlap = true;
        }
    });
    outcome.with_context(|| path.display().to_string())?;
    ensure!(has_scans, "{}: no scan has a usable point; run `fogline check`", path.display());
    let (first, last) = span.with_context(|| {
        let needs = "deepego needs point radars, and a base frame on a fixed axle";
        format!("{}: {needs}. If it is on one, set vehicle.motion to wheeled", path.display())
    })?;
    let covered = truth.0.first().zip(truth.0.last()).map(|(first, last)| (first.0, last.0));
    ensure!(has_overlap, truth::no_overlap((&truth_path, covered), (path, (first, last))));
    let source = drive.describe(name_of(path));
    Ok((drive, source.with_context(|| format!("{}, with {}", path.display(), truth_path.display()))?))
}

/// Of the first 4D radar. Doppler ICP's odometry serves only to find how the truth's frame is turned.
pub fn dnoi(path: &Path, config: &Config) -> Result<(dnoi::Drive, Source)> {
    let recording = Recording::open(path, config)?;
    let (truth, truth_path) = truth::poses(path, &recording)?;
    let (mut drive, mut span, mut radar) = (dnoi::Drive::default(), None::<(Stamp, Stamp)>, None);
    let (mut odometry, mut pairs, mut mounts) = (Registration::new(config), Vec::new(), Vec::new());
    let outcome = scans::each(&recording, config, |labelled| {
        odometry.push_interval(scans::no_motion(&labelled.scan));
        odometry.push_scan(labelled);
        while let Some(own) = odometry.pop() {
            let scan = &own.scan.scan;
            if !scan.planar && *radar.get_or_insert(scan.radar) == scan.radar {
                span = Some((span.map_or(scan.stamp, |(first, _)| first), scan.stamp));
                if let Some(true_pose) = truth.at(scan.stamp, truth::LONGEST_GAP_S) {
                    drive.push(&own.scan);
                    pairs.push((own.odometry.odom_from_base, true_pose));
                    mounts.push(scan.base_from_radar);
                }
            }
        }
    });
    outcome.with_context(|| path.display().to_string())?;
    let span = span.with_context(|| format!("{}: dnoi needs a radar that measures elevation", path.display()))?;
    let covered = truth.stamps.as_ref().and_then(|own| Some((*own.first()?, *own.last()?)));
    ensure!(!pairs.is_empty(), truth::no_overlap((&truth_path, covered), (path, span)));
    let whose = || format!("{}, with {}", path.display(), truth_path.display());
    let body_from_base = truth::body_from_base(&pairs).with_context(whose)?;
    if body_from_base.angle() > 0.0 {
        eprintln!(
            "{}: the truth's frame is turned by {:.1}°, which is allowed for",
            whose(),
            body_from_base.angle().to_degrees()
        );
    }
    let truths = pairs.iter().zip(&mounts).map(|((_, truth), mount)| truth * body_from_base * mount);
    let source = drive.complete(name_of(path), truths).with_context(whose)?;
    Ok((drive, source))
}

/// Of the first spinning radar. It reads no truth.
pub fn hero(path: &Path, config: &Config) -> Result<(hero::Drive, Source)> {
    let (mut drive, mut radar) = (hero::Drive::default(), None);
    let outcome = scans::each(&Recording::open(path, config)?, config, |labelled| {
        if labelled.scan.sweep.is_some() && *radar.get_or_insert(labelled.scan.radar) == labelled.scan.radar {
            drive.push(labelled);
        }
    });
    outcome.with_context(|| path.display().to_string())?;
    ensure!(radar.is_some(), "{}: hero needs a spinning radar; `fogline check` lists the radars", path.display());
    let source = drive.describe(name_of(path));
    Ok((drive, source))
}

/// Without the folders above it, as weights get passed around.
fn name_of(path: &Path) -> String {
    let whole = std::path::absolute(path).unwrap_or_default();
    let names = whole.iter().rev().map(|name| name.to_string_lossy());
    names.into_iter().find(|name| name != "bag").unwrap_or_default().into_owned()
}
