//! The occupancy grid, by the votes of all keyframes: for the cells where one saw an obstacle, and against those that
//! it saw past.

use fogline_core::drawing::{MapDrawing, Occupancy};
use fogline_core::keyframe::{Map, PlacedKeyframe};
use fogline_core::sweep::Vec2;

use super::view::{Echoes, Surroundings, View};

/// Cells grow until there are no more than this.
const MAX_CELLS: f64 = 4e7;
const STRIP: usize = 256;
/// The vehicle itself has cleared this many of its local maps' cells to each side of its keyframes.
const TRACK_CELLS: f64 = 3.0;

pub(super) struct Votes {
    origin: Vec2,
    cell_m: f64,
    width: usize,
    /// For each cell, the keyframes that saw it occupied and free. The rows are cut into strips, of which a long
    /// drive sees few.
    counts: Vec<Option<Box<[[u8; 2]; STRIP]>>>,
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
        let (counts, around) = (vec![None; size.x.div_ceil(STRIP) * size.y], Surroundings::new(radius, cell_m));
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
        view.free.iter().for_each(|(first, length)| self.change(*first, *length, |count| vote(count, [0, 1])));
        view.obstacles.iter().for_each(|cell| self.change(*cell, 1, |count| vote(count, [1, 0])));
    }

    /// So many cells along x, as far as the grid has them.
    fn change(&mut self, [mut x, y]: [usize; 2], length: usize, change: impl Fn(&mut [u8; 2])) {
        let (end, strips) = ((x + length).min(self.width), self.width.div_ceil(STRIP));
        while let Some(strip) = self.counts.get_mut(y * strips + x / STRIP).filter(|_| x < end) {
            let counts = &mut strip.get_or_insert_with(|| Box::new([[0; 2]; STRIP]))[x % STRIP..];
            counts.iter_mut().take(end - x).for_each(&change);
            x += counts.len();
        }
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
                for y in (y.saturating_sub(reach)..).take(2 * reach + 1) {
                    self.change([x.saturating_sub(reach), y], 2 * reach + 1, |count| *count = [0, 1]);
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
        let strips = self.width.div_ceil(STRIP);
        let mut grid = vec![Occupancy::Unknown; self.counts.len() / strips * self.width];
        for (cells, strip) in grid.chunks_mut(self.width).flat_map(|row| row.chunks_mut(STRIP)).zip(self.counts) {
            cells
                .iter_mut()
                .zip(strip.as_deref().map_or(&[][..], |own| own))
                .for_each(|(cell, own)| *cell = verdict(own));
        }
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
