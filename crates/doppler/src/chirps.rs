//! A spinning radar's velocity from its up- and down-chirps alone: a grid search on DRO's Doppler term, then Newton.

use fogline_core::Stamp;
use fogline_core::doppler::VelocityFit;
use fogline_core::kalman::Evidence;
use fogline_core::sweep::{ChirpMatch, Sweep, Vec2};
use nalgebra::Matrix2;

/// Half the side of the grid in m/s, and its step: about the last velocity, and for a search from nothing.
const NEAR: (f64, f64) = (3.0, 0.5);
const WIDE: (f64, f64) = (36.0, 1.0);
/// What no number of rows averages away, m/s: mostly that the speed changes through the sweep.
const SHARED_NOISE: f64 = 0.04;

#[derive(Default)]
pub(crate) struct ChirpSolver {
    last: Option<(Stamp, Vec2)>,
    /// Sweeps since the last wide search, which now and then makes sure that traffic has not led the near one astray.
    since_wide: u32,
}

impl ChirpSolver {
    pub fn solve(&mut self, stamp: Stamp, sweep: &Sweep) -> Option<VelocityFit> {
        let table = sweep.chirp_match.as_ref()?;
        let recent = self.last.take().filter(|(then, _)| stamp.seconds_since(*then) < 0.6 && self.since_wide < 20);
        self.since_wide = if recent.is_some() { self.since_wide + 1 } else { 0 };
        let centre = recent.map_or_else(|| best_on_grid(sweep, table, &Vec2::zeros(), WIDE), |(_, velocity)| velocity);
        let mut velocity = best_on_grid(sweep, table, &centre, NEAR);
        let mut term = sweep.chirp_term(&velocity)?;
        for _ in 0..10 {
            let step = term.curvature.cholesky()?.solve(&term.gradient);
            velocity += step.cap_magnitude(0.3) * 0.8;
            term = sweep.chirp_term(&velocity)?;
        }
        // The sandwich estimate H⁻¹ B H⁻¹ needs no scale for the term.
        let softness = term.curvature.cholesky()?.inverse();
        let covariance = softness * term.scatter * softness + Matrix2::identity() * SHARED_NOISE.powi(2);
        let evidence = Evidence { information: covariance.try_inverse()?.fixed_resize(0.0), ..Evidence::none() };
        self.last = Some((stamp, velocity));
        Some(VelocityFit { velocity_radar: velocity.push(0.0), evidence, inliers: sweep.rows.len() })
    }
}

fn best_on_grid(sweep: &Sweep, table: &ChirpMatch, centre: &Vec2, (reach, step): (f64, f64)) -> Vec2 {
    let directions: Vec<Vec2> = sweep.rows.iter().map(|row| row.direction() / table.step).collect();
    let middle = (table.columns / 2) as f64 + 0.5;
    let score = |velocity: &Vec2| {
        let rows = table.values.chunks_exact(table.columns).zip(&directions);
        rows.filter_map(|(values, direction)| values.get((direction.dot(velocity) + middle) as usize)).sum::<f32>()
    };
    let count = (reach / step) as i32;
    let grid =
        (-count..=count).flat_map(|x| (-count..=count).map(move |y| centre + Vec2::new(x.into(), y.into()) * step));
    grid.map(|velocity| (score(&velocity), velocity))
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map_or(*centre, |(_, best)| best)
}
