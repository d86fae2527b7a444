//! The points that the network sees of a scan.

use fogline_core::messages::{Label, LabelledScan, RadarPoint};
use fogline_core::neighbours::Neighbours;
use fogline_core::numeric::thinned;
use fogline_core::{Mat3, Stamp, Vec3};

/// With fewer, a scan is not registered.
pub const LEAST_POINTS: usize = 16;
const MOST_READ: usize = 6000;
/// Echoes this near to each other, in metres, become one point. Heights count less, as they are measured coarsely.
const MERGE_M: f64 = 0.7;
const HEIGHT_SHARE: f64 = 0.4;
const MOST_MERGED: usize = 24;

#[derive(Clone, Copy)]
pub struct Point {
    pub position_radar: Vec3,
    pub range_rate: f64,
    /// Less the scan's mean, as radars differ in what they report.
    pub rcs_db: f64,
    pub echoes: usize,
}

#[derive(Clone)]
pub struct Cloud {
    pub stamp: Stamp,
    pub points: Vec<Point>,
}

pub fn squeezed(offset: &Vec3) -> Vec3 {
    Vec3::new(offset.x, offset.y, offset.z * HEIGHT_SHARE)
}

impl Cloud {
    /// Of the fixed echoes, the densest and strongest clumps: a random sample would have few in common with the next.
    pub fn of(labelled: &LabelledScan, most: usize) -> Self {
        let fixed: Vec<&RadarPoint> = labelled.points_labelled(Label::Static).collect();
        let echoes: Vec<&RadarPoint> = thinned(&fixed, MOST_READ).copied().collect();
        let mean_db = echoes.iter().map(|own| own.rcs_db).sum::<f64>() / echoes.len() as f64;
        let grid = Neighbours::new(echoes.iter().map(|own| squeezed(&own.position_radar)));
        let near = |own: &&RadarPoint| grid.nearest(&squeezed(&own.position_radar), MOST_MERGED, MERGE_M).collect();
        let clumps: Vec<Vec<usize>> = echoes.iter().map(near).collect();
        // Near things give more echoes, and say less of a turn.
        let rank = |index: usize| {
            let own = echoes[index];
            (clumps[index].len() as f64 * own.position_radar.norm().min(30.0)).ln() + 0.15 * own.rcs_db
        };
        let mut order: Vec<(f64, usize)> = (0..echoes.len()).map(|index| (rank(index), index)).collect();
        order.sort_by(|a, b| b.0.total_cmp(&a.0));

        let mut is_taken = vec![false; echoes.len()];
        let point = |(_, index): (f64, usize)| {
            let (clump, share) = (&clumps[index], (clumps[index].len() as f64).recip());
            if is_taken[index] || clump.is_empty() {
                return None;
            }
            clump.iter().for_each(|own| is_taken[*own] = true);
            Some(Point {
                position_radar: clump.iter().map(|own| echoes[*own].position_radar * share).sum(),
                range_rate: clump.iter().map(|own| echoes[*own].range_rate * share).sum(),
                rcs_db: echoes[index].rcs_db - mean_db,
                echoes: clump.len(),
            })
        };
        let points = order.into_iter().filter_map(point).filter(|own| own.position_radar.xy().norm() > 0.1);
        Self { stamp: labelled.scan.stamp, points: points.take(most).collect() }
    }

    /// Turned or mirrored about the radar, which leaves the range rates as they are.
    pub fn mapped(&self, new_from_old: &Mat3, has_rcs: bool) -> Self {
        let point = |own: &Point| Point {
            position_radar: new_from_old * own.position_radar,
            rcs_db: if has_rcs { own.rcs_db } else { 0.0 },
            ..*own
        };
        Self { stamp: self.stamp, points: self.points.iter().map(point).collect() }
    }

    /// The `count` points with the least `distance`, each with that and its index, nearest first.
    pub fn nearest(&self, count: usize, distance: impl Fn(&Vec3) -> f64) -> Vec<(f64, usize)> {
        let mut best: Vec<(f64, usize)> = Vec::with_capacity(count + 1);
        for (index, own) in self.points.iter().map(|own| distance(&own.position_radar)).enumerate() {
            if best.len() < count || own < best[count - 1].0 {
                best.insert(best.partition_point(|other| other.0 <= own), (own, index));
                best.truncate(count);
            }
        }
        best
    }

    /// The points nearest to one of its own, that one first, with their squared distances.
    pub fn around(&self, point: &Point, count: usize) -> Vec<(f64, usize)> {
        self.nearest(count, |other| squeezed(&(other - point.position_radar)).norm_squared())
    }
}

impl Point {
    pub fn strength(&self) -> [f64; 2] {
        [(self.rcs_db / 6.0).asinh(), (self.echoes as f64).ln() / 2.0]
    }
}
