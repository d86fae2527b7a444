//! One turn of a spinning radar, after the row filter, and DRO's Doppler term on it.

use std::ops::Range;

use nalgebra::{Matrix2, Vector2};

pub type Vec2 = Vector2<f64>;

/// Neighbouring rows share a beam, so their errors are taken as one in groups of this many.
pub const ROWS_A_GROUP: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Chirp {
    Up,
    Down,
}

#[derive(Clone, Debug)]
pub struct SweepRow {
    /// Since the scan's stamp, which is the middle of the sweep.
    pub time_s: f64,
    /// Anticlockwise from the radar's x axis, seen from above.
    pub azimuth: f64,
    pub chirp: Chirp,
    /// Its part of the sweep's `ranges` and `intensities`.
    pub cells: Range<usize>,
}

#[derive(Clone, Debug)]
pub struct Sweep {
    pub duration_s: f64,
    /// Between rows, rad.
    pub azimuth_step: f64,
    /// The depth of a cell, m.
    pub cell_m: f64,
    /// On an up-chirp, measured range = range + beta × range rate.
    pub doppler_beta: f64,
    pub rows: Vec<SweepRow>,
    /// Only the cells that the filter left, row by row: measured range, and intensity from 0 to 1.
    pub ranges: Vec<f32>,
    pub intensities: Vec<f32>,
    /// Where chirps alternate.
    pub chirp_match: Option<ChirpMatch>,
}

/// For each row, Σ (up-chirp × down-chirp)³ over its range bins, tabulated by the row's closing speed.
#[derive(Clone, Debug)]
pub struct ChirpMatch {
    /// m/s between columns; the middle column is at rest.
    pub step: f64,
    pub columns: usize,
    pub values: Vec<f32>,
}

/// The Doppler term at one velocity of the radar.
#[derive(Clone, Debug, Default)]
pub struct ChirpTerm {
    pub value: f64,
    pub gradient: Vec2,
    /// The negative Hessian, smoothed over a column to each side.
    pub curvature: Matrix2<f64>,
    /// Σ g gᵀ over groups of rows: the covariance of the gradient.
    pub scatter: Matrix2<f64>,
}

/// The local map as a picture, for looking at.
#[derive(Clone, Debug)]
pub struct LocalMapImage {
    /// Of the corner with the least x and y, in the odom frame.
    pub origin_odom: Vec2,
    pub cell_m: f64,
    /// Cells a side.
    pub size: usize,
    /// Rows of rising y, from 0 to 255.
    pub intensities: Vec<u8>,
}

impl SweepRow {
    pub fn direction(&self) -> Vec2 {
        Vec2::new(self.azimuth.cos(), self.azimuth.sin())
    }
}

impl Sweep {
    /// What turns a row's measured ranges into true ones, per m/s at which the radar closes on its targets.
    pub fn range_shift_s(&self, row: &SweepRow) -> f64 {
        match row.chirp {
            Chirp::Up => self.doppler_beta,
            Chirp::Down => -self.doppler_beta,
        }
    }

    /// The strongest cell of each row that has any: the row's index, the range and the intensity.
    pub fn peaks(&self) -> impl Iterator<Item = (usize, f64, f64)> {
        self.rows.iter().enumerate().filter_map(|(index, row)| {
            let cell = row.cells.clone().max_by(|a, b| self.intensities[*a].total_cmp(&self.intensities[*b]))?;
            Some((index, self.ranges[cell].into(), self.intensities[cell].into()))
        })
    }

    pub fn chirp_term(&self, velocity_radar: &Vec2) -> Option<ChirpTerm> {
        let (table, mut term) = (self.chirp_match.as_ref()?, ChirpTerm::default());
        for (first, group) in (0..).step_by(ROWS_A_GROUP).zip(self.rows.chunks(ROWS_A_GROUP)) {
            let mut gradient = Vec2::zeros();
            for (index, row) in (first..).zip(group) {
                let (direction, step) = (row.direction(), table.step.abs());
                let at = |change: f64| table.at(index, direction.dot(velocity_radar) + change);
                let (value, slope) = at(0.0);
                term.value += value;
                gradient += direction * slope;
                term.curvature.ger((at(-step).1 - at(step).1) / (2.0 * step), &direction, &direction, 1.0);
            }
            term.gradient += gradient;
            term.scatter.ger(1.0, &gradient, &gradient, 1.0);
        }
        Some(term)
    }
}

impl ChirpMatch {
    /// The value and its slope by closing speed, from a cubic B-spline; zero beyond the table.
    pub fn at(&self, row: usize, closing_speed: f64) -> (f64, f64) {
        let column = closing_speed / self.step + (self.columns / 2) as f64;
        if !(1.0..self.columns as f64 - 2.0).contains(&column) {
            return (0.0, 0.0);
        }
        let (first, u) = (row * self.columns + column as usize - 1, column.fract());
        let [a, b, c, d] = std::array::from_fn(|k| f64::from(self.values[first + k]));
        let (linear, square, cube) = ((c - a) / 2.0, (a + c) / 2.0 - b, (d - a) / 6.0 + (b - c) / 2.0);
        let value = (a + 4.0 * b + c) / 6.0 + u * (linear + u * (square + u * cube));
        (value, (linear + u * (2.0 * square + 3.0 * u * cube)) / self.step)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::assert_jacobian;

    #[test]
    fn the_doppler_gradient_matches_finite_differences() {
        let row = |k: i32| SweepRow { time_s: 0.0, azimuth: 0.7 * f64::from(k), chirp: Chirp::Up, cells: 0..0 };
        let values = (0..9 * 41).map(|k| (0.37 * k as f32).sin()).collect();
        let sweep = Sweep {
            duration_s: 0.25,
            azimuth_step: 0.7,
            cell_m: 0.1,
            doppler_beta: 0.05,
            rows: (0..9).map(row).collect(),
            ranges: Vec::new(),
            intensities: Vec::new(),
            chirp_match: Some(ChirpMatch { step: 0.44, columns: 41, values }),
        };
        let term = |step: &Vec2| sweep.chirp_term(&(Vec2::new(5.0, -1.3) + step)).unwrap();
        assert_jacobian(&term(&Vec2::zeros()).gradient.transpose(), |step| [term(step).value].into());
    }
}
