//! The two uses of the angular cells: Doppler weights and key points.

use fogline_core::doppler::Ray;
use fogline_core::messages::Scan;

/// Dense radars give fewer key points a cell, to stay within this many; as many other points are tracked too.
const MAX_KEY_POINTS: usize = 300;

/// The chosen rays. With `by_cell`, each direction counts alike however many points it holds.
///
/// An interval of n points has w = √(n_max / n), limited to 10. The residual splits into a horizontal and a vertical
/// part, so its square has the weight w_azimuth² cos² el + w_elevation² sin² el.
pub(super) fn weighted_rays(scan: &Scan, rays: &[Ray], chosen: &[usize], by_cell: bool) -> Vec<Ray> {
    let cells = |i: usize| [scan.points[i].azimuth_cell, scan.points[i].elevation_cell].map(usize::from);
    let mut counts = [[0u32; 256]; 2];
    for &i in chosen {
        (0..2).for_each(|axis| counts[axis][cells(i)[axis]] += 1);
    }
    let fullest = counts.map(|axis| axis.into_iter().max().unwrap_or(1));
    let weighted = |&i: &usize| {
        let squared = |axis: usize| (f64::from(fullest[axis]) / f64::from(counts[axis][cells(i)[axis]])).min(100.0);
        let sine_squared = rays[i].bearing.z.powi(2);
        let weight = if by_cell { squared(0) * (1.0 - sine_squared) + squared(1) * sine_squared } else { 1.0 };
        Ray { weight, ..rays[i] }
    };
    chosen.iter().map(weighted).collect()
}

/// The strongest `per_cell` points of each cell, and the next strongest others.
pub(super) fn key_points(scan: &Scan, chosen: &[usize], per_cell: usize) -> (Vec<usize>, Vec<usize>) {
    let cell = |i: &usize| (scan.points[*i].azimuth_cell, scan.points[*i].elevation_cell);
    let mut by_cell = chosen.to_vec();
    by_cell.sort_by(|a, b| cell(a).cmp(&cell(b)).then(scan.points[*b].rcs_db.total_cmp(&scan.points[*a].rcs_db)));
    let groups = by_cell.chunk_by(|a, b| cell(a) == cell(b));
    let mut ranked: Vec<(usize, usize)> = groups.flat_map(|group| group.iter().copied().enumerate()).collect();
    ranked.sort_by_key(|(rank, _)| *rank);
    let keys = ranked.partition_point(|(rank, _)| *rank < per_cell).min(MAX_KEY_POINTS);
    let mut points = ranked.into_iter().map(|(_, index)| index);
    (points.by_ref().take(keys).collect(), points.take(MAX_KEY_POINTS).collect())
}

#[cfg(test)]
mod tests {
    use fogline_core::{Pose, Stamp, Vec3, messages::RadarPoint};

    use super::*;

    /// Eight points in one cell and two in another, ever stronger.
    fn scan() -> Scan {
        let point = |i: u8| RadarPoint {
            position_radar: Vec3::x(),
            range_rate: 0.0,
            rcs_db: i.into(),
            azimuth_cell: i / 8,
            elevation_cell: 0,
        };
        Scan {
            sequence: 0,
            stamp: Stamp(0),
            radar: 0,
            radar_frame: String::new(),
            base_frame: String::new(),
            base_from_radar: Pose::identity(),
            planar: true,
            wheeled: false,
            points: (0..10).map(point).collect(),
            sweep: None,
        }
    }

    #[test]
    fn every_interval_has_the_same_total_weight() {
        let rays: Vec<Ray> = scan().points.iter().map(Ray::new).collect();
        let weighted = weighted_rays(&scan(), &rays, &Vec::from_iter(0..10), true);
        let total = |rays: &[Ray]| rays.iter().map(|ray| ray.weight).sum::<f64>();
        assert_eq!((total(&weighted[..8]), total(&weighted[8..])), (8.0, 8.0));
    }

    #[test]
    fn key_points_are_the_strongest_of_each_cell() {
        assert_eq!(key_points(&scan(), &Vec::from_iter(0..10), 3), (vec![7, 9, 6, 8, 5], vec![4, 3, 2, 1, 0]));
    }
}
