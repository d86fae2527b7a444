//! Key points of a level image, and their matches in another.
//!
//! Maps are metric and RaPlace gives the turn, so neither of SIFT's invariances is needed: a key point is a peak of
//! one difference of Gaussians, and its descriptor is the patch around it, read at that turn.

use std::cell::OnceCell;

use nalgebra::Rotation2;

use crate::image::{Image, Point};

const MAX_KEY_POINTS: usize = 250;
/// A patch has this many samples a side, so many pixels apart.
const PATCH_SIDE: usize = 8;
const PATCH_STEP: f32 = 4.0;
/// Streets repeat themselves, so a key point keeps its best matches and not only an outstanding one.
const MATCHES_EACH: usize = 2;

type Patch = [f32; PATCH_SIDE * PATCH_SIDE];

pub(crate) struct Features {
    places: Vec<Point>,
    /// What patches are read from.
    smooth: Image,
    unturned: OnceCell<Vec<Patch>>,
}

/// One thing, as placed in each of two maps.
#[derive(Clone, Copy)]
pub(crate) struct Match {
    pub earlier: Point,
    pub later: Point,
}

pub(crate) fn detect(image: &Image) -> Features {
    let (smooth, side) = (image.blurred(), image.side);
    let response: Vec<f32> = image.pixels.iter().zip(&smooth.pixels).map(|(sharp, smooth)| sharp - smooth).collect();
    let mut peaks: Vec<(f32, Point)> = Vec::new();
    for index in (side + 1..response.len() - side - 1).filter(|index| response[*index] > 0.02) {
        let own = response[index];
        if [1, side - 1, side, side + 1]
            .iter()
            .all(|step| own > response[index + step] && own >= response[index - step])
        {
            let vertex = |step: usize| {
                let (before, after) = (response[index - step], response[index + step]);
                0.5 * (after - before) / (2.0 * own - before - after)
            };
            peaks.push((own, image.in_metres((index % side) as f32 + vertex(1), (index / side) as f32 + vertex(side))));
        }
    }
    peaks.sort_by(|a, b| b.0.total_cmp(&a.0));
    Features {
        places: peaks.iter().take(MAX_KEY_POINTS).map(|(_, place)| *place).collect(),
        smooth,
        unturned: OnceCell::new(),
    }
}

impl Features {
    /// With a mean of 0 and a norm of 1, along axes that are turned by `turn`.
    fn patches(&self, turn: f32) -> Vec<Patch> {
        let offsets: [Point; PATCH_SIDE * PATCH_SIDE] = std::array::from_fn(|k| {
            let steps = Point::new((k % PATCH_SIDE) as f32, (k / PATCH_SIDE) as f32);
            Rotation2::new(turn) * steps.add_scalar(0.5 - 0.5 * PATCH_SIDE as f32) * (PATCH_STEP * self.smooth.pixel_m)
        });
        let patch = |place: &Point| {
            let values = offsets.map(|offset| self.smooth.sample(&(place + offset)).0.max(0.0).sqrt());
            let mean = values.iter().sum::<f32>() / values.len() as f32;
            let centred = values.map(|value| value - mean);
            let norm = dot(&centred, &centred).sqrt().max(1e-6);
            centred.map(|value| value / norm)
        };
        self.places.iter().map(patch).collect()
    }
}

/// In eight lanes, so that it compiles to vector code.
#[inline]
fn dot(a: &Patch, b: &Patch) -> f32 {
    let mut lanes = [0.0; 8];
    for (a, b) in a.chunks_exact(8).zip(b.chunks_exact(8)) {
        (0..8).for_each(|k| lanes[k] += a[k] * b[k]);
    }
    lanes.iter().sum()
}

/// By brute force, supposing that the later map's heading in the earlier one's frame is about `turn`.
pub(crate) fn matches(earlier: &Features, later: &Features, turn: f32) -> Vec<Match> {
    let (known, mut found) = (earlier.unturned.get_or_init(|| earlier.patches(0.0)), Vec::new());
    for (patch, place) in later.patches(-turn).iter().zip(&later.places) {
        let mut best = [(0.0, None); MATCHES_EACH];
        for (other, other_place) in known.iter().zip(&earlier.places) {
            let mut entry = (dot(patch, other), Some(*other_place));
            best.iter_mut().for_each(|own| {
                if entry.0 > own.0 {
                    std::mem::swap(own, &mut entry);
                }
            });
        }
        found.extend(best.iter().filter_map(|(_, other)| Some(Match { earlier: (*other)?, later: *place })));
    }
    found
}
