//! The local map: the mean position and number of the detections in each voxel that was hit lately.

use fogline_core::neighbours::Neighbours;
use fogline_core::voxel::Voxel;
use fogline_core::{Stamp, Vec3};
use rustc_hash::FxHashMap;

/// Bounds memory and the cost of a rebuild.
const MAX_VOXELS: usize = 40_000;
/// A voxel is dropped once the vehicle has driven this far since its last hit, so that old drift never pulls.
const KEPT_FOR_M: f64 = 40.0;
const REBUILD_S: f64 = 0.4;

#[derive(Clone, Copy)]
struct Cell {
    position_odom: Vec3,
    weight: f64,
    /// The distance driven when it was last hit.
    hit_at_m: f64,
}

pub(super) struct LocalMap {
    edge: f64,
    cells: FxHashMap<Voxel, Cell>,
    driven_m: f64,
    position: Option<Vec3>,
    /// The searchable copy, about `origin` so that f32 suffices.
    snapshot: Vec<[f32; 4]>,
    grid: Neighbours,
    pub origin: Vec3,
    first_stamp: Option<Stamp>,
    rebuilt: Stamp,
}

impl LocalMap {
    pub fn new(edge: f64) -> Self {
        Self {
            edge,
            cells: FxHashMap::default(),
            driven_m: 0.0,
            position: None,
            snapshot: Vec::new(),
            grid: Neighbours::default(),
            origin: Vec3::zeros(),
            first_stamp: None,
            rebuilt: Stamp::default(),
        }
    }

    pub fn edge(&self) -> f64 {
        self.edge
    }

    pub fn insert(&mut self, points_odom: impl Iterator<Item = Vec3>, position: &Vec3, stamp: Stamp) {
        self.driven_m += (position - self.position.replace(*position).unwrap_or(*position)).norm();
        for point in points_odom {
            let empty = Cell { position_odom: point, weight: 0.0, hit_at_m: 0.0 };
            let cell = self.cells.entry(Voxel::nearest(&(point * self.edge.recip()))).or_insert(empty);
            cell.weight += 1.0;
            cell.position_odom += (point - cell.position_odom) / cell.weight;
            cell.hit_at_m = self.driven_m;
        }
        // A young map changes fast, so it is rebuilt more often.
        let age_s = stamp.seconds_since(*self.first_stamp.get_or_insert(stamp));
        if age_s == 0.0 || stamp.seconds_since(self.rebuilt) >= (0.5 * age_s).min(REBUILD_S) {
            self.rebuild(position, stamp);
        }
    }

    fn rebuild(&mut self, position: &Vec3, stamp: Stamp) {
        let oldest_m = self.driven_m - KEPT_FOR_M;
        self.cells.retain(|_, cell| cell.hit_at_m >= oldest_m);
        if self.cells.len() > MAX_VOXELS {
            let mut by_age: Vec<_> = self.cells.iter().map(|(key, cell)| (cell.hit_at_m, *key)).collect();
            by_age.sort_unstable_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));
            by_age[MAX_VOXELS..].iter().for_each(|(_, key)| _ = self.cells.remove(key));
        }
        let places = || self.cells.values().map(|cell| (cell.position_odom - position, cell.weight));
        self.snapshot = places().map(|(place, weight)| place.push(weight).cast().into()).collect();
        self.grid = Neighbours::new(places().map(|(place, _)| place));
        (self.origin, self.rebuilt) = (*position, stamp);
    }

    /// Each cell's place and weight. Both it and `point` are measured from `origin`.
    pub fn nearest(&self, point: &Vec3, count: usize, radius: f64) -> impl Iterator<Item = &[f32; 4]> {
        self.grid.nearest(point, count, radius).map(|index| &self.snapshot[index])
    }
}
