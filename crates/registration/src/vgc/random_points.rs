//! Random-point removal: a point with nothing near it in the radar's last scans is taken for noise.

use std::collections::VecDeque;

use fogline_core::messages::LabelledScan;
use fogline_core::neighbours::Neighbours;
use fogline_core::numeric::thinned;
use fogline_core::{Pose, Vec3, lie};

/// Real scatterers fade for a scan now and then, so more than the last one is remembered.
const REMEMBERED_SCANS: usize = 2;
/// Of each. Any number in one place would make the search quadratic.
const REMEMBERED_POINTS: usize = 8192;
/// With fewer survivors than this share, the view has changed and the test says nothing.
const MIN_SURVIVORS: f64 = 0.25;

#[derive(Default)]
pub(super) struct RandomPointFilter {
    /// Each scan's `radar_from_odom`, and its points in its own frame.
    earlier: VecDeque<(Pose, Neighbours)>,
}

impl RandomPointFilter {
    pub fn keep(&mut self, scan: &LabelledScan, chosen: &[usize], odom_from_radar: &Pose, radius: f64) -> Vec<usize> {
        let position = |i: &usize| scan.scan.points[*i].position_radar;
        let earlier: Vec<_> =
            self.earlier.iter().map(|(from_odom, grid)| (from_odom * odom_from_radar, grid)).collect();
        let was_seen = |point: Vec3| {
            // Angle noise moves far points further.
            let reach = radius + 2.0 * scan.noise.azimuth * point.norm();
            earlier.iter().any(|(then_from_now, grid)| grid.has_any(&lie::apply(then_from_now, &point), reach))
        };
        let kept: Vec<usize> = chosen.iter().copied().filter(|i| was_seen(position(i))).collect();
        self.earlier.truncate(REMEMBERED_SCANS - 1);
        self.earlier
            .push_front((odom_from_radar.inverse(), Neighbours::new(thinned(chosen, REMEMBERED_POINTS).map(position))));
        if (kept.len() as f64) < MIN_SURVIVORS * chosen.len() as f64 { chosen.to_vec() } else { kept }
    }
}
