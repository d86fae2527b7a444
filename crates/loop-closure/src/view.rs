//! A keyframe's local map as a level image, at the two resolutions that registration uses.

use std::cell::OnceCell;

use fogline_core::keyframe::Keyframe;
use fogline_core::lie;

use crate::features::{self, Features};
use crate::image::{Dot, Image};

/// Of each image, in its own pixels.
const BLUR: f32 = 1.2;

/// Upright, and strongest first.
pub(crate) fn dots(keyframe: &Keyframe) -> Vec<Dot> {
    let level_from_base = lie::matrix(&keyframe.level_from_base);
    let dot = |cell: &fogline_core::keyframe::MapCell| {
        let place = (level_from_base * cell.position()).cast::<f32>();
        Dot { place: place.xy(), height: place.z, strength: cell.strength() }
    };
    keyframe.cells.iter().map(dot).collect()
}

pub(crate) struct View {
    pub cell_m: f32,
    pub reach_m: f32,
    pub dots: Vec<Dot>,
    pub coarse: Image,
    features: OnceCell<Features>,
    fine: OnceCell<Image>,
}

impl View {
    pub fn of(keyframe: &Keyframe) -> Self {
        let (dots, cell_m, reach_m) = (dots(keyframe), keyframe.scale.cell_m as f32, keyframe.scale.reach_m as f32);
        let coarse = Image::of(&dots, reach_m, 2.0 * cell_m, BLUR);
        Self { cell_m, reach_m, dots, features: OnceCell::new(), coarse, fine: Default::default() }
    }

    /// Needed only where there is no first guess.
    pub fn features(&self) -> &Features {
        self.features.get_or_init(|| features::detect(&self.coarse))
    }

    /// Drawn only for a pair that has passed the coarse steps.
    pub fn fine(&self) -> &Image {
        self.fine.get_or_init(|| Image::of(&self.dots, self.reach_m, self.cell_m, BLUR))
    }
}
