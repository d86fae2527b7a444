//! The map's cloud: the strongest point in each voxel.

use fogline_core::Vec3;
use fogline_core::voxel::Voxel;
use rayon::prelude::*;
use rustc_hash::FxHashMap;

/// One large table would need twice its memory whenever it grows.
const TABLES: usize = 64;

/// Its voxel, its steps within that, and its weight.
pub(super) type Point = (Voxel, ([u8; 3], u8));

pub(super) struct Cloud {
    voxel_m: Vec3,
    tables: Vec<FxHashMap<Voxel, ([u8; 3], u8)>>,
}

impl Cloud {
    pub fn new(cell_m: f64) -> Self {
        Self { voxel_m: Voxel::size_in_map(cell_m), tables: vec![FxHashMap::default(); TABLES] }
    }

    pub fn point(&self, place_map: &Vec3, weight: u8) -> Point {
        let (voxel, steps) = Voxel::with_steps(&place_map.component_div(&self.voxel_m));
        (voxel, (steps, weight))
    }

    pub fn add(&mut self, (voxel, own): Point) {
        let kept = self.tables[voxel.0[0] as usize % TABLES].entry(voxel).or_insert(own);
        *kept = if own.1 > kept.1 { own } else { *kept };
    }

    /// Each with its strength, in the order of x.
    pub fn into_points(self) -> Vec<[f32; 4]> {
        let mut points: Vec<[f32; 4]> = Vec::with_capacity(self.tables.iter().map(FxHashMap::len).sum());
        for (voxel, (steps, weight)) in self.tables.into_iter().flatten() {
            let place = voxel.place(&steps.map(f64::from).into()).component_mul(&self.voxel_m);
            points.push(place.cast().push(f32::from(weight) / 255.0).into());
        }
        points.par_sort_unstable_by(|a, b| {
            a[0].total_cmp(&b[0]).then_with(|| a[1].total_cmp(&b[1])).then_with(|| a[2].total_cmp(&b[2]))
        });
        points
    }
}
