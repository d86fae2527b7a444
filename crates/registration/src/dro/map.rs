//! The blended local map, M ← (1 − α) M + α S.
//!
//! The grid is fixed in the odom frame and wraps around, so it is never resampled: the strips that the radar drives
//! towards are cleared. Nor is it ever multiplied through: each sweep is drawn in with a larger gain than the last.

use fogline_core::Vec3;
use fogline_core::config::Config;
use fogline_core::lie::left_of;
use fogline_core::sweep::{LocalMapImage, Sweep, Vec2};

use super::motion::{RowPlace, State, X};

/// Beyond the radar's range, in metres, for the distance driven before the next sweep.
const MARGIN_M: f64 = 8.0;
const MAX_SIDE: usize = 4096;
/// The cells are scaled back once the gain passes this.
const MAX_GAIN: f64 = 1e9;
/// Cells of the picture are about this size, in metres.
const PICTURE_CELL_M: f64 = 0.5;
/// A keyframe leaves out what is weaker than this: noise, and the trails of traffic.
const MIN_STRENGTH: f64 = 0.06;

pub(crate) struct BlendedMap {
    pub cell_m: f64,
    /// A power of two.
    pub side: usize,
    /// M times `gain`, in rows of rising y.
    pub cells: Vec<f32>,
    pub gain: f64,
    blend: f64,
    sweeps: u32,
    /// The cell that the radar was last in.
    centre: [i64; 2],
}

impl BlendedMap {
    pub fn new(config: &Config, sweep: &Sweep) -> Self {
        let width_m = 2.0 * (config.spinning.max_range + MARGIN_M);
        let cell_m = config.dro.cell_size.max(sweep.cell_m).max(width_m / MAX_SIDE as f64);
        let side = ((width_m / cell_m) as usize).next_power_of_two().clamp(64, MAX_SIDE);
        Self {
            cell_m,
            side,
            cells: vec![0.0; side * side],
            gain: 1.0,
            blend: config.dro.blend,
            sweeps: 0,
            centre: [0; 2],
        }
    }

    pub fn is_empty(&self) -> bool {
        self.sweeps == 0
    }

    pub fn clear(&mut self) {
        self.cells.fill(0.0);
        (self.gain, self.sweeps) = (1.0, 0);
    }

    /// A point in cells, wrapped so that all within the radar's range of it is positive and small enough for f32.
    pub fn wrapped(&self, point_odom: &Vec2) -> [f32; 2] {
        let side = self.side as f64;
        point_odom.map(|value| ((value / self.cell_m).rem_euclid(side) + side) as f32).into()
    }

    pub(super) fn blend(&mut self, sweep: &Sweep, rows: &[RowPlace], state: &State) {
        self.move_to(&state.fixed_rows::<2>(X).into());
        // The first sweeps are averaged, so that the very first does not outweigh them.
        self.sweeps = self.sweeps.saturating_add(1);
        let share = self.blend.max(f64::from(self.sweeps).recip());
        if self.sweeps > 1 {
            self.gain /= 1.0 - share;
        }
        if self.gain > MAX_GAIN {
            let shrink = std::mem::replace(&mut self.gain, 1.0).recip() as f32;
            self.cells.iter_mut().for_each(|cell| *cell = if *cell * shrink > 1e-6 { *cell * shrink } else { 0.0 });
        }
        for (row, place) in sweep.rows.iter().zip(rows) {
            self.draw_row(sweep, row.cells.clone(), place, share * self.gain);
        }
    }

    /// Spreads each cell over the arc to the rows beside it, as interpolating the polar image would.
    fn draw_row(&mut self, sweep: &Sweep, cells: std::ops::Range<usize>, place: &RowPlace, weight: f64) {
        let (origin, mask) = (self.wrapped(&place.origin), self.side - 1);
        let (along, across) = ((place.direction / self.cell_m).cast::<f32>(), left_of(&place.direction).cast::<f32>());
        let (arc_per_m, depth) =
            ((sweep.azimuth_step / self.cell_m) as f32, (weight * sweep.cell_m / self.cell_m) as f32);
        for (range, intensity) in sweep.ranges[cells.clone()].iter().zip(&sweep.intensities[cells]) {
            let arc = range * arc_per_m;
            let steps = arc as i32 + 1;
            let spacing = arc / steps as f32;
            let (x, y, mass) = (origin[0] + along.x * range, origin[1] + along.y * range, intensity * depth * spacing);
            for k in 1 - steps..steps {
                let (x, y) = (x + across.x * spacing * k as f32, y + across.y * spacing * k as f32);
                let mass = mass * (1.0 - k.abs() as f32 / steps as f32);
                let (column, line) = (x as i32, y as i32);
                let (right, upper) = (x - column as f32, mass * (y - line as f32));
                for (line, mass) in [(line, mass - upper), (line + 1, upper)] {
                    let start = (line as usize & mask) * self.side;
                    self.cells[start + (column as usize & mask)] += mass * (1.0 - right);
                    self.cells[start + ((column + 1) as usize & mask)] += mass * right;
                }
            }
        }
    }

