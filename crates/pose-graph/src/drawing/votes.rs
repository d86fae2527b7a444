//! The occupancy grid, by the votes of all keyframes: for the cells where one saw an obstacle, and against those that
//! it saw past.

use fogline_core::drawing::{MapDrawing, Occupancy};
use fogline_core::keyframe::{Map, PlacedKeyframe};
use fogline_core::sweep::Vec2;
use rayon::prelude::*;

use super::view::{Echoes, Surroundings, View};

/// Cells grow until there are no more than this.
const MAX_CELLS: f64 = 4e7;
/// The vehicle itself has cleared this many of those cells to each side of its keyframes.
const TRACK_CELLS: f64 = 3.0;

pub(super) struct Votes {
    origin: Vec2,
    cell_m: f64,
    width: usize,
    /// For each cell, the keyframes that saw it occupied and free.
    counts: Vec<[u8; 2]>,
    around: Surroundings,
}

impl Votes {
    /// With room for all that lies within `radius_m` of a keyframe.
    pub fn around(map: &Map, radius_m: f64, wanted_cell_m: f64) -> Self {
        let places = || map.keyframes.iter().map(|placed| placed.map_from_base.translation.vector.xy());
        let low = places().reduce(|a, b| a.inf(&b)).unwrap_or_default();
        let span = places().reduce(|a, b| a.sup(&b)).unwrap_or_default() - low;
        let mut cell_m = wanted_cell_m;
        while (span.add_scalar(2.0 * radius_m + 6.0 * cell_m) / cell_m).product() > MAX_CELLS {
            cell_m *= 2.0;
        }
        let radius = (radius_m / cell_m) as usize + 1;
        let origin = low.map(|at| ((at / cell_m).floor() - radius as f64 - 1.0) * cell_m);
        let size = span.map(|length| (length / cell_m) as usize + 2 * radius + 4);
        let (counts, around) = (vec![[0; 2]; size.product()], Surroundings::new(radius, cell_m));
        Self { origin, cell_m, width: size.x, counts, around }
    }

    fn cell_of(&self, place: &Vec2) -> [usize; 2] {
        <[f64; 2]>::from((place - self.origin) * self.cell_m.recip()).map(|at| at as u32 as usize)
    }

    pub fn echoes_around<'a>(&'a self, placed: &'a PlacedKeyframe) -> Echoes<'a> {
        let middle = self.cell_of(&placed.map_from_base.translation.vector.xy());
        let corner = middle.map(|at| at.saturating_sub(self.around.radius));
        let corner_map = self.origin + Vec2::from(corner.map(|at| at as f64)) * self.cell_m;
        Echoes::new(&self.around, &placed.keyframe, corner, corner_map)
    }

    pub fn add(&mut self, view: &View) {
        for ([x, y], length) in &view.free {
            self.counts[y * self.width + x..][..*length].iter_mut().for_each(|count| vote(count, [0, 1]));
        }
        view.obstacles.iter().for_each(|[x, y]| vote(&mut self.counts[y * self.width + x], [1, 0]));
    }

    /// Where the vehicle has driven is free, whatever echoed from the road or from above it.
    pub fn clear_track(&mut self, map: &Map) {
        for (index, to) in map.keyframes.iter().enumerate() {
            let is_next = |from: &&PlacedKeyframe| from.keyframe.id.index.checked_add(1) == Some(to.keyframe.id.index);
            let from = map.keyframes[..index].last().filter(|_| to.follows_previous).filter(is_next).unwrap_or(to);
            let [start, end] = [from, to].map(|placed| placed.map_from_base.translation.vector.xy());
            let steps = ((end - start).norm() / self.cell_m) as usize + 1;
            let reach = (TRACK_CELLS * to.keyframe.scale.cell_m / self.cell_m) as usize;
            for step in 0..=steps {
                let [x, y] = self.cell_of(&start.lerp(&end, step as f64 / steps as f64));
                for row in self.counts.chunks_exact_mut(self.width).skip(y.saturating_sub(reach)).take(2 * reach + 1) {
                    row.iter_mut().skip(x.saturating_sub(reach)).take(2 * reach + 1).for_each(|count| *count = [0, 1]);
                }
            }
        }
    }

    pub fn into_drawing(self) -> MapDrawing {
        // A weak echo is missed more often than a false one is seen, so a vote for counts double.
        let verdict = |[occupied, free]: &[u8; 2]| {
            let if_seen =
                if 2 * u16::from(*occupied) > u16::from(*free) { Occupancy::Occupied } else { Occupancy::Free };
            if occupied | free == 0 { Occupancy::Unknown } else { if_seen }
        };
        let grid = self.counts.par_iter().with_min_len(1 << 16).map(verdict).collect();
        MapDrawing { points: Vec::new(), origin_map: self.origin.into(), cell_m: self.cell_m, width: self.width, grid }
    }
}

/// Full counts are halved, which keeps their ratio.
#[inline(always)]
fn vote(counts: &mut [u8; 2], [occupied, free]: [u8; 2]) {
    if counts.contains(&u8::MAX) {
        *counts = counts.map(|count| count / 2);
    }
    *counts = [counts[0] + occupied, counts[1] + free];
}
