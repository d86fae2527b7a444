//! Made-up local maps for the tests.

use nalgebra::Isometry2;
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

use crate::image::{Dot, Point};

/// Two rows of fronts with scatterers on them.
pub(crate) fn street(seed: u64) -> Vec<Dot> {
    let (mut random, mut dots) = (Xoshiro256PlusPlus::seed_from_u64(seed), Vec::new());
    for (side, start) in [-1.0, 1.0].into_iter().flat_map(|side| (-3..3).map(move |k| (side, 22.0 * k as f32))) {
        let corner = Point::new(start + random.random_range(0.0..6.0), side * random.random_range(8.0..18.0));
        for along in [Point::x() * 15.0, Point::y() * side * 9.0] {
            dots.extend((0..25).map(|_| Dot {
                place: corner + along * random.random_range(0.0..1.0),
                height: random.random_range(0.0..8.0),
                strength: random.random_range(0.3..1.0),
            }));
        }
    }
    dots
}

pub(crate) fn seen_from(dots: &[Dot], pose: &Isometry2<f32>) -> Vec<Dot> {
    dots.iter()
        .map(|dot| Dot { place: pose.rotation.inverse() * (dot.place - pose.translation.vector), ..*dot })
        .collect()
}
