//! Whether the driver has taken the vehicle's motion out of the Doppler: it says that all stands, yet the points move by.

use fogline_core::Vec3;
use fogline_core::numeric::{quantile, thinned};
use rustc_hash::FxHashMap;

use crate::Echoes;

/// Doppler says "standing" below this typical range rate, in m/s, and must say so in this share of the scans.
const STANDING: (f64, f64) = (0.25, 0.85);
const SCANS_TRIED: usize = 24;
const POINTS: (usize, usize) = (80, 250);
const LAG_S: f64 = 0.4;
const MAX_SPEED: f64 = 35.0;

/// The speed by the points' places, in m/s, if it is so.
pub fn speed_that_doppler_hides(scans: &[Echoes]) -> Option<f64> {
    let standing = scans.iter().filter(|scan| scan.typical_rate() < STANDING.0).count();
    if (standing as f64) < STANDING.1 * scans.len() as f64 {
        return None;
    }
    let tried = thinned(scans, SCANS_TRIED).filter(|scan| scan.typical_rate() < STANDING.0);
    let speeds: Vec<f64> = tried.filter_map(|scan| speed(scan, scan.later(scans, LAG_S)?)).collect();
    (speeds.len() * 5 >= SCANS_TRIED).then(|| quantile(speeds, 0.5))
}

/// Every pair of points votes for a shift. `None` unless one that Doppler should show wins clearly over none.
fn speed(scan: &Echoes, (later, dt): (&Echoes, f64)) -> Option<f64> {
    let cell_m = (quantile(scan.rays.iter().map(|ray| ray.range), 0.5) / 40.0).clamp(0.1, 0.6);
    let mut votes = FxHashMap::<[i32; 2], usize>::default();
    for ray in thinned(&scan.rays, POINTS.0) {
        let shifts =
            thinned(&later.rays, POINTS.1).map(|other| (ray.bearing * ray.range - other.bearing * other.range).xy());
        for shift in shifts.filter(|shift| shift.norm() < MAX_SPEED * dt) {
            *votes.entry(shift.map(|metres| (metres / cell_m).round() as i32).into()).or_default() += 1;
        }
    }
    let ([x, y], most) = votes.iter().max_by_key(|(cell, count)| (**count, **cell))?;
    let for_none =
        votes.iter().filter(|([x, y], _)| x.abs().max(y.abs()) <= 1).map(|(_, count)| *count).max().unwrap_or(0);
    let velocity = Vec3::new((*x).into(), (*y).into(), 0.0) * cell_m / dt;
    let due = quantile(scan.rays.iter().map(|ray| ray.bearing.dot(&velocity).abs()), 0.5);
    (*most >= 8 && *most * 2 > for_none * 3 && due > (2.0 * STANDING.0).max(0.4 * velocity.norm()))
        .then(|| velocity.norm())
}
