//! Nearest-neighbour search in three dimensions.
//!
//! Radar clouds are small and flat, and are searched only a few times for each build. So the points are sorted into a
//! level grid, row after row, and a search reads a few unbroken runs of them, eight at a time and without a branch.
//! That is several times faster than a k-d tree, both to build and to search.

use std::cell::RefCell;
use std::ops::Range;

use smallvec::SmallVec;
use wide::{f32x8, i32x4};

use crate::Vec3;

/// Cells in the grid for each point. Most stay empty, as echoes cluster.
const CELLS_A_POINT: f32 = 1.0;
/// So few points share one cell.
const FEW: usize = 48;
/// A search starts with a box that holds about this many points for each one wanted.
const FIRST_BOX: usize = 4;
/// The candidates that a search holds. Each has its place among them in the low byte of its key.
const SLOTS: usize = 256;
/// The most neighbours that a search gives.
const MAX_NEIGHBOURS: usize = 128;

/// In f32, so coordinates should stay within a few kilometres of their origin.
#[derive(Default)]
pub struct Neighbours {
    corner: [f32; 2],
    cells_a_metre: f32,
    size: [usize; 2],
    /// Where each cell's points begin, and the last one's end.
    starts: Vec<u32>,
    /// By cell, and with room to read eight from any.
    coordinates: [Vec<f32>; 3],
    indices: Vec<u32>,
}

/// The points that a search has found so far.
struct Candidates {
    /// The bits of the squared distance, which sort as it does, with the slot for a low byte.
    keys: [i32; SLOTS],
    indices: [u32; SLOTS],
    ranked: [u32; MAX_NEIGHBOURS],
    len: usize,
}

thread_local! {
    /// Clearing a new one for each search would take a fifth of its time.
    static CANDIDATES: RefCell<Candidates> =
        const { RefCell::new(Candidates { keys: [0; SLOTS], indices: [0; SLOTS], ranked: [0; MAX_NEIGHBOURS], len: 0 }) };
}

type Found = SmallVec<[u32; 16]>;

impl Neighbours {
    pub fn new(points: impl IntoIterator<Item = Vec3>) -> Self {
        let points: Vec<[f32; 3]> = points.into_iter().map(|point| point.cast::<f32>().into()).collect();
        let [(left, right), (bottom, top)] = [0, 1].map(|axis| {
            let values = points.iter().map(|point| point[axis]).filter(|value| value.is_finite());
            values.fold((f32::MAX, f32::MIN), |(low, high), value| (low.min(value), high.max(value)))
        });
        let spans = [right - left, top - bottom].map(|span| span.clamp(1e-3, 1e9));
        let cells = if points.len() > FEW { CELLS_A_POINT * points.len() as f32 } else { 0.0 };
        let cells_a_metre = (cells / (spans[0] * spans[1])).sqrt().min(cells / spans[0].max(spans[1]));
        let size = spans.map(|span| (span * cells_a_metre) as usize + 1);
        let mut grid = Self { corner: [left, bottom], cells_a_metre, size, ..Self::default() };
        grid.fill(&points);
        grid
    }

    /// A counting sort by cell.
    fn fill(&mut self, points: &[[f32; 3]]) {
        let cell = |point: &[f32; 3]| (self.cell(1, point[1]) * self.size[0] + self.cell(0, point[0])) as u32;
        let cells: Vec<u32> = points.iter().map(cell).collect();
        self.starts = vec![0; self.size[0] * self.size[1] + 1];
        cells.iter().for_each(|cell| self.starts[*cell as usize] += 1);
        let mut end = 0;
        for start in &mut self.starts {
            end += *start;
            *start = end;
        }
        self.coordinates = [(); 3].map(|()| vec![0.0; points.len() + 7]);
        self.indices = vec![0; points.len() + 7];
        for (index, (point, cell)) in points.iter().zip(cells).enumerate().rev() {
            self.starts[cell as usize] -= 1;
            let at = self.starts[cell as usize] as usize;
            self.coordinates.iter_mut().zip(point).for_each(|(axis, value)| axis[at] = *value);
            self.indices[at] = index as u32;
        }
    }

    #[inline]
    fn cell(&self, axis: usize, value: f32) -> usize {
        (((value - self.corner[axis]) * self.cells_a_metre) as u32 as usize).min(self.size[axis] - 1)
    }

