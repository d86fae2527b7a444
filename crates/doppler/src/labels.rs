//! Static, moving or ghost. A real mover shows as several points with a like range rate, now or a scan ago.

use fogline_core::doppler::{RadarNoise, Ray};
use fogline_core::messages::{Label, Scan};
use fogline_core::neighbours::Neighbours;
use fogline_core::numeric::thinned;
use fogline_core::{Mat3, Stamp, Vec3};

/// Points of one mover lie this close: metres, plus a share of the range.
const RADIUS: (f64, f64) = (1.5, 0.03);
const LIKE_RATE: f64 = 0.5;
/// Older scans say nothing of where a mover is now.
const MEMORY_S: f64 = 0.3;
/// From one scan. Any number in one place would make the search quadratic.
const MAX_WITNESSES: usize = 4096;

#[derive(Default)]
pub(crate) struct Labeller {
    /// The rays of the previous scan that were not static.
    previous: Vec<Ray>,
    previous_stamp: Stamp,
}

impl Labeller {
    pub fn label(&mut self, scan: &Scan, rays: &[Ray], noise: &RadarNoise, velocity: (&Vec3, &Mat3)) -> Vec<Label> {
        let mut labels = vec![Label::Static; rays.len()];
        let others: Vec<usize> =
            (0..rays.len()).filter(|i| !noise.is_static(&rays[*i], velocity.0, velocity.1)).collect();
        let current: Vec<Ray> = others.iter().map(|i| rays[*i]).collect();

        let dt = scan.stamp.seconds_since(self.previous_stamp);
        let remembered = thinned(&self.previous, MAX_WITNESSES).filter(|_| dt < MEMORY_S);
        let advanced = remembered.map(|ray| Ray { range: ray.range + ray.range_rate * dt, ..*ray });
        let step = current.len().div_ceil(MAX_WITNESSES).max(1);
        let witnesses: Vec<Ray> = current.iter().step_by(step).copied().chain(advanced).collect();
        let grid = Neighbours::new(witnesses.iter().map(|ray| ray.bearing * ray.range));
        for (own, (index, ray)) in others.iter().zip(&current).enumerate() {
            let mut near = grid.nearest(&(ray.bearing * ray.range), 6, RADIUS.0 + RADIUS.1 * ray.range);
            let itself = own.is_multiple_of(step).then_some(own / step);
            let has_witness =
                near.any(|i| Some(i) != itself && (witnesses[i].range_rate - ray.range_rate).abs() < LIKE_RATE);
            labels[*index] = if has_witness { Label::Moving } else { Label::Ghost };
        }
        (self.previous, self.previous_stamp) = (current, scan.stamp);
        labels
    }
}