    fn move_to(&mut self, position: &Vec2) {
        let centre: [i64; 2] = position.map(|value| (value / self.cell_m).clamp(-1e15, 1e15) as i64).into();
        let (previous, side) = (std::mem::replace(&mut self.centre, centre), self.side);
        if self.is_empty() {
            return;
        }
        let entering = |axis: usize| {
            let crossed = previous[axis].min(centre[axis])..previous[axis].max(centre[axis]);
            crossed.take(side).map(|index| (index as usize).wrapping_add(side / 2) & (side - 1)).collect::<Vec<_>>()
        };
        let columns = entering(0);
        self.cells.chunks_exact_mut(side).for_each(|line| columns.iter().for_each(|column| line[*column] = 0.0));
        entering(1).into_iter().for_each(|line| self.cells[line * side..][..side].fill(0.0));
    }

    /// The centre of mass in the odom frame, and the mean, of each block of about `size_m` that holds something.
    pub fn strong_cells(&self, size_m: f64) -> Vec<(Vec3, f64)> {
        let (block, mask) = (((size_m / self.cell_m).round() as usize).max(1), self.side - 1);
        let (corner, full) =
            (self.centre.map(|index| index - self.side as i64 / 2), self.gain * (block * block) as f64);
        let line = |y: usize| &self.cells[((corner[1] as usize).wrapping_add(y) & mask) * self.side..][..self.side];
        let (mut found, mut sums) = (Vec::new(), vec![0.0f32; self.side]);
        for first_y in (0..self.side / block).map(|k| k * block) {
            sums.fill(0.0);
            (first_y..first_y + block).for_each(|y| sums.iter_mut().zip(line(y)).for_each(|(sum, cell)| *sum += cell));
            sums.rotate_left(corner[0] as usize & mask);
            for (first_x, sums) in (0..).step_by(block).zip(sums.chunks_exact(block)) {
                let mass = f64::from(sums.iter().sum::<f32>());
                if mass > MIN_STRENGTH * full {
                    let cells =
                        (first_y..first_y + block).flat_map(|y| (first_x..first_x + block).map(move |x| (x, y)));
                    let moment = |(x, y): (usize, usize)| {
                        Vec2::new(x as f64, y as f64) * f64::from(line(y)[(corner[0] as usize).wrapping_add(x) & mask])
                    };
                    let centre = cells.map(moment).sum::<Vec2>() / mass + Vec2::from(corner.map(|index| index as f64));
                    found.push(((centre * self.cell_m).push(0.0), (mass / full).min(1.0)));
                }
            }
        }
        found
    }

    /// The whole map with the largest value of each block of cells, which also serves the wide search.
    pub fn image(&self) -> LocalMapImage {
        let block = ((PICTURE_CELL_M / self.cell_m).round() as usize).max(1);
        let (size, mask) = (self.side / block, self.side - 1);
        let corner = self.centre.map(|index| index - self.side as i64 / 2);
        let (mut intensities, mut tallest) = (Vec::with_capacity(size * size), vec![0.0f32; self.side]);
        for first in (0..size).map(|line| (corner[1] as usize).wrapping_add(line * block)) {
            tallest.fill(0.0);
            for line in (0..block).map(|k| &self.cells[(first.wrapping_add(k) & mask) * self.side..][..self.side]) {
                tallest
                    .iter_mut()
                    .zip(line)
                    .for_each(|(tallest, cell)| *tallest = if *cell > *tallest { *cell } else { *tallest });
            }
            tallest.rotate_left(corner[0] as usize & mask);
            let byte = |cells: &[f32]| (cells.iter().copied().fold(0.0, f32::max) * (255.0 / self.gain) as f32) as u8;
            intensities.extend(tallest.chunks_exact(block).map(byte));
        }
        let origin_odom = Vec2::from(corner.map(|index| (index as f64 - 0.5) * self.cell_m));
        LocalMapImage { origin_odom, cell_m: self.cell_m * block as f64, size, intensities }
    }
}

#[cfg(test)]
mod tests {
    use super::super::motion::{SweepMotion, tests::*};
    use super::*;

    fn blend_at(map: &mut BlendedMap, x: f64) {
        let (sweep, mut state) = (sweep(), state());
        state[X] = x;
        map.blend(&sweep, &SweepMotion::new(&sweep, None, &state).rows(&state), &state);
    }

    fn mass(map: &BlendedMap) -> f64 {
        map.cells.iter().map(|cell| f64::from(*cell)).sum::<f64>() / map.gain
    }

    #[test]
    fn blending_the_same_sweep_changes_nothing_however_often() {
        let mut map = BlendedMap::new(&Config::default(), &sweep());
        blend_at(&mut map, 0.0);
        let first = (mass(&map), map.image());
        (0..260).for_each(|_| blend_at(&mut map, 0.0));
        assert!((mass(&map) / first.0 - 1.0).abs() < 1e-3);
        assert!(map.image().intensities.iter().zip(&first.1.intensities).all(|(a, b)| a.abs_diff(*b) <= 1));
        assert!((200..=255).contains(first.1.intensities.iter().max().unwrap()));
    }

    #[test]
    fn what_is_left_behind_does_not_wrap_around() {
        let mut map = BlendedMap::new(&Config::default(), &sweep());
        blend_at(&mut map, 0.0);
        let alone = mass(&map);
        blend_at(&mut map, -200.0);
        assert!((mass(&map) / alone - 0.5).abs() < 1e-3);
    }
}
