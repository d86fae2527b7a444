//! Notices a radar that has gone blind: under mud or snow it sees nothing, or only its own cover, which never moves.

use fogline_core::messages::RadarPoint;

/// In metres: the reach of a cover's echoes, and the range of what a radar must have seen for that to be suspect.
const COVER_M: f64 = 1.5;
const OPEN_M: f64 = 10.0;
/// So many blind scans in a row are reported.
const PATIENCE: u32 = 3;

#[derive(Default)]
pub(crate) struct Blockage {
    has_seen_far: bool,
    blind_scans: u32,
}

impl Blockage {
    /// Whether the scan shows anything of the world.
    pub fn admits(&mut self, points: &[RadarPoint]) -> bool {
        let is_any_beyond = |range_m: f64| points.iter().any(|point| point.position_radar.norm() > range_m);
        self.has_seen_far = self.has_seen_far || is_any_beyond(OPEN_M);
        let is_cover = || !is_any_beyond(COVER_M) && points.iter().all(|point| point.range_rate.abs() < 0.2);
        let is_blind = points.is_empty() || (self.has_seen_far && is_cover());
        self.blind_scans = if is_blind { self.blind_scans.saturating_add(1) } else { 0 };
        !is_blind
    }

    pub fn is_blocked(&self) -> bool {
        self.blind_scans >= PATIENCE
    }
}
