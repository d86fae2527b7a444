//! Where a learned method gets its weights.

use std::path::Path;

use anyhow::Result;
use rand::SeedableRng;

use crate::layers::Random;
use crate::parameters::Parameters;
use crate::weights::{Origin, Weights};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Size {
    /// It trains and runs on two cores.
    Small,
    Paper,
}

pub struct Entry {
    /// As the configuration and the command line name it.
    pub method: &'static str,
    pub(crate) shipped: &'static [u8],
    pub(crate) blank: fn(Size) -> Parameters,
}

impl Entry {
    /// From a file, or the shipped ones if the path is empty.
    pub fn weights(&self, path: &str) -> Result<Weights> {
        let blanks = [Size::Small, Size::Paper].map(self.blank);
        match path {
            "" => Weights::from_bytes(self.shipped, self.method, &blanks),
            _ => Weights::read(Path::new(path), self.method, &blanks),
        }
    }

    pub fn untrained(&self, size: Size, seed: u64) -> Weights {
        let parameters = (self.blank)(size).randomised(&mut Random::seed_from_u64(seed));
        Weights { method: self.method.into(), trained_on: Origin::default(), parameters }
    }

    pub(crate) fn size_of(&self, weights: &Weights) -> Size {
        if weights.parameters.first_misfit(&(self.blank)(Size::Small)).is_none() { Size::Small } else { Size::Paper }
    }
}
