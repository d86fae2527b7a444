//! The blended local map, M ← (1 − α) M + α S.
//!
//! The grid is fixed in the odom frame and wraps around, so it is never resampled: the strips that the radar drives
//! towards are cleared. Nor is it ever multiplied through: each sweep is drawn in with a larger gain than the last.

use fogline_core::Vec3;
use fogline_core::config::Config;
use fogline_core::sweep::{LocalMapImage, Sweep, Vec2};
use rayon::prelude::*;

use super::brush::{Band, Brush};
use super::motion::{RowPlace, State, X};

/// Beyond the radar's range, in metres, for the distance driven before the next sweep.
const MARGIN_M: f64 = 8.0;
const MAX_SIDE: usize = 4096;
const PADDING: usize = 16;
/// The parts in which the map is drawn at once.
const BANDS: usize = 16;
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
            cells: vec![0.0; side * (side + PADDING)],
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
        self.cells.par_chunks_mut(1 << 16).for_each(|cells| cells.fill(0.0));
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
        let brush = Brush::new(self, sweep, share * self.gain);
        let origins: Vec<_> = rows.iter().map(|place| self.wrapped(&place.origin)).collect();
        // Each thread has its own lines, and each cell gets its sum in the same order on any number of them.
        let lines = self.side / BANDS;
        self.cells.par_chunks_mut(lines * brush.stride).enumerate().for_each(|(index, cells)| {
            let mut band = Band { first_line: index * lines, lines, cells };
            for ((row, place), origin) in sweep.rows.iter().zip(rows).zip(&origins) {
                brush.draw_row(&mut band, row.cells.clone(), *origin, &place.direction);
            }
        });
    }

    /// From one line to the next. It is no power of two, or all lines would compete for the same places in the cache.
    pub fn stride(&self) -> usize {
        self.side + PADDING
    }

    fn line(&self, y: usize) -> &[f32] {
        &self.cells[(y & (self.side - 1)) * self.stride()..][..self.side]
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
        self.cells
            .chunks_exact_mut(side + PADDING)
            .for_each(|line| columns.iter().for_each(|column| line[*column] = 0.0));
        entering(1).into_iter().for_each(|line| self.cells[line * (side + PADDING)..][..side].fill(0.0));
    }

    /// The centre of mass in the odom frame, and the mean, of each block of about `size_m` that holds something.
    pub fn strong_cells(&self, size_m: f64) -> Vec<(Vec3, f64)> {
        let (block, mask) = (((size_m / self.cell_m).round() as usize).max(1), self.side - 1);
        let (corner, full) =
            (self.centre.map(|index| index - self.side as i64 / 2), self.gain * (block * block) as f64);
        let line = |y: usize| self.line((corner[1] as usize).wrapping_add(y));
        let in_row = |sums: &mut Vec<f32>, row: usize| {
            let first_y = row * block;
            sums.copy_from_slice(line(first_y));
            (1..block).for_each(|y| sums.iter_mut().zip(line(first_y + y)).for_each(|(sum, cell)| *sum += cell));
            sums.rotate_left(corner[0] as usize & mask);
            let masses = sums.chunks_exact(block).map(|sums| f64::from(sums.iter().sum::<f32>()));
            let strong = (0..).step_by(block).zip(masses).filter(|(_, mass)| *mass > MIN_STRENGTH * full);
            let place = |(first_x, mass): (usize, f64)| {
                let cells = (first_y..first_y + block).flat_map(|y| (first_x..first_x + block).map(move |x| (x, y)));
                let moment = |(x, y): (usize, usize)| {
                    Vec2::new(x as f64, y as f64) * f64::from(line(y)[(corner[0] as usize).wrapping_add(x) & mask])
                };
                let centre = cells.map(moment).sum::<Vec2>() / mass + Vec2::from(corner.map(|index| index as f64));
                ((centre * self.cell_m).push(0.0), (mass / full).min(1.0))
            };
            strong.map(place).collect::<Vec<_>>()
        };
        (0..self.side / block).into_par_iter().map_init(|| vec![0.0; self.side], in_row).collect::<Vec<_>>().concat()
    }

    /// The whole map with the largest value of each block of cells, which also serves the wide search.
    pub fn image(&self) -> LocalMapImage {
        let block = ((PICTURE_CELL_M / self.cell_m).round() as usize).max(1);
        let (size, mask) = (self.side / block, self.side - 1);
        let corner = self.centre.map(|index| index - self.side as i64 / 2);
        let mut intensities = vec![0; size * size];
        let fill = |tallest: &mut Vec<f32>, (row, bytes): (usize, &mut [u8])| {
            tallest.fill(0.0);
            for line in (row * block..).take(block).map(|y| self.line((corner[1] as usize).wrapping_add(y))) {
                tallest.iter_mut().zip(line).for_each(|(tallest, cell)| *tallest = taller(*tallest, cell));
            }
            tallest.rotate_left(corner[0] as usize & mask);
            for (byte, cells) in bytes.iter_mut().zip(tallest.chunks_exact(block)) {
                *byte = (cells.iter().fold(0.0, taller) * (255.0 / self.gain) as f32) as u8;
            }
        };
        intensities.par_chunks_mut(size).enumerate().for_each_init(|| vec![0.0; self.side], fill);
        let origin_odom = Vec2::from(corner.map(|index| (index as f64 - 0.5) * self.cell_m));
        LocalMapImage { origin_odom, cell_m: self.cell_m * block as f64, size, intensities }
    }
}

/// Unlike `f32::max`, this is one instruction.
fn taller(tallest: f32, cell: &f32) -> f32 {
    if *cell > tallest { *cell } else { tallest }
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
