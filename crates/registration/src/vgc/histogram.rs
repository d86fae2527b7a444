//! LGC histograms: a key point described by the distance and RCS of its nearest fellows.

use fogline_core::config::VgcConfig;
use fogline_core::messages::RadarPoint;
use fogline_core::neighbours::Neighbours;

/// Neighbours beyond this many distance bins are left out.
const DISTANCE_BINS: f64 = 100.0;

/// 1 / (1 + a + b) at 3 a + b, for bins that lie a and b apart; 0 from two apart.
const NEARNESS: [f32; 9] = [1.0, 0.5, 0.0, 0.5, 1.0 / 3.0, 0.0, 0.0, 0.0, 0.0];

#[derive(Clone, Copy, Debug)]
struct Bin {
    distance: i16,
    rcs: i16,
    count: f32,
}

/// The bins that are not empty.
#[derive(Clone, Debug)]
pub(super) struct Histogram(Vec<Bin>);

impl Histogram {
    /// One for each key point.
    pub fn of_key_points(keys: &[&RadarPoint], config: &VgcConfig) -> Vec<Self> {
        let tree = Neighbours::new(keys.iter().map(|key| key.position_radar));
        let rcs_bins: Vec<i16> =
            keys.iter().map(|key| (key.rcs_db / config.rcs_bin_db).clamp(-1e4, 1e4).floor() as i16).collect();
        let describe = |(own, key): (usize, &&RadarPoint)| {
            let near =
                tree.nearest(&key.position_radar, config.histogram_neighbours + 1, DISTANCE_BINS * config.distance_bin);
            Self::of_features(near.filter(|i| *i != own).map(|i| {
                let distance = (keys[i].position_radar - key.position_radar).norm();
                ((distance / config.distance_bin) as i16, rcs_bins[i])
            }))
        };
        keys.iter().enumerate().map(describe).collect()
    }

    fn of_features(features: impl Iterator<Item = (i16, i16)>) -> Self {
        let mut bins: Vec<Bin> = Vec::with_capacity(16);
        for (distance, rcs) in features {
            match bins.iter_mut().find(|bin| (bin.distance, bin.rcs) == (distance, rcs)) {
                Some(bin) => bin.count += 1.0,
                None => bins.push(Bin { distance, rcs, count: 1.0 }),
            }
        }
        Self(bins)
    }

    /// Neighbourhood-expanded histogram intersection, as a share of this histogram's count.
    ///
    /// S = Σᵢⱼ max over |x − i|, |y − j| ≤ 1 of min(Aᵢⱼ, Bₓᵧ) / (1 + |x − i| + |y − j|).
    pub fn similarity(&self, other: &Self) -> f64 {
        // Every pair of bins is tried, without a branch: with a dozen bins that is faster than searching.
        let best = |own: &Bin| {
            let overlap = |bin: &Bin| {
                let (across, along) = (bin.distance.abs_diff(own.distance).min(2), bin.rcs.abs_diff(own.rcs).min(2));
                let count = if bin.count < own.count { bin.count } else { own.count };
                (count * NEARNESS[usize::from(3 * across + along)]).to_bits()
            };
            f32::from_bits(other.0.iter().map(overlap).max().unwrap_or(0))
        };
        let total: f32 = self.0.iter().map(|bin| bin.count).sum();
        f64::from(self.0.iter().map(best).sum::<f32>() / total.max(1.0))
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