    /// The points of the cells that a level square about `point` touches, row by row.
    #[inline(always)]
    fn runs(&self, point: &[f32; 3], reach: f32) -> impl Iterator<Item = Range<usize>> {
        let span = |axis: usize| match self.starts.is_empty() {
            true => 0..0,
            false => self.cell(axis, point[axis] - reach)..self.cell(axis, point[axis] + reach) + 1,
        };
        let columns = span(0);
        span(1).map(move |row| {
            let start = |column: usize| self.starts[row * self.size[0] + column] as usize;
            start(columns.start)..start(columns.end)
        })
    }

    /// The squared distances of the eight points from `at` on; infinite from `end` on.
    #[inline(always)]
    fn distances_squared(&self, point: &[f32; 3], at: usize, end: usize) -> f32x8 {
        const PLACES: f32x8 = f32x8::new([0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0]);
        let along = |axis: usize| f32x8::new(self.coordinates[axis][at..at + 8].as_chunks().0[0]) - point[axis];
        let (x, y, z) = (along(0), along(1), along(2));
        PLACES.simd_lt((end - at) as i32 as f32).select(x * x + y * y + z * z, f32x8::INFINITY)
    }

    /// Whether any point is nearer than `radius`.
    pub fn has_any(&self, point: &Vec3, radius: f64) -> bool {
        let (point, radius) = (point.cast::<f32>().into(), radius as f32);
        self.runs(&point, radius).any(|run| {
            run.clone().step_by(8).any(|at| self.distances_squared(&point, at, run.end).simd_lt(radius * radius).any())
        })
    }

    /// The indices of up to `count` points within `radius`, nearest first; and never more than 128.
    #[inline]
    pub fn nearest(&self, point: &Vec3, count: usize, radius: f64) -> impl Iterator<Item = usize> + use<> {
        let found = self.search(&point.cast::<f32>().into(), count.min(MAX_NEIGHBOURS), (radius as f32).min(1e18));
        found.into_iter().map(|index| index as usize)
    }

    fn search(&self, point: &[f32; 3], count: usize, radius: f32) -> Found {
        let (in_box, wanted) = (self.runs(point, radius).map(|run| run.len()).sum::<usize>(), FIRST_BOX * count);
        if in_box == 0 || count == 0 {
            return Found::new();
        }
        let mut reach = match in_box > wanted.max(FEW) {
            true => {
                (radius.min(self.size[0].max(self.size[1]) as f32 / self.cells_a_metre))
                    * (wanted as f32 / in_box as f32).sqrt()
            }
            false => radius,
        };
        CANDIDATES.with_borrow_mut(|candidates| {
            loop {
                self.gather(point, count, reach, candidates);
                if candidates.len >= count || reach >= radius || reach.is_nan() {
                    return candidates.nearest(count);
                }
                reach = radius.min(2.0 * reach);
            }
        })
    }

    /// All points within `reach`, or where those are too many, some that include the nearest `count`.
    fn gather(&self, point: &[f32; 3], count: usize, reach: f32, candidates: &mut Candidates) {
        let (mut limit, mut len) = (reach * reach, 0);
        for run in self.runs(point, reach) {
            for at in run.clone().step_by(8) {
                let (squared, indices) = (self.distances_squared(point, at, run.end), &self.indices[at..at + 8]);
                let is_near = squared.simd_le(limit).to_bitmask();
                for (lane, (squared, index)) in squared.to_array().into_iter().zip(indices).enumerate() {
                    (candidates.keys[len % SLOTS], candidates.indices[len % SLOTS]) =
                        (squared.to_bits() as i32, *index);
                    len += is_near as usize >> lane & 1;
                }
                if len > SLOTS - 16 {
                    candidates.len = len;
                    (limit, len) = (candidates.keep(count).next_down(), count);
                }
            }
        }
        candidates.len = len;
    }
}

impl Candidates {
    fn mark_slots(&mut self) {
        self.keys[..self.len].iter_mut().zip(0..).for_each(|(key, slot)| *key = *key & !0xff | slot);
    }

