//! The occupancy grid, by the votes of all keyframes: for the cells where one saw an obstacle, and against those that
//! it saw past.

use std::f64::consts::TAU;

use fogline_core::keyframe::{Map, MapDrawing, Occupancy, PlacedKeyframe};
use fogline_core::sweep::Vec2;

/// Cells grow until there are no more than this.
const MAX_CELLS: f64 = 4e7;
/// The sum of strengths that makes a cell an obstacle: three hits of a point radar.
const OBSTACLE: f32 = 0.3;
const BEARINGS: usize = 360;
/// As shares of a keyframe's reach: how far it can vouch for free space in front of an obstacle, and with none in sight.
const FREE: (f64, f64) = (0.4, 0.15);
/// A radar sees a wall as a row of points, so each casts a shadow this many of its map's cells wide to each side.
const SHADOW_CELLS: f64 = 3.0;
/// The vehicle itself has cleared this many of those cells to each side of its keyframes.
const TRACK_CELLS: f64 = 3.0;
/// What is overhead nearer than this share of the reach may be a roof. Further off, it is taken to stand on a wall.
const ROOF: f64 = 0.08;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Level {
    Below,
    InTheWay,
    Above,
}

pub(super) struct Votes {
    origin: Vec2,
    cell_m: f64,
    width: usize,
    /// For each cell, the keyframes that saw it occupied and free.
    counts: Vec<[u8; 2]>,
    /// The cells within `radius` of a keyframe's own, in rows: the bearing and distance of each, and a sum of strengths
    /// that is zero between views.
    radius: usize,
    polar: Vec<(u16, f32)>,
    strengths: Vec<f32>,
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
        let polar = polar_table(radius, cell_m);
        let strengths = vec![0.0; polar.len()];
        Self { origin, cell_m, width: size.x, counts: vec![[0; 2]; size.product()], radius, polar, strengths }
    }

    fn cell_of(&self, place: &Vec2) -> [usize; 2] {
        <[f64; 2]>::from((place - self.origin) * self.cell_m.recip()).map(|at| at as u32 as usize)
    }

    /// Each echo is a place in the map, a strength and a level.
    pub fn add_view(&mut self, placed: &PlacedKeyframe, echoes: impl Iterator<Item = (Vec2, f32, Level)>) {
        let (side, scale) = (2 * self.radius + 1, placed.keyframe.scale);
        let corner =
            self.cell_of(&placed.map_from_base.translation.vector.xy()).map(|at| at.saturating_sub(self.radius));
        let (mut nearest, mut echoed) = ([f32::INFINITY; BEARINGS], Vec::new());
        echoes.for_each(|(place, strength, level)| {
            let [x, y] = self.cell_of(&place);
            let [x, y] = [x.wrapping_sub(corner[0]), y.wrapping_sub(corner[1])];
            if x >= side || y >= side {
                return;
            }
            echoed.push([x, y]);
            let ((bearing, distance), sum) = (self.polar[y * side + x], &mut self.strengths[y * side + x]);
            let casts_shadow = match level {
                Level::InTheWay => std::mem::replace(sum, *sum + strength) < OBSTACLE && *sum >= OBSTACLE,
                Level::Above => strength >= OBSTACLE && f64::from(distance) > ROOF * scale.reach_m,
                Level::Below => false,
            };
            if casts_shadow {
                let half_width = (SHADOW_CELLS * scale.cell_m).max(self.cell_m) / f64::from(distance);
                let spread = (half_width.min(1.0) / TAU * BEARINGS as f64).round() as usize;
                for own in (0..=2 * spread).map(|k| (usize::from(bearing) + BEARINGS + k - spread) % BEARINGS) {
                    nearest[own] = nearest[own].min(distance);
                }
            }
        });

        // A radar that looks ahead has not seen what lies beside and behind the start of its drive.
        let unseen = (FREE.1 * scale.reach_m).min(placed.keyframe.distance_m) as f32;
        let (furthest, margin) = ((FREE.0 * scale.reach_m) as f32, 1.5 * self.cell_m as f32);
        let free_until =
            nearest.map(|distance| if distance.is_finite() { furthest.min(distance - margin) } else { unseen });
        self.vote_free(corner, &free_until);
        for [x, y] in echoed {
            if std::mem::take(&mut self.strengths[y * side + x]) >= OBSTACLE {
                vote(&mut self.counts[(corner[1] + y) * self.width + corner[0] + x], [1, 0]);
            }
        }
    }

    /// Against each cell that is no obstacle and is nearer than `free_until` at its bearing.
    fn vote_free(&mut self, corner: [usize; 2], free_until: &[f32; BEARINGS]) {
        let (side, middle) = (2 * self.radius + 1, self.radius);
        let reach = (f64::from(free_until.iter().copied().fold(0.0, f32::max)) / self.cell_m) as usize + 1;
        for y in middle.saturating_sub(reach)..side.min(middle + reach + 1) {
            let half = (reach.pow(2) - y.abs_diff(middle).pow(2)).isqrt().min(middle);
            let own = y * side + middle - half..=y * side + middle + half;
            let counts = &mut self.counts[(corner[1] + y) * self.width + corner[0] + middle - half..];
            for ((count, (bearing, distance)), strength) in
                counts.iter_mut().zip(&self.polar[own.clone()]).zip(&self.strengths[own])
            {
                vote(count, [0, u8::from((*strength < OBSTACLE) & (*distance < free_until[usize::from(*bearing)]))]);
            }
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
        let grid = self.counts.iter().map(verdict).collect();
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

/// The bearing and distance of each cell within `radius` of the middle one. One eighth of the angles gives the rest.
fn polar_table(radius: usize, cell_m: f64) -> Vec<(u16, f32)> {
    let (side, quarter) = (2 * radius + 1, (BEARINGS / 4) as f64);
    let mut table = vec![(0, 0.0); side * side];
    for (long, short) in (0..=radius).flat_map(|long| (0..=long).map(move |short| (long, short))) {
        let offset = Vec2::new(long as f64, short as f64);
        let (angle, distance) = (offset.y.atan2(offset.x) / TAU * BEARINGS as f64, (offset.norm() * cell_m) as f32);
        for (x, y, angle) in [(long, short, angle), (short, long, quarter - angle)] {
            let [right, left, up, down] = [radius + x, radius - x, radius + y, radius - y];
            for (turns, [x, y]) in [[right, up], [down, right], [left, down], [up, left]].into_iter().enumerate() {
                table[y * side + x] = (((angle + quarter * turns as f64) as usize % BEARINGS) as u16, distance);
            }
        }
    }
    table
}
