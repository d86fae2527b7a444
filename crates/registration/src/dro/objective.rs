//! DRO's intensity term, J = Σ (I · M(x))³ over the cells of a sweep.
//!
//! A row moves as a rigid ray. So its cells are summed once, for the ray's origin and angle, and only those three
//! sums go through the chain rule.

use fogline_core::Vec3;
use fogline_core::lie::left_of;
use fogline_core::sweep::{ROWS_A_GROUP, Sweep, SweepRow, Vec2};
use multiversion::multiversion;
use nalgebra::Matrix3;
use rayon::prelude::*;

use super::map::BlendedMap;
use super::motion::{RowPlace, Square, State};

const LANES: usize = 8;
const ROWS_A_TASK: usize = 50;
/// The cube of a weaker cell is under 3 %.
const MIN_INTENSITY: f32 = 0.3;
/// The curvature is taken over this step, in metres, which smooths out the grid.
const CURVATURE_STEP_M: f64 = 0.08;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Weighting {
    Plain,
    /// Each cell counts by (1 − |I − M|)⁶, with M at the first guess.
    Robust,
}

/// Cells side by side, for vector instructions. Spare lanes have no weight.
#[derive(Clone, Copy, Default)]
struct Block {
    ranges: [f32; LANES],
    weights: [f32; LANES],
}

pub(super) struct IntensityTerm<'a> {
    map: &'a BlendedMap,
    /// For each row its blocks, and the range at which most of its weight lies.
    rows: Vec<(Vec<Block>, f64)>,
}

pub(super) struct Slope {
    pub value: f64,
    pub gradient: State,
    /// Σ g gᵀ over groups of rows: the covariance of the gradient.
    pub scatter: Square,
}

impl<'a> IntensityTerm<'a> {
    pub fn new(map: &'a BlendedMap, sweep: &Sweep, guess: &[RowPlace], weighting: Weighting) -> Self {
        let blank = Self { map, rows: Vec::new() };
        let row = |(row, place): (&SweepRow, &RowPlace)| {
            let cells = row.cells.clone().map(|cell| (sweep.ranges[cell], sweep.intensities[cell]));
            let (mut blocks, mut moment, mut mass) = (Vec::<Block>::new(), 0.0, 1e-9);
            for (count, (range, intensity)) in cells.filter(|cell| cell.1 >= MIN_INTENSITY).enumerate() {
                let mut weight = intensity.powi(3);
                if weighting == Weighting::Robust {
                    let alone = Block { ranges: [range; LANES], weights: [1.0 / LANES as f32; LANES] };
                    let mapped = blank.sums(&[alone], &place.origin, &place.direction).0.cbrt() as f32;
                    weight *= (1.0 - (intensity - mapped).abs().min(1.0)).powi(6);
                }
                if count % LANES == 0 {
                    blocks.push(Block { ranges: [range; LANES], ..Block::default() });
                }
                let block = &mut blocks[count / LANES];
                (block.ranges[count % LANES], block.weights[count % LANES]) = (range, weight);
                (moment, mass) = (moment + weight * range, mass + weight);
            }
            (blocks, f64::from(moment / mass).max(1.0))
        };
        Self { map, rows: sweep.rows.par_iter().zip(guess).with_min_len(ROWS_A_TASK).map(row).collect() }
    }

    /// A row's value, and its gradient by the ray's origin and angle.
    fn sums(&self, blocks: &[Block], origin: &Vec2, direction: &Vec2) -> (f64, Vec3) {
        let map = self.map;
        let ray = [map.wrapped(origin), (direction / map.cell_m).cast::<f32>().into()];
        let [value, x, y, range_x, range_y] = correlate(map, blocks, ray).map(f64::from);
        (value, Vec3::new(x, y, direction.x * range_y - direction.y * range_x) * (3.0 / map.cell_m))
    }

    pub fn value(&self, places: &[RowPlace]) -> f64 {
        self.rows
            .iter()
            .zip(places)
            .map(|((blocks, _), place)| self.sums(blocks, &place.origin, &place.direction).0)
            .sum()
    }