    /// Drops all but the nearest `count`, and returns the squared distance of the last.
    fn keep(&mut self, count: usize) -> f32 {
        self.mark_slots();
        let last = *self.keys[..self.len].select_nth_unstable(count - 1).1;
        let indices = self.indices;
        (0..count).for_each(|slot| self.indices[slot] = indices[self.keys[slot] as u8 as usize]);
        self.len = count;
        f32::from_bits(last as u32 & !0xff)
    }

    /// Each one's rank is the number of lesser keys. For so few, counting them is faster than sorting.
    fn nearest(&mut self, count: usize) -> Found {
        if self.len > 64.max(count) {
            self.keep(count);
        }
        self.mark_slots();
        let keys = &self.keys[..self.len];
        for (first, own) in (0..self.len).step_by(16).zip(self.keys.as_chunks::<16>().0) {
            let own: [i32x4; 4] = std::array::from_fn(|part| i32x4::new(own.as_chunks().0[part]));
            let mut ranks = [i32x4::ZERO; 4];
            for key in keys {
                ranks.iter_mut().zip(own).for_each(|(rank, own)| *rank -= own.simd_gt(i32x4::splat(*key)));
            }
            for (rank, index) in ranks.map(i32x4::to_array).as_flattened().iter().zip(&self.indices[first..self.len]) {
                self.ranked[*rank as usize % MAX_NEIGHBOURS] = *index;
            }
        }
        match count.min(self.len) {
            few @ ..=16 => Found::from_buf_and_len(self.ranked.as_chunks().0[0], few),
            many => Found::from_slice(&self.ranked[..many]),
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

    use super::*;

    #[test]
    fn agrees_with_brute_force_on_flat_tall_quantised_and_repeated_points() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(2);
        for case in 0..400 {
            let spans = Vec3::from_fn(|_, _| [0.0, 3.0, 40.0][rng.random_range(0..3)]);
            let mut draw = || spans.map(|span| span * rng.random::<f64>());
            let quantised = |point: Vec3| if case % 2 == 0 { point.map(f64::round) } else { point };
            let mut points: Vec<Vec3> = (0..[1, 30, 300, 3000][case / 2 % 4]).map(|_| quantised(draw())).collect();
            points.extend(vec![Vec3::new(3.0, 3.0, 0.0); if case % 5 == 0 { 500 } else { 0 }]);
            points.extend((case % 7 == 0).then_some(Vec3::new(900.0, -700.0, 0.0)));
            let grid = Neighbours::new(points.iter().copied());
            for (count, radius) in [(1, 0.5), (4, 1e3), (12, 2.0), (101, 9.0), (MAX_NEIGHBOURS, f64::INFINITY)] {
                let query = draw() * 1.2 - Vec3::repeat(0.3);
                let mut expected: Vec<f64> = points.iter().map(|point| (point - query).norm()).collect();
                expected.sort_by(f64::total_cmp);
                assert_eq!(grid.has_any(&query, radius), expected[0] < radius);
                expected.retain(|distance| *distance <= radius);
                let mut found: Vec<usize> = grid.nearest(&query, count, radius).collect();
                let is_right = |(index, distance): (&usize, &f64)| {
                    ((points[*index] - query).norm() - distance).abs() < 1e-4 * (1.0 + distance)
                };
                assert!(found.iter().zip(&expected).all(is_right), "case {case}, {count} wanted");
                found.sort_unstable();
                found.dedup();
                assert_eq!(found.len(), expected.len().min(count), "case {case}, {count} wanted");
            }
        }
    }

    #[test]
    fn nothing_is_found_in_an_empty_grid_or_by_a_point_that_is_no_number() {
        for grid in [Neighbours::new([]), Neighbours::default()] {
            assert!(grid.nearest(&Vec3::zeros(), 3, 1e3).count() == 0 && !grid.has_any(&Vec3::zeros(), 1e3));
        }
        let grid = Neighbours::new((0..999).map(|k| Vec3::new(k.into(), 0.0, 0.0)).chain([Vec3::repeat(f64::NAN)]));
        assert_eq!(grid.nearest(&Vec3::repeat(f64::NAN), 3, 1e3).count(), 0);
        assert_eq!(Vec::from_iter(grid.nearest(&Vec3::zeros(), 3, 1e3)), [0, 1, 2]);
    }
}
