//! A recording's scans as the Doppler stage gives them, with no IMU.

use anyhow::Result;
use fogline::{Config, Input, Recording};
use fogline_core::messages::{ImuInterval, LabelledScan};
use fogline_doppler::DopplerVelocity;
use fogline_preprocess::{Preprocess, PreprocessError};

pub fn no_motion(scan: &fogline_core::messages::Scan) -> ImuInterval {
    ImuInterval { sequence: scan.sequence, stamp: scan.stamp, motion: None }
}

/// Broken messages are skipped, with a warning.
pub fn each(recording: &Recording, config: &Config, mut take: impl FnMut(LabelledScan)) -> Result<()> {
    let (mut preprocess, mut doppler, mut broken) = (Preprocess::new(config), DopplerVelocity::new(config), Vec::new());
    let mut advance = |preprocess: &mut Preprocess| -> Result<()> {
        while let Some(scan) = preprocess.pop()? {
            doppler.push_interval(no_motion(&scan));
            doppler.push_scan(scan);
            std::iter::from_fn(|| doppler.pop()).for_each(&mut take);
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
    let unreadable = broken.first().map(|first| {
        format!(
            "{} unreadable messages were skipped; the first: {first:#}. If many, copy or record the data again",
            broken.len()
        )
    });
    recording.warnings().into_iter().chain(unreadable).for_each(|warning| eprintln!("warning: {warning}"));
    Ok(())
}
