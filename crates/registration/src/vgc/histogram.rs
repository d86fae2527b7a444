//! LGC histograms: a key point described by the distance and RCS of its nearest fellows.

use fogline_core::config::VgcConfig;
use fogline_core::messages::RadarPoint;
use fogline_core::neighbours::Neighbours;

/// Neighbours beyond this many distance bins are left out.
const DISTANCE_BINS: f64 = 100.0;

#[derive(Clone, Copy, Debug)]
struct Bin {
    distance: i32,
    rcs: i32,
    count: f32,
}

/// The bins that are not empty, ordered by distance.
#[derive(Clone, Debug)]
pub(super) struct Histogram(Vec<Bin>);

impl Histogram {
    /// One for each key point.
    pub fn of_key_points(keys: &[&RadarPoint], config: &VgcConfig) -> Vec<Self> {
        let tree = Neighbours::new(keys.iter().map(|key| key.position_radar));
        let describe = |(own, key): (usize, &&RadarPoint)| {
            let near =
                tree.nearest(&key.position_radar, config.histogram_neighbours + 1, DISTANCE_BINS * config.distance_bin);
            Self::of_features(near.filter(|i| *i != own).map(|i| {
                let distance = (keys[i].position_radar - key.position_radar).norm();
                ((distance / config.distance_bin) as i32, (keys[i].rcs_db / config.rcs_bin_db).floor() as i32)
            }))
        };
        keys.iter().enumerate().map(describe).collect()
    }

    fn of_features(features: impl Iterator<Item = (i32, i32)>) -> Self {
        let mut features: Vec<_> = features.collect();
        features.sort_unstable();
        let bin = |same: &[(i32, i32)]| Bin { distance: same[0].0, rcs: same[0].1, count: same.len() as f32 };
        Self(features.chunk_by(|a, b| a == b).map(bin).collect())
    }

    /// Neighbourhood-expanded histogram intersection, as a share of this histogram's count.
    ///
    /// S = Σᵢⱼ max over |x − i|, |y − j| ≤ 1 of min(Aᵢⱼ, Bₓᵧ) / (1 + |x − i| + |y − j|).
    pub fn similarity(&self, other: &Self) -> f64 {
        let (mut sum, mut total, mut rest) = (0.0, 0.0, other.0.as_slice());
        for own in &self.0 {
            rest = &rest[rest.iter().take_while(|bin| bin.distance < own.distance - 1).count()..];
            let near = rest
                .iter()
                .take_while(|bin| bin.distance <= own.distance + 1)
                .filter(|bin| (bin.rcs - own.rcs).abs() <= 1);
            let overlap = |bin: &Bin| {
                own.count.min(bin.count) / (1 + (bin.distance - own.distance).abs() + (bin.rcs - own.rcs).abs()) as f32
            };
            sum += near.map(overlap).fold(0.0, f32::max);
            total += own.count;
        }
        f64::from(sum / f32::max(total, 1.0))
    }
}

#[cfg(test)]
mod tests {
    use fogline_core::{Pose, Vec3, lie};

    use super::*;

    #[test]
    fn similarity_follows_the_formula() {
        let a = Histogram::of_features([(2, 0), (2, 0), (5, 3), (9, -4)].into_iter());
        let b = Histogram::of_features([(2, 1), (2, 1), (2, 1), (6, 4), (9, -2)].into_iter());
        assert!((a.similarity(&b) - (2.0 / 2.0 + 1.0 / 3.0 + 0.0) / 4.0).abs() < 1e-6);
        assert_eq!(a.similarity(&a), 1.0);
    }

    #[test]
    fn a_point_is_recognised_from_another_pose() {
        let describe = |pose: Pose| {
            let point = |k: f64| RadarPoint {
                position_radar: lie::apply(&pose, &Vec3::new(20.0 * (k * k).sin(), 20.0 * (3.1 * k).cos(), k.sin())),
                range_rate: 0.0,
                rcs_db: 15.0 * (7.7 * k).sin(),
                azimuth_cell: 0,
                elevation_cell: 0,
            };
            let points: Vec<RadarPoint> = (0..60).map(f64::from).map(point).collect();
            Histogram::of_key_points(&points.iter().collect::<Vec<_>>(), &VgcConfig::default())
        };
        let (here, there) = (describe(Pose::identity()), describe(Pose::new(Vec3::repeat(4.0), Vec3::z())));
        for (i, own) in here.iter().enumerate() {
            assert_eq!(
                (0..60).max_by(|a, b| own.similarity(&there[*a]).total_cmp(&own.similarity(&there[*b]))),
                Some(i)
            );
        }
    }
}
