//! Whether the Doppler is the forward speed divided by the azimuth's cosine, as one ARS408 driver has it.

use fogline_core::numeric::{quantile, thinned};

use crate::Echoes;

/// The sectors to the left, ahead and to the right, by the bearing's y.
const SECTORS: [(f64, f64); 3] = [(0.4, 0.95), (-0.15, 0.15), (-0.95, -0.4)];
const SCANS_TRIED: usize = 100;
const MIN_SPEED: f64 = 1.0;

/// Doppler times cosine is then the same in all three sectors. For a true range rate it falls by a sixth or more.
pub fn is_over_cosine(scans: &[Echoes]) -> bool {
    let is_even = |scan: &Echoes| {
        let [left, ahead, right] = SECTORS.map(|(low, high)| {
            let rays = scan.rays.iter().filter(|ray| ray.bearing.x > 0.0 && (low..high).contains(&ray.bearing.y));
            let products: Vec<f64> = rays.map(|ray| ray.range_rate * ray.bearing.x).collect();
            (products.len() >= 2).then(|| quantile(products, 0.5))
        });
        let ahead = ahead.filter(|speed| speed.abs() > MIN_SPEED)?;
        Some([left?, right?].iter().all(|side| (side / ahead - 1.0).abs() < 0.06))
    };
    let verdicts: Vec<bool> = thinned(scans, SCANS_TRIED).filter_map(is_even).collect();
    verdicts.len() >= 10 && verdicts.iter().filter(|is_even| **is_even).count() * 2 > verdicts.len()
}
