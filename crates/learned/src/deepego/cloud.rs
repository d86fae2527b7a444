//! A scan as DeepEgo+ sees it, and the plain fits whose residuals are the network's clues.
//!
//! A motion is (v, ω ℓ) with the lever ℓ, so that both parts are in m/s. A radar at (x, y) then moves at
//! u = (v − ω y, ω x) along the base's axes, and a fixed target on the bearing b has the range rate −b·u.

use std::collections::BTreeMap;

use fogline_core::Stamp;
use fogline_core::messages::Scan;
use fogline_core::numeric::{quantile, thinned};

use super::{Mat2, Vec2};

pub const LEVER_M: f64 = 5.0;
/// A denser scan is sampled evenly.
const MAX_POINTS: usize = 256;
/// The points in a cell of this size share one vote, as a lorry gives many points from little space.
const CELL_M: f64 = 4.0;
const HYPOTHESES: usize = 48;
/// Range rates agree within this, m/s.
const AGREEMENT: f64 = 0.3;
/// No vehicle turns faster, rad/s.
const MAX_YAW_RATE: f64 = 1.2;

pub struct Point {
    /// The level part of the unit bearing, along the base's axes.
    pub bearing: Vec2,
    pub range_rate: f64,
    pub range: f64,
    /// Above the scan's median, as radars differ in their zero.
    pub rcs_db: f64,
    pub vote: f64,
}

impl Point {
    pub fn residual(&self, velocity: &Vec2) -> f64 {
        self.range_rate + self.bearing.dot(velocity)
    }
}

#[derive(Clone, Copy)]
pub struct Mount {
    pub radar: usize,
    pub position: Vec2,
    pub facing: Vec2,
}

impl Mount {
    pub fn velocity_from_motion(&self) -> Mat2 {
        Mat2::new(1.0, -self.position.y / LEVER_M, 0.0, self.position.x / LEVER_M)
    }

    /// In place of the paper's radar number, which would tie the weights to one vehicle.
    pub fn code(&self) -> [f64; 4] {
        [(self.position.x / 3.0).asinh(), self.position.y.asinh(), self.facing.x, self.facing.y]
    }
}

pub struct Cloud {
    pub stamp: Stamp,
    pub mount: Mount,
    pub points: Vec<Point>,
    /// The radar's velocity that has the most votes.
    pub elected: Vec2,
}

impl Cloud {
    pub fn of(scan: &Scan) -> Self {
        let (rotation, sampled) = (scan.base_from_radar.rotation, thinned(&scan.points, MAX_POINTS));
        let facing = (rotation * fogline_core::Vec3::x()).xy();
        let mount = Mount { radar: scan.radar, position: scan.base_from_radar.translation.vector.xy(), facing };
        let usual_db = quantile(sampled.clone().map(|point| point.rcs_db), 0.5);
        let cell = |position: fogline_core::Vec3| [position.x, position.y].map(|value| (value / CELL_M).round() as i32);
        let mut counts = BTreeMap::<[i32; 2], f64>::new();
        sampled.clone().for_each(|point| *counts.entry(cell(point.position_radar)).or_default() += 1.0);
        let points = sampled.map(|point| Point {
            bearing: (rotation * point.position_radar.normalize()).xy(),
            range_rate: point.range_rate,
            range: point.position_radar.norm(),
            rcs_db: point.rcs_db - usual_db,
            vote: counts[&cell(point.position_radar)].recip(),
        });
        let mut cloud = Self { stamp: scan.stamp, mount, points: points.collect(), elected: Vec2::zeros() };
        cloud.elected = cloud.elect();
        cloud
    }

    /// The share of the votes that a velocity gets.
    pub fn support(&self, velocity: &Vec2) -> f64 {
        let vote = |point: &Point| point.vote * (1.0 - (point.residual(velocity) / AGREEMENT).powi(2)).max(0.0);
        self.points.iter().map(vote).sum::<f64>() / (1.0 + self.points.iter().map(|point| point.vote).sum::<f64>())
    }

    /// The nearest velocity that the points agree on: Geman-McClure with a narrowing kernel.
    pub fn refined(&self, start: &Vec2) -> Vec2 {
        [2.0, 1.0, 0.6, 0.6].into_iter().fold(*start, |velocity, width| {
            let (mut normal, mut pull) = (Mat2::identity() * 0.05, Vec2::zeros());
            for point in &self.points {
                let residual = point.residual(&velocity);
                let weight = point.vote / (1.0 + (residual / (width * AGREEMENT)).powi(2)).powi(2);
                normal += point.bearing * point.bearing.transpose() * weight;
                pull -= point.bearing * (weight * residual);
            }
            velocity + normal.try_inverse().unwrap_or_default() * pull
        })
    }

    /// Tries pairs of points, drawn by their votes along a sequence of low discrepancy.
    fn elect(&self) -> Vec2 {
        let below: Vec<f64> =
            self.points.iter().scan(0.0, |sum, point| Some(std::mem::replace(sum, *sum + point.vote))).collect();
        let all_votes: f64 = self.points.iter().map(|point| point.vote).sum();
        let draw = |turns: f64| {
            self.points.get(below.partition_point(|own| *own <= turns.fract() * all_votes).checked_sub(1)?)
        };
        let hypothesis = |index: usize| {
            let (a, b) = (draw(index as f64 * 0.754_877_67)?, draw(index as f64 * 0.569_840_29)?);
            let bearings = Mat2::from_rows(&[a.bearing.transpose(), b.bearing.transpose()]);
            let velocity = bearings.try_inverse()? * -Vec2::new(a.range_rate, b.range_rate);
            let is_possible =
                velocity.x.abs() < 100.0 && velocity.y.abs() < 1.0 + MAX_YAW_RATE * self.mount.position.x.abs();
            is_possible.then(|| (self.support(&velocity), velocity))
        };
        let best = (1..=HYPOTHESES).filter_map(hypothesis).max_by(|a, b| a.0.total_cmp(&b.0));
        self.refined(&best.map_or_else(Vec2::zeros, |(_, velocity)| velocity))
    }
}
