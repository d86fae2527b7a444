//! The fixed points of the last stretch of the drive, summed by voxel as they come and go.

use std::collections::VecDeque;
use std::collections::hash_map::Entry;
use std::ops::RangeInclusive;

use fogline_core::Vec3;
use fogline_core::voxel::Voxel;
use rustc_hash::FxHashMap;

/// A voxel has full strength from this many hits.
const FULL_HITS: f64 = 8.0;

struct SeenScan {
    distance_m: f64,
    up_odom: Vec3,
    points: Vec<(Voxel, [u8; 3])>,
}

#[derive(Default)]
pub(crate) struct Seen {
    cell_m: f64,
    scans: VecDeque<SeenScan>,
    /// The sums of the points' steps, and their number. Being whole, a point that goes leaves no trace in them.
    voxels: FxHashMap<Voxel, [u32; 4]>,
}

impl Seen {
    pub fn scans(&self) -> usize {
        self.scans.len()
    }

    pub fn oldest_distance_m(&self) -> Option<f64> {
        self.scans.front().map(|scan| scan.distance_m)
    }

    /// The sum of the body's up over the scans.
    pub fn up_odom(&self) -> Vec3 {
        self.scans.iter().map(|scan| scan.up_odom).sum()
    }

    /// Sorts the points anew if the size has changed.
    pub fn set_cell_size(&mut self, cell_m: f64) {
        if cell_m != self.cell_m {
            let old = std::mem::replace(self, Self { cell_m, ..Self::default() });
            for scan in &old.scans {
                let points = scan.points.iter().map(|(voxel, steps)| old.place(voxel, steps.map(f64::from).into()));
                self.push(scan.distance_m, scan.up_odom, points);
            }
        }
    }

    pub fn push(&mut self, distance_m: f64, up_odom: Vec3, points_odom: impl Iterator<Item = Vec3>) {
        let per_metre = Voxel::size_in_map(self.cell_m).map(f64::recip);
        let points = Vec::from_iter(points_odom.map(|point| Voxel::with_steps(&point.component_mul(&per_metre))));
        for (voxel, [x, y, z]) in &points {
            let sums = self.voxels.entry(*voxel).or_default();
            sums.iter_mut().zip([*x, *y, *z, 1]).for_each(|(sum, own)| *sum += u32::from(own));
        }
        self.scans.push_back(SeenScan { distance_m, up_odom, points });
    }

    pub fn drop_oldest(&mut self) {
        for (voxel, [x, y, z]) in self.scans.pop_front().into_iter().flat_map(|scan| scan.points) {
            match self.voxels.entry(voxel) {
                Entry::Occupied(sums) if sums.get()[3] == 1 => _ = sums.remove(),
                Entry::Occupied(sums) => {
                    sums.into_mut().iter_mut().zip([x, y, z, 1]).for_each(|(sum, own)| *sum -= u32::from(own))
                }
                Entry::Vacant(_) => {}
            }
        }
    }

    fn place(&self, voxel: &Voxel, steps: Vec3) -> Vec3 {
        voxel.place(&steps).component_mul(&Voxel::size_in_map(self.cell_m))
    }

    /// The mean of the points in each voxel that has so many, and a strength by their number.
    pub fn places(&self, hits: RangeInclusive<u32>) -> impl Iterator<Item = (Vec3, f64)> {
        self.voxels.iter().filter(move |(_, sums)| hits.contains(&sums[3])).map(|(voxel, [x, y, z, hits])| {
            let (sum, hits) = (Vec3::new((*x).into(), (*y).into(), (*z).into()), f64::from(*hits));
            (self.place(voxel, sum * hits.recip()), (hits / FULL_HITS).min(1.0))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_voxel_holds_the_mean_of_the_scans_that_remain_at_any_cell_size() {
        let mut seen = Seen::default();
        seen.set_cell_size(0.1);
        for points in [[[9.0, 9.0, 9.0], [-7.01, 3.01, 0.5]], [[-7.02, 3.02, 0.1], [-7.22, 3.12, 0.7]]] {
            seen.push(0.0, Vec3::z(), points.into_iter().map(Vec3::from));
        }
        assert_eq!(seen.places(1..=9).count(), 4);
        seen.set_cell_size(0.25);
        seen.drop_oldest();
        let [(place, strength)] = Vec::from_iter(seen.places(1..=9))[..] else { panic!("more than one voxel is left") };
        assert!((place - Vec3::new(-7.12, 3.07, 0.4)).norm() < 0.004 && strength == 0.25);
    }
}
