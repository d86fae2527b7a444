//! Nearest-neighbour search in three dimensions.

use std::num::NonZero;

use kiddo::{ImmutableKdTree, SquaredEuclidean};

use crate::Vec3;

/// A k-d tree in f32, so coordinates should stay within a few kilometres of their origin.
#[derive(Default)]
pub struct Neighbours {
    tree: Option<ImmutableKdTree<f32, 3>>,
}

fn key(point: &Vec3) -> [f32; 3] {
    point.cast::<f32>().into()
}

impl Neighbours {
    pub fn new(points: impl IntoIterator<Item = Vec3>) -> Self {
        let keys: Vec<[f32; 3]> = points.into_iter().map(|point| key(&point)).collect();
        Self { tree: if keys.is_empty() { None } else { ImmutableKdTree::new_from_slice(&keys).ok() } }
    }

    /// The indices of up to `count` points within `radius`, nearest first.
    pub fn nearest(&self, point: &Vec3, count: usize, radius: f64) -> impl Iterator<Item = usize> + use<> {
        let found = self.tree.as_ref().zip(NonZero::new(count)).map(|(tree, count)| {
            tree.query(&key(point)).nearest_n::<SquaredEuclidean<f32>>(count).within((radius * radius) as f32).execute()
        });
        found.into_iter().flatten().map(|neighbour| neighbour.item as usize)
    }

    /// The distance to the nearest point; infinite when there is none.
    pub fn distance(&self, point: &Vec3) -> f64 {
        self.tree.as_ref().map_or(f64::INFINITY, |tree| {
            f64::from(tree.query(&key(point)).nearest_one::<SquaredEuclidean<f32>>().execute().distance).sqrt()
        })
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

    use super::*;

    #[test]
    fn agrees_with_brute_force_on_flat_quantised_and_repeated_points() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(2);
        let mut points: Vec<Vec3> =
            (0..3000).map(|_| Vec3::new(rng.random_range(0..40) as f64, rng.random_range(0..9) as f64, 0.0)).collect();
        points.extend([Vec3::new(3.0, 3.0, 0.0); 500]);
        let tree = Neighbours::new(points.iter().copied());
        for _ in 0..200 {
            let query = Vec3::new(rng.random_range(-3.0..43.0), rng.random_range(-3.0..12.0), 0.0);
            let mut expected: Vec<f64> = points.iter().map(|p| (p - query).norm()).collect();
            expected.sort_by(f64::total_cmp);
            assert!((tree.distance(&query) - expected[0]).abs() < 1e-4);
            expected.retain(|distance| *distance <= 2.0);
            let found: Vec<f64> = tree.nearest(&query, 12, 2.0).map(|i| (points[i] - query).norm()).collect();
            assert_eq!(found.len(), expected.len().min(12));
            assert!(found.iter().zip(&expected).all(|(a, b)| (a - b).abs() < 1e-4));
        }
    }

    #[test]
    fn an_empty_tree_finds_nothing() {
        assert_eq!(Neighbours::new([]).nearest(&Vec3::zeros(), 3, 1e3).count(), 0);
    }
}
