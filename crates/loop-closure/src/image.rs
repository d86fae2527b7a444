//! A square picture of a local map from above, centred on its keyframe.

use nalgebra::Vector2;

pub(crate) type Point = Vector2<f32>;

/// A dot is drawn over this many pixels each way, which is enough for a σ of up to 1.3 pixels.
const DOT_SIDE: usize = 8;

/// A cell of a local map, upright: where it is from above, its height, and its strength.
#[derive(Clone, Copy)]
pub(crate) struct Dot {
    pub place: Point,
    pub height: f32,
    pub strength: f32,
}

#[derive(Clone)]
pub(crate) struct Image {
    pub pixel_m: f32,
    pub side: usize,
    /// Rows of rising y.
    pub pixels: Vec<f32>,
}

impl Image {
    /// Each dot becomes a Gaussian of `sigma` pixels, as high as the dot is strong.
    pub fn of(dots: &[Dot], reach_m: f32, pixel_m: f32, sigma: f32) -> Self {
        let side = 2 * ((reach_m / pixel_m) as usize + DOT_SIDE);
        let mut image = Self { pixel_m, side, pixels: vec![0.0; side * side] };
        // The profile of a dot, by where in its pixel it lies.
        const PHASES: usize = 32;
        let profiles: [[f32; DOT_SIDE]; PHASES] = std::array::from_fn(|phase| {
            let centre = (DOT_SIDE / 2 - 1) as f32 + (phase as f32 + 0.5) / PHASES as f32;
            std::array::from_fn(|k| (-0.5 * ((k as f32 - centre) / sigma).powi(2)).exp())
        });
        for dot in dots {
            let corner = image.in_pixels(&dot.place).add_scalar(1.0 - (DOT_SIDE / 2) as f32);
            if corner.min() < 0.0 || corner.max() >= (side - DOT_SIDE) as f32 {
                continue;
            }
            let [across, up] = [corner.x, corner.y].map(|at| &profiles[(at * PHASES as f32) as usize % PHASES]);
            for (row, height) in (corner.y as usize..).zip(up) {
                let pixels = &mut image.pixels[row * side + corner.x as usize..][..DOT_SIDE];
                pixels.iter_mut().zip(across).for_each(|(pixel, value)| *pixel += value * height * dot.strength);
            }
        }
        image
    }

    fn in_pixels(&self, place: &Point) -> Point {
        (place / self.pixel_m).add_scalar((self.side / 2) as f32)
    }

    pub fn in_metres(&self, column: f32, row: f32) -> Point {
        Point::new(column, row).add_scalar(-((self.side / 2) as f32)) * self.pixel_m
    }

    /// The bilinear interpolation and its gradient, per metre; zero outside.
    #[inline(always)]
    pub fn sample(&self, place: &Point) -> (f32, Point) {
        let at = self.in_pixels(place);
        let inside = 0.0..(self.side - 1) as f32;
        if !inside.contains(&at.x) || !inside.contains(&at.y) {
            return (0.0, Point::zeros());
        }
        let (column, row) = (at.x as i32, at.y as i32);
        let (right, up, first) = (at.x - column as f32, at.y - row as f32, row as usize * self.side + column as usize);
        let [a, b, c, d] = [0, 1, self.side, self.side + 1].map(|offset| self.pixels[first + offset]);
        let (lower, upper) = (a + (b - a) * right, c + (d - c) * right);
        let gradient = Point::new((b - a) + (d - c - b + a) * up, upper - lower) / self.pixel_m;
        (lower + (upper - lower) * up, gradient)
    }

    /// Blurred by a further 1.4 pixels.
    pub fn blurred(&self) -> Self {
        const TAPS: [f32; 7] = [0.03, 0.105, 0.222, 0.286, 0.222, 0.105, 0.03];
        // The border is empty, so rows may run into each other.
        let along = |pixels: &[f32], stride: usize| {
            let (mut sums, length) = (vec![0.0; pixels.len()], pixels.len() - 6 * stride);
            let shifted: [&[f32]; 7] = std::array::from_fn(|k| &pixels[k * stride..][..length]);
            for (index, sum) in sums[3 * stride..][..length].iter_mut().enumerate() {
                *sum = (0..7).map(|k| TAPS[k] * shifted[k][index]).sum();
            }
            sums
        };
        Self { pixels: along(&along(&self.pixels, 1), self.side), ..*self }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_dot_is_drawn_where_it_is() {
        let place = Point::new(3.37, -8.11);
        let image = Image::of(&[Dot { place, height: 0.0, strength: 0.5 }], 10.0, 0.25, 1.2).blurred();
        let at = |index: usize| image.in_metres((index % image.side) as f32, (index / image.side) as f32);
        let moment: Point = image.pixels.iter().enumerate().map(|(index, value)| at(index) * *value).sum();
        assert!((moment / image.pixels.iter().sum::<f32>() - place).norm() < 0.01);
        assert!(image.sample(&place).0 > 0.19 && image.sample(&Point::new(1e9, 0.0)).0 == 0.0);
    }
}