    /// Of each row alone. Sums over them are then taken in one order, whatever the number of threads.
    fn by_row<T: Send>(&self, places: &[RowPlace], of_row: impl Fn(&[Block], f64, &RowPlace) -> T + Sync) -> Vec<T> {
        let rows = self.rows.par_iter().zip(places).with_min_len(ROWS_A_TASK);
        rows.map(|((blocks, range), place)| of_row(blocks, *range, place)).collect()
    }

    pub fn slope(&self, places: &[RowPlace]) -> Slope {
        let rows = self.by_row(places, |blocks, _, place| {
            let (value, own) = self.sums(blocks, &place.origin, &place.direction);
            (value, place.jacobian.tr_mul(&own))
        });
        let value = rows.iter().map(|(value, _)| value).sum();
        let mut all = Slope { value, gradient: State::zeros(), scatter: Square::zeros() };
        for group in rows.chunks(ROWS_A_GROUP) {
            let gradient: State = group.iter().map(|(_, gradient)| gradient).sum();
            all.gradient += gradient;
            all.scatter.ger(1.0, &gradient, &gradient, 1.0);
        }
        all
    }

    /// The negative Hessian, from differences of each row's gradient. It costs six slopes.
    pub fn curvature(&self, places: &[RowPlace]) -> Square {
        let of_row = |blocks: &[Block], range: f64, place: &RowPlace| {
            let moved = |step: Vec3| {
                self.sums(blocks, &(place.origin + step.xy()), &(place.direction + left_of(&place.direction) * step.z))
                    .1
            };
            let steps = [Vec3::x(), Vec3::y(), Vec3::z() / range].map(|axis| axis * CURVATURE_STEP_M);
            let own = Matrix3::from_columns(&steps.map(|step| (moved(-step) - moved(step)) / (2.0 * step.norm())));
            place.jacobian.transpose() * own.symmetric_part() * place.jacobian
        };
        self.by_row(places, of_row).into_iter().sum()
    }
}

/// Σ w M³, then Σ w M² ∇M in cells, plain and times range. Each lane sums alone, so every CPU gives the same bits.
#[multiversion(targets("x86_64+avx512f+avx512vl", "x86_64+avx2"))]
fn correlate(map: &BlendedMap, blocks: &[Block], [origin, step]: [[f32; 2]; 2]) -> [f32; 5] {
    /// Added to a number of cells, it leaves the nearest whole one in the low bits. Unlike `as`, that is vectorised.
    const WHOLE: f32 = 12_582_912.0;
    let (mask, stride, scale) = (map.side as u32 - 1, map.stride() as u32, map.gain.recip() as f32);
    let mut sums = [[0.0f32; LANES]; 5];
    for block in blocks {
        let (mut shares, mut columns, mut lines) = ([[0.0; LANES]; 2], [[0; LANES]; 2], [[0; LANES]; 2]);
        for lane in 0..LANES {
            let (x, y) = (origin[0] + step[0] * block.ranges[lane], origin[1] + step[1] * block.ranges[lane]);
            let (left, lower) = (x - 0.5 + WHOLE, y - 0.5 + WHOLE);
            (shares[0][lane], shares[1][lane]) = (x - (left - WHOLE), y - (lower - WHOLE));
            for next in 0..2 {
                columns[next][lane] = left.to_bits().wrapping_add(next as u32) & mask;
                lines[next][lane] = (lower.to_bits().wrapping_add(next as u32) & mask) * stride;
            }
        }
        let mut corners = [[0.0f32; LANES]; 4];
        for (corner, values) in corners.iter_mut().enumerate() {
            for (lane, value) in values.iter_mut().enumerate() {
                *value = map.cells[(lines[corner / 2][lane] + columns[corner % 2][lane]) as usize];
            }
        }
        for lane in 0..LANES {
            let (right, up) = (shares[0][lane], shares[1][lane]);
            let [a, b, c, d] = [
                corners[0][lane] * scale,
                corners[1][lane] * scale,
                corners[2][lane] * scale,
                corners[3][lane] * scale,
            ];
            let (below, above) = (a + (b - a) * right, c + (d - c) * right);
            let value = below + (above - below) * up;
            let weight = block.weights[lane] * value * value;
            let (slope_x, slope_y) = (weight * (b - a + (d - c - b + a) * up), weight * (above - below));
            sums[0][lane] += weight * value;
            sums[1][lane] += slope_x;
            sums[2][lane] += slope_y;
            sums[3][lane] += slope_x * block.ranges[lane];
            sums[4][lane] += slope_y * block.ranges[lane];
        }
    }
    sums.map(|lanes| lanes.iter().sum())
}

