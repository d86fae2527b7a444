//! Tells a jump of the clock, as when a bag loops, from a few scans with wild stamps.

use fogline_core::Stamp;
use fogline_core::clock::{MAX_LATE_S, MAX_OUTAGE_S};

use crate::order::PendingScan;

/// Time has jumped once only scans on another clock have come for this long, in seconds.
const CONFIRMING_S: f64 = 0.3;
const MAX_STRAYS: usize = 200;

#[derive(Default)]
pub(crate) struct Timeline {
    newest: Option<Stamp>,
    /// The latest scans, all far from `newest`.
    strays: Vec<PendingScan>,
    pub dropped: u64,
    pub jumps: u64,
}

/// Scans to use, and whether they lie before those so far.
#[derive(Default)]
pub(crate) struct Admitted {
    pub scans: Vec<PendingScan>,
    pub went_back: bool,
}

impl Timeline {
    pub fn admit(&mut self, scan: PendingScan) -> Admitted {
        let is_near = |newest: Stamp| (-MAX_LATE_S..=MAX_OUTAGE_S).contains(&scan.stamp.seconds_since(newest));
        let is_stray = !self.newest.is_none_or(is_near);
        let since_first_s = self.strays.first().map_or(0.0, |first| scan.stamp.seconds_since(first.stamp));
        if !is_stray || since_first_s < -MAX_LATE_S || self.strays.len() == MAX_STRAYS {
            self.dropped += self.strays.drain(..).count() as u64;
            if is_stray {
                self.strays.push(scan);
                return Admitted::default();
            }
            self.newest = self.newest.max(Some(scan.stamp));
            return Admitted { scans: vec![scan], went_back: false };
        }
        self.strays.push(scan);
        if since_first_s < CONFIRMING_S { Admitted::default() } else { self.follow_strays() }
    }

    /// The input has ended or paused. Later scans are believed, as a data set may hold only a few, far apart.
    pub fn flush(&mut self) -> Admitted {
        match self.strays.first() {
            Some(first) if Some(first.stamp) > self.newest => self.follow_strays(),
            _ => Admitted::default(),
        }
    }

    fn follow_strays(&mut self) -> Admitted {
        let scans = std::mem::take(&mut self.strays);
        let went_back = scans.iter().any(|scan| Some(scan.stamp) < self.newest);
        (self.newest, self.jumps) = (scans.iter().map(|scan| scan.stamp).max(), self.jumps + 1);
        Admitted { scans, went_back }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn admitted(tenths: &[i64]) -> (Vec<i64>, u64) {
        let mut timeline = Timeline::default();
        let scan = |tenth: &i64| PendingScan {
            topic: String::new(),
            frame: String::new(),
            stamp: Stamp(tenth * 100_000_000),
            points: vec![],
            sweep: None,
        };
        let scans = tenths.iter().flat_map(|tenth| timeline.admit(scan(tenth)).scans);
        (scans.map(|scan| scan.stamp.0 / 100_000_000).collect(), timeline.jumps)
    }

    #[test]
    fn a_wild_stamp_is_dropped_and_a_jump_either_way_loses_nothing() {
        assert_eq!(admitted(&[500, 9000, 501, 0, 502]), (vec![500, 501, 502], 0));
        let jumping = [500, 501, 0, 1, 2, 3, 4, 900, 902, 904, 905];
        assert_eq!(admitted(&jumping), (jumping.to_vec(), 2));
    }
}
