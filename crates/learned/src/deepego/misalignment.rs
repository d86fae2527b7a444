//! Radars that are mounted askew, and an axle that slips or crabs, as far as the radars' disagreement reveals them.
//!
//! Against a trend, a radar x metres ahead of the axle should see the sideways speed s + δω x, where s is the axle's
//! own and δω the trend's error. Any one radar may be far off, and so may s, so each has a Cauchy distribution.

use std::collections::BTreeMap;

use super::estimate::{Estimate, Trend};
use super::{Mat2, Vec2};

/// The usual error of a sideways speed: m/s, and a share of the speed, which is an angle.
const USUAL_ERROR: (f64, f64) = (0.006, 0.003);
/// The grid over s, and over δω at this many metres ahead, goes so many usual errors each way.
const AHEAD_M: f64 = 3.5;
const GRID: i32 = 14;

struct Radar {
    ahead_m: f64,
    /// Of its velocity, from the trend's.
    residual: Vec2,
    sideways_variance: f64,
}

pub struct Misalignment {
    radars: BTreeMap<usize, Radar>,
    /// The posterior mean of s in m/s and δω in rad/s, and its standard deviation.
    pub mean: Vec2,
    pub sigma: Vec2,
}

fn radars(estimates: &[Estimate], trend: &Trend) -> BTreeMap<usize, Radar> {
    let mut sums = BTreeMap::new();
    for own in estimates {
        let motion = trend.line_at(own.stamp);
        let weight = own.velocity_covariance.try_inverse().unwrap_or_default() * own.agreement(&motion);
        let (_, normal, pull) =
            sums.entry(own.mount.radar).or_insert((own.mount.position.x, Mat2::identity() * 10.0, Vec2::zeros()));
        *normal += weight;
        *pull += weight * (own.velocity - own.mount.velocity_from_motion() * motion);
    }
    let solve = |(radar, (ahead_m, normal, pull)): (usize, (f64, Mat2, Vec2))| {
        let covariance = normal.try_inverse().unwrap_or_default();
        (radar, Radar { ahead_m, residual: covariance * pull, sideways_variance: covariance.m22 })
    };
    sums.into_iter().map(solve).collect()
}

impl Misalignment {
    pub fn of(estimates: &[Estimate], trend: &Trend, speed: f64) -> Self {
        let (radars, usual) = (radars(estimates, trend), USUAL_ERROR.0.hypot(USUAL_ERROR.1 * speed));
        let terms: Vec<[f64; 3]> = radars
            .values()
            .map(|own| [own.ahead_m, own.residual.y, (own.sideways_variance + usual * usual).recip()])
            .chain([[0.0, 0.0, usual.powi(-2)]])
            .collect();
        let (mut total, mut sum, mut squares) = (f64::MIN_POSITIVE, Vec2::zeros(), Vec2::zeros());
        for (column, row) in (-GRID..=GRID).flat_map(|column| (-GRID..=GRID).map(move |row| (column, row))) {
            let at = Vec2::new(f64::from(column), f64::from(row) / AHEAD_M) * usual;
            let misfit = |[ahead_m, seen, weight]: &[f64; 3]| 1.0 + weight * (seen - at.x - at.y * ahead_m).powi(2);
            let density = terms.iter().map(misfit).product::<f64>().recip();
            (total, sum, squares) = (total + density, sum + at * density, squares + at.component_mul(&at) * density);
        }
        let mean = sum / total;
        Self { radars, mean, sigma: (squares / total - mean.component_mul(&mean)).map(|own| own.max(0.0).sqrt()) }
    }

    /// What a radar sees of forward and sideways speed that the vehicle's motion does not explain.
    pub fn offset(&self, radar: usize) -> Vec2 {
        self.radars.get(&radar).map_or_else(Vec2::zeros, |own| own.residual - Vec2::y() * self.mean.y * own.ahead_m)
    }
}
