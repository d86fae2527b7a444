//! A sweep as a Cartesian picture, and the way back from a place in it to an echo with its time.

use std::f64::consts::TAU;

use fogline_core::lie::left_of;
use fogline_core::sweep::{Chirp, Sweep, Vec2};
use nalgebra::{Isometry2, Point2};

use super::Shape;
use super::estimator::Echo;

/// Weaker pixels count as empty, and so do all but this share of a picture's.
const LEAST_LIT: f32 = 0.25;
const MOST_LIT_SHARE: f64 = 0.12;
/// A cell needs this share of lit pixels to give a key point.
const LEAST_CELL_SHARE: f64 = 0.05;
const MOST_KEY_POINTS: usize = 400;
const TIME_BINS: usize = 720;

pub struct Picture {
    pub side: usize,
    pub pixel_m: f64,
    /// The picture's frame has its origin at the first pixel, and x along the rows.
    pub radar_from_picture: Isometry2<f64>,
    pub values: Vec<f32>,
    /// The indices of the pixels that are not empty.
    pub lit: Vec<usize>,
    /// For each cell that gives a key point, its pixels as indices into `lit`.
    pub cells: Vec<Vec<usize>>,
    /// The part of the Doppler shift that is still in the picture, as a beta in seconds.
    pub doppler_beta: f64,
    times_s: Vec<f64>,
}

impl Picture {
    /// `side` pixels about a centre. Alternating chirps would draw a wall as a zigzag, so their shift is taken out
    /// here, by the velocity that they reveal.
    pub(super) fn new(
        sweep: &Sweep,
        velocity: &Vec2,
        shape: &Shape,
        radar_from_centre: Isometry2<f64>,
        side: usize,
    ) -> Self {
        let half_m = 0.5 * (side - 1) as f64 * shape.pixel_m;
        let alternates = sweep.rows.windows(2).any(|pair| pair[0].chirp != pair[1].chirp);
        let is_down = sweep.rows.first().is_some_and(|row| row.chirp == Chirp::Down);
        let mut picture = Self {
            side,
            pixel_m: shape.pixel_m,
            radar_from_picture: radar_from_centre * Isometry2::translation(-half_m, -half_m),
            values: vec![0.0; side * side],
            lit: Vec::new(),
            cells: Vec::new(),
            doppler_beta: if alternates { 0.0 } else { sweep.doppler_beta * if is_down { -1.0 } else { 1.0 } },
            times_s: times_by_azimuth(sweep),
        };
        picture.draw(sweep, &if alternates { *velocity } else { Vec2::zeros() });
        picture.mask(shape.cell);
        picture
    }

    /// Each pixel gets the root of the mean intensity over its area.
    fn draw(&mut self, sweep: &Sweep, velocity: &Vec2) {
        let (side, origin) = (self.side, self.pixel(&Vec2::zeros()));
        for row in &sweep.rows {
            let shift_m = sweep.range_shift_s(row) * row.direction().dot(velocity);
            let along = self.pixel(&row.direction()) - origin;
            for cell in row.cells.clone() {
                let ray = along * (f64::from(sweep.ranges[cell]) + shift_m);
                let arc = left_of(&ray) * sweep.azimuth_step.abs();
                let (length, depth) = (arc.norm(), sweep.cell_m / self.pixel_m);
                let steps = (1.5 * length).ceil().clamp(1.0, 32.0);
                let mass = f64::from(sweep.intensities[cell]) * length * depth / steps;
                for step in 0..steps as usize {
                    let at = origin + ray + arc * ((step as f64 + 0.5) / steps - 0.5);
                    if at.iter().all(|own| (0.0..(side - 1) as f64).contains(own)) {
                        let (first, [u, v]) = (at.y as usize * side + at.x as usize, [at.x.fract(), at.y.fract()]);
                        for (offset, share) in
                            [(0, (1.0 - u) * (1.0 - v)), (1, u * (1.0 - v)), (side, (1.0 - u) * v), (side + 1, u * v)]
                        {
                            self.values[first + offset] += (mass * share) as f32;
                        }
                    }
                }
            }
        }
        self.values.iter_mut().for_each(|value| *value = value.sqrt());
    }

    fn mask(&mut self, cell: usize) {
        let (side, values) = (self.side, &self.values);
        self.lit = (0..values.len()).filter(|pixel| values[*pixel] > LEAST_LIT).collect();
        self.lit.sort_by(|a, b| values[*b].total_cmp(&values[*a]));
        self.lit.truncate((MOST_LIT_SHARE * values.len() as f64) as usize);
        self.lit.sort_unstable();
        self.cells = vec![Vec::new(); (side / cell).pow(2)];
        for (index, pixel) in self.lit.iter().enumerate() {
            self.cells[pixel / side / cell * (side / cell) + pixel % side / cell].push(index);
        }
        self.cells.retain(|own| own.len() as f64 >= LEAST_CELL_SHARE * (cell * cell) as f64);
        let peak = |own: &[usize]| own.iter().map(|index| values[self.lit[*index]].to_bits()).max();
        self.cells.sort_by_cached_key(|own| std::cmp::Reverse(peak(own)));
        self.cells.truncate(MOST_KEY_POINTS);
    }

    pub fn lit_places(&self) -> impl Iterator<Item = Vec2> {
        self.lit.iter().map(|pixel| Vec2::new((pixel % self.side) as f64, (pixel / self.side) as f64))
    }

    pub fn pixel(&self, place_radar: &Vec2) -> Vec2 {
        self.radar_from_picture.inverse_transform_point(&Point2::from(*place_radar)).coords / self.pixel_m
    }

    pub fn echo(&self, pixel: &Vec2) -> Echo {
        let place_radar = (self.radar_from_picture * Point2::from(pixel * self.pixel_m)).coords;
        let bin = (place_radar.y.atan2(place_radar.x).rem_euclid(TAU) / TAU * TIME_BINS as f64) as usize;
        Echo { place_radar, time_s: self.times_s[bin.min(TIME_BINS - 1)], doppler_beta: self.doppler_beta }
    }
}

/// The time of the row that is nearest to each direction.
fn times_by_azimuth(sweep: &Sweep) -> Vec<f64> {
    let time_s = |bin: usize| {
        let azimuth = (bin as f64 + 0.5) / TIME_BINS as f64 * TAU;
        let gap = |own: f64| ((own - azimuth) / TAU - ((own - azimuth) / TAU).round()).abs();
        let rows = sweep.rows.iter().map(|row| (gap(row.azimuth), row.time_s));
        rows.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(0.0, |(_, time_s)| time_s)
    };
    (0..TIME_BINS).map(time_s).collect()
}