#[cfg(test)]
mod tests {
    use fogline_core::config::Config;

    use super::super::motion::{SweepMotion, X, tests::*};
    use super::*;

    /// The plain reference: cell by cell, in f64.
    fn reference(map: &BlendedMap, motion: &SweepMotion, state: &State) -> f64 {
        let read = |point: Vec2| {
            let (at, side) = (point / map.cell_m, map.side as i64);
            let corner = |right: f64, up: f64| {
                let (column, line) = (at.x.floor() + right, at.y.floor() + up);
                let cell = map.cells[((line as i64).rem_euclid(side) * map.stride() as i64
                    + (column as i64).rem_euclid(side)) as usize];
                f64::from(cell) * (1.0 - (at.x - column).abs()) * (1.0 - (at.y - line).abs())
            };
            (corner(0.0, 0.0) + corner(1.0, 0.0) + corner(0.0, 1.0) + corner(1.0, 1.0)) / map.gain
        };
        let (sweep, mut sum) = (motion.sweep, 0.0);
        for (row, place) in sweep.rows.iter().zip(motion.rows(state)) {
            for cell in row.cells.clone().filter(|cell| sweep.intensities[*cell] >= MIN_INTENSITY) {
                sum += (f64::from(sweep.intensities[cell]) * read(place.at(sweep.ranges[cell].into()))).powi(3);
            }
        }
        sum
    }

    #[test]
    fn value_and_gradient_match_the_scalar_reference() {
        let sweep = sweep();
        let (mut map, motion) = (BlendedMap::new(&Config::default(), &sweep), SweepMotion::new(&sweep, None, &state()));
        (0..3).for_each(|_| map.blend(&sweep, &motion.rows(&state()), &state()));
        let off = state() + State::from([0.11, -0.07, 0.004, 0.3, 0.2, -0.02, 0.0, 0.05, 0.0, 0.0]);
        let own = IntensityTerm::new(&map, &sweep, &motion.rows(&off), Weighting::Plain).slope(&motion.rows(&off));
        assert!(own.value > 10.0 && (own.value / reference(&map, &motion, &off) - 1.0).abs() < 1e-3);
        let numeric = State::from_fn(|part, _| {
            let step = State::ith(part, 1e-6);
            (reference(&map, &motion, &(off + step)) - reference(&map, &motion, &(off - step))) / 2e-6
        });
        assert!(
            (own.gradient - numeric).zip_map(&numeric, |error, size| error / (size.abs() + 1.0)).amax() < 0.02,
            "{} {numeric}",
            own.gradient
        );
    }

    #[test]
    fn robust_weights_mute_the_cells_that_the_map_lacks() {
        let sweep = sweep();
        let (mut map, motion) = (BlendedMap::new(&Config::default(), &sweep), SweepMotion::new(&sweep, None, &state()));
        let rows = motion.rows(&state());
        map.blend(&sweep, &rows, &state());
        let value =
            |guess: &State| IntensityTerm::new(&map, &sweep, &motion.rows(guess), Weighting::Robust).value(&rows);
        assert!(value(&(state() + State::ith(X, 70.0))) < 0.05 * value(&state()));
    }
}
