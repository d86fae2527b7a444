//! Draws runs of consecutive scans from the training or the validation part of some drives.

use std::ops::Range;

use anyhow::{Result, ensure};
use rand::RngExt;

use crate::layers::Random;
use crate::training::Part;

/// Validation takes the end, as scans close in time are too alike to test each other.
pub fn part_of(scans: usize, part: Part, validation_share: f64) -> Range<usize> {
    let split = (scans as f64 * (1.0 - validation_share)) as usize;
    if part == Part::Training { 0..split } else { split..scans }
}

pub struct Runs<'a, T>([Vec<&'a [T]>; 2]);

impl<'a, T> Runs<'a, T> {
    /// All runs of `length` scans in which each scan `follows` the one before it.
    pub fn new(
        drives: impl Iterator<Item = &'a [T]> + Clone,
        (length, validation_share): (usize, f64),
        follows: impl Fn(&T, &T) -> bool,
    ) -> Result<Self> {
        let runs = [Part::Training, Part::Validation].map(|part| -> Vec<_> {
            let all = drives.clone().flat_map(|own| own[part_of(own.len(), part, validation_share)].windows(length));
            all.filter(|run| run.windows(2).all(|pair| follows(&pair[0], &pair[1]))).collect()
        });
        let [training, validation] = [0, 1].map(|part| runs[part].len());
        ensure!(
            training.min(validation) > 0,
            "{training} runs of {length} usable scans are left for training and {validation} for validation, and each \
             needs one; record for longer, or change --validation"
        );
        Ok(Self(runs))
    }

    pub fn draw(&self, part: Part, random: &mut Random) -> &'a [T] {
        let runs = &self.0[part as usize];
        runs[random.random_range(0..runs.len())]
    }
}
