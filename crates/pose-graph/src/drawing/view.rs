//! What one keyframe says of the grid's cells around it: where it saw an obstacle, and what it saw past.

use std::f64::consts::TAU;

use fogline_core::keyframe::Keyframe;
use fogline_core::sweep::Vec2;

/// The sum of strengths that makes a cell an obstacle: three hits of a point radar.
const OBSTACLE: f32 = 0.3;
const BEARINGS: usize = 360;
/// As shares of a keyframe's reach: how far it can vouch for free space in front of an obstacle, and with none in sight.
const FREE: (f64, f64) = (0.4, 0.15);
/// A radar sees a wall as a row of points, so each casts a shadow this many of its map's cells wide to each side.
const SHADOW_CELLS: f64 = 3.0;
/// What is overhead nearer than this share of the reach may be a roof. Further off, it is taken to stand on a wall.
const ROOF: f64 = 0.08;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Level {
    Below,
    InTheWay,
    Above,
}

/// The square of cells within `radius` of a keyframe's own.
pub(super) struct Surroundings {
    pub radius: usize,
    cell_m: f64,
    /// In rows: each cell's bearing and distance.
    polar: Vec<(u16, f32)>,
}

/// A keyframe's echoes, as they are summed.
pub(super) struct Echoes<'a> {
    around: &'a Surroundings,
    keyframe: &'a Keyframe,
    /// The square's first cell in the grid, and its place in the map.
    corner: [usize; 2],
    corner_map: Vec2,
    strengths: Vec<f32>,
    obstacles: Vec<[usize; 2]>,
    /// By bearing.
    nearest_m: [f32; BEARINGS],
}

/// In the grid's cells.
pub(super) struct View {
    pub obstacles: Vec<[usize; 2]>,
    /// Runs along x: the first cell, and their number.
    pub free: Vec<([usize; 2], usize)>,
}

impl Surroundings {
    pub fn new(radius: usize, cell_m: f64) -> Self {
        Self { radius, cell_m, polar: polar_table(radius, cell_m) }
    }

    fn side(&self) -> usize {
        2 * self.radius + 1
    }
}

impl<'a> Echoes<'a> {
    pub fn new(around: &'a Surroundings, keyframe: &'a Keyframe, corner: [usize; 2], corner_map: Vec2) -> Self {
        let (strengths, nearest_m) = (vec![0.0; around.polar.len()], [f32::INFINITY; BEARINGS]);
        Self { around, keyframe, corner, corner_map, strengths, obstacles: Vec::new(), nearest_m }
    }

    #[inline]
    pub fn add(&mut self, place_map: &Vec2, strength: f32, level: Level) {
        let (at, side) = ((place_map - self.corner_map) * self.around.cell_m.recip(), self.around.side());
        if !(0.0..side as f64).contains(&at.x) || !(0.0..side as f64).contains(&at.y) {
            return;
        }
        let (x, y) = (at.x as u32 as usize, at.y as u32 as usize);
        let sum = &mut self.strengths[y * side + x];
        if level == Level::InTheWay && (std::mem::replace(sum, *sum + strength) < OBSTACLE) & (*sum >= OBSTACLE) {
            self.obstacles.push([self.corner[0] + x, self.corner[1] + y]);
            self.cast_shadow(self.around.polar[y * side + x]);
        } else if level == Level::Above && strength >= OBSTACLE {
            let (bearing, distance_m) = self.around.polar[y * side + x];
            if f64::from(distance_m) > ROOF * self.keyframe.scale.reach_m {
                self.cast_shadow((bearing, distance_m));
            }
        }
    }

    fn cast_shadow(&mut self, (bearing, distance_m): (u16, f32)) {
        let half_width = (SHADOW_CELLS * self.keyframe.scale.cell_m).max(self.around.cell_m) / f64::from(distance_m);
        let spread = (half_width.min(1.0) * (BEARINGS as f64 / TAU) + 0.5) as u8 as usize;
        for own in (0..2 * spread + 1).map(|k| (usize::from(bearing) + BEARINGS + k - spread) % BEARINGS) {
            self.nearest_m[own] = self.nearest_m[own].min(distance_m);
        }
    }

    pub fn into_view(self) -> View {
        // A radar that looks ahead has not seen what lies beside and behind the start of its drive.
        let reach_m = self.keyframe.scale.reach_m;
        let unseen = (FREE.1 * reach_m).min(self.keyframe.distance_m) as f32;
        let (furthest, margin) = ((FREE.0 * reach_m) as f32, 1.5 * self.around.cell_m as f32);
        let free_until = self.nearest_m.map(|own| if own.is_finite() { furthest.min(own - margin) } else { unseen });
        View { free: self.free_runs(&free_until), obstacles: self.obstacles }
    }

    /// The cells that are no obstacle, and are nearer than `free_until` at their bearing.
    fn free_runs(&self, free_until: &[f32; BEARINGS]) -> Vec<([usize; 2], usize)> {
        let (side, middle, mut runs) = (self.around.side(), self.around.radius, Vec::new());
        let reach = (f64::from(free_until.iter().copied().fold(0.0, f32::max)) / self.around.cell_m) as usize + 1;
        for y in middle.saturating_sub(reach)..side.min(middle + reach + 1) {
            let half = (reach.pow(2) - y.abs_diff(middle).pow(2)).isqrt().min(middle);
            let own = y * side + middle - half..y * side + middle + half + 1;
            let is_free = |((bearing, distance), strength): (&(u16, f32), &f32)| {
                *distance < free_until[usize::from(*bearing)] && *strength < OBSTACLE
            };
            let cells = self.around.polar[own.clone()].iter().zip(&self.strengths[own]).map(is_free);
            let mut length = 0;
            for (x, is_free) in (self.corner[0] + middle - half..).zip(cells.chain([false])) {
                if !is_free && length > 0 {
                    runs.push(([x - length, self.corner[1] + y], length));
                }
                length = if is_free { length + 1 } else { 0 };
            }
        }
        runs
    }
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
