//! Static, moving or ghost. A real mover shows as several points with a like range rate, now or a scan ago.

use fogline_core::doppler::{RadarNoise, Ray};
use fogline_core::messages::{Label, Scan};
use fogline_core::neighbours::Neighbours;
use fogline_core::{Mat3, Stamp, Vec3};

/// Points of one mover lie this close: metres, plus a share of the range.
const RADIUS: (f64, f64) = (1.5, 0.03);
const LIKE_RATE: f64 = 0.5;
/// Older scans say nothing of where a mover is now.
const MEMORY_S: f64 = 0.3;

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
        let remembered = self.previous.iter().filter(|_| dt < MEMORY_S);
        let advanced = remembered.map(|ray| Ray { range: ray.range + ray.range_rate * dt, ..*ray });
        let witnesses: Vec<Ray> = current.iter().copied().chain(advanced).collect();
        let tree = Neighbours::new(witnesses.iter().map(|ray| ray.bearing * ray.range));
        for (own, (index, ray)) in others.iter().zip(&current).enumerate() {
            let mut near = tree.nearest(&(ray.bearing * ray.range), 6, RADIUS.0 + RADIUS.1 * ray.range);
            let has_witness = near.any(|i| i != own && (witnesses[i].range_rate - ray.range_rate).abs() < LIKE_RATE);
            labels[*index] = if has_witness { Label::Moving } else { Label::Ghost };
        }
        (self.previous, self.previous_stamp) = (current, scan.stamp);
        labels
    }
}
