//! LGC histograms: a key point described by the distance and RCS of its nearest fellows.

use fogline_core::config::VgcConfig;
use fogline_core::messages::RadarPoint;
use fogline_core::neighbours::Neighbours;
use smallvec::SmallVec;
use wide::i16x16;

/// Neighbours beyond this many distance bins are left out.
const DISTANCE_BINS: f64 = 100.0;

/// Bins side by side. Spare lanes have a count of zero.
#[derive(Clone, Copy, Debug, Default)]
struct Bins {
    distances: i16x16,
    rcs: i16x16,
    counts: i16x16,
}

/// The bins that are not empty.
#[derive(Clone, Debug, Default)]
pub(super) struct Histogram {
    bins: SmallVec<[Bins; 1]>,
    used: usize,
    total: u32,
}

impl Histogram {
    /// One for each key point.
    pub fn of_key_points(keys: &[&RadarPoint], config: &VgcConfig) -> Vec<Self> {
        let grid = Neighbours::new(keys.iter().map(|key| key.position_radar));
        let rcs_bins: Vec<i16> =
            keys.iter().map(|key| (key.rcs_db / config.rcs_bin_db).clamp(-1e4, 1e4).floor() as i16).collect();
        let describe = |(own, key): (usize, &&RadarPoint)| {
            let near =
                grid.nearest(&key.position_radar, config.histogram_neighbours + 1, DISTANCE_BINS * config.distance_bin);
            Self::of_features(near.filter(|i| *i != own).map(|i| {
                let distance = (keys[i].position_radar - key.position_radar).norm();
                ((distance / config.distance_bin) as i16, rcs_bins[i])
            }))
        };
        keys.iter().enumerate().map(describe).collect()
    }

    fn of_features(features: impl Iterator<Item = (i16, i16)>) -> Self {
        let (mut bins, mut total) = (SmallVec::<[[i16; 3]; 16]>::new(), 0);
        for (distance, rcs) in features {
            // Features come nearest first but for rounding, so only the last few bins can be the same.
            match bins.iter_mut().rev().take_while(|bin| bin[0] + 1 >= distance).find(|bin| bin[..2] == [distance, rcs])
            {
                Some(bin) => bin[2] += 1,
                None => bins.push([distance, rcs, 1]),
            }
            total += 1;
        }
        let side_by_side = |bins: &[[i16; 3]]| {
            let mut parts = [[0; 16]; 3];
            for (lane, bin) in bins.iter().enumerate() {
                (parts[0][lane], parts[1][lane], parts[2][lane]) = (*bin).into();
            }
            Bins { distances: parts[0].into(), rcs: parts[1].into(), counts: parts[2].into() }
        };
        Self { bins: bins.chunks(16).map(side_by_side).collect(), used: bins.len(), total }
    }

    /// Neighbourhood-expanded histogram intersection, as a share of this histogram's count.
    ///
    /// S = Σᵢⱼ max over |x − i|, |y − j| ≤ 1 of min(Aᵢⱼ, Bₓᵧ) / (1 + |x − i| + |y − j|).
    pub fn similarity(&self, other: &Self) -> f64 {
        // Every pair of bins is tried, without a branch: with a dozen bins that is faster than searching.
        let sixths = |own: &Bins| {
            let overlap = |index: usize| {
                let (bins, lane) = (&other.bins[index / 16], index % 16);
                let [distance, rcs, count] =
                    [&bins.distances, &bins.rcs, &bins.counts].map(|part| part.as_array()[lane]);
                let [across, along] = [(own.distances - distance).abs(), (own.rcs - rcs).abs()];
                // 6, 3 and 2 sixths for bins that lie 0, 1 and 2 steps apart.
                let nearness = (i16x16::splat(6) - (across + along) * 3).max(i16x16::splat(2));
                (own.counts.min(i16x16::splat(count)) * nearness) & across.max(along).simd_lt(2)
            };
            (0..other.used).map(overlap).fold(i16x16::ZERO, i16x16::max).reduce_add()
        };
        f64::from(self.bins.iter().map(sixths).sum::<i16>()) / f64::from(6 * self.total.max(1))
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
