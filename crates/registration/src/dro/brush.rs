//! Draws a sweep's rows into the blended map.

use std::ops::Range;

use fogline_core::lie::left_of;
use fogline_core::sweep::{Sweep, Vec2};

use super::map::BlendedMap;

/// Some of the map's lines.
pub(super) struct Band<'a> {
    pub first_line: usize,
    pub lines: usize,
    pub cells: &'a mut [f32],
}

pub(super) struct Brush<'a> {
    sweep: &'a Sweep,
    cell_m: f64,
    mask: usize,
    pub stride: usize,
    /// Cells between two rows for each metre of range, and the weight of a sweep's cell for each of those.
    arc_per_m: f32,
    depth: f32,
}

impl<'a> Brush<'a> {
    pub fn new(map: &BlendedMap, sweep: &'a Sweep, weight: f64) -> Self {
        let (cell_m, mask, stride) = (map.cell_m, map.side - 1, map.stride());
        let (arc_per_m, depth) = ((sweep.azimuth_step / cell_m) as f32, (weight * sweep.cell_m / cell_m) as f32);
        Self { sweep, cell_m, mask, stride, arc_per_m, depth }
    }

    /// Spreads each cell over the arc to the rows beside it, as interpolating the polar image would.
    pub fn draw_row(&self, band: &mut Band, cells: Range<usize>, origin: [f32; 2], direction: &Vec2) {
        let (ranges, intensities) = (&self.sweep.ranges[cells.clone()], &self.sweep.intensities[cells]);
        let (along, across) = ((direction / self.cell_m).cast::<f32>(), left_of(direction).cast::<f32>());
        let Some(furthest) = ranges.last() else { return };
        let half_m = 0.5 * furthest;
        if !self.touches(band, origin[1] + along.y * half_m, along.y.abs() * half_m + furthest * self.arc_per_m) {
            return;
        }
        for (range, intensity) in ranges.iter().zip(intensities) {
            let (x, y, arc) = (origin[0] + along.x * range, origin[1] + along.y * range, range * self.arc_per_m);
            if self.touches(band, y, arc) {
                let steps = arc as i32 + 1;
                let (spacing, fall) = (arc / steps as f32, (steps as f32).recip());
                let mass = intensity * self.depth * spacing;
                for k in (1 - steps..steps).map(|k| k as f32) {
                    self.dab(
                        band,
                        x + across.x * spacing * k,
                        y + across.y * spacing * k,
                        mass * (1.0 - k.abs() * fall),
                    );
                }
            }
        }
    }

    /// Whether a dab within `reach` of the line `y` may fall on the band.
    fn touches(&self, band: &Band, y: f32, reach: f32) -> bool {
        let (highest, span) = ((y + reach) as i32 as usize, 2 * (reach as u16 as usize) + 6);
        highest.wrapping_add(2).wrapping_sub(band.first_line) & self.mask < band.lines + span
    }

    /// Shares a mass among the four cells around a place.
    #[inline(always)]
    fn dab(&self, band: &mut Band, x: f32, y: f32, mass: f32) {
        let (column, line) = (x as i32, y as i32);
        let (right, upper) = (x - column as f32, mass * (y - line as f32));
        let (column, line) = (column as usize, (line as usize).wrapping_sub(band.first_line));
        for (line, mass) in [(line & self.mask, mass - upper), (line.wrapping_add(1) & self.mask, upper)] {
            if line < band.lines {
                band.cells[line * self.stride + (column & self.mask)] += mass * (1.0 - right);
                band.cells[line * self.stride + (column.wrapping_add(1) & self.mask)] += mass * right;
            }
        }
    }
}
