//! Merges the radars' streams by stamp, so that the order of arrival does not change the result.

use std::collections::{BTreeMap, VecDeque};

use fogline_core::Stamp;
use fogline_core::messages::RadarPoint;
use fogline_core::sweep::Sweep;

/// How long, on the scans' own clock, to wait for a radar that is late, silent or not yet known.
const MAX_WAIT_S: f64 = 0.5;
/// Bounds the queue when stamps hardly advance.
const MAX_HELD: usize = 1000;

pub(crate) struct PendingScan {
    pub topic: String,
    pub frame: String,
    pub stamp: Stamp,
    pub points: Vec<RadarPoint>,
    pub sweep: Option<Sweep>,
}

#[derive(Default)]
pub(crate) struct StampOrder {
    held: BTreeMap<(Stamp, String), PendingScan>,
    /// What was held when time went back.
    leaving: VecDeque<PendingScan>,
    newest_by_topic: BTreeMap<String, Stamp>,
    flushed_until: Option<Stamp>,
    released: Option<(Stamp, String)>,
    pub late: u64,
}

impl StampOrder {
    pub fn push(&mut self, scan: PendingScan) {
        let key = (scan.stamp, scan.topic.clone());
        if self.released.as_ref().is_some_and(|released| key <= *released) || self.held.contains_key(&key) {
            self.late += 1;
            return;
        }
        let newest = self.newest_by_topic.entry(scan.topic.clone()).or_insert(scan.stamp);
        *newest = scan.stamp.max(*newest);
        self.held.insert(key, scan);
    }

    pub fn flush(&mut self) {
        self.flushed_until = self.newest_by_topic.values().max().copied();
    }

    /// Time has gone back: the scans that are held go first, and the order starts anew.
    pub fn start_again(&mut self) {
        let Self { held, mut leaving, late, .. } = std::mem::take(self);
        leaving.extend(held.into_values());
        (self.leaving, self.late) = (leaving, late);
    }

    pub fn pop(&mut self) -> Option<PendingScan> {
        if !self.leaving.is_empty() {
            return self.leaving.pop_front();
        }
        let stamp = self.held.first_key_value()?.0.0;
        let newest = *self.newest_by_topic.values().max()?;
        // The first scan always waits, as other radars may yet appear.
        let is_safe = self.released.is_some()
            && self.newest_by_topic.values().all(|own| *own >= stamp || newest.seconds_since(*own) > 2.0 * MAX_WAIT_S);
        let is_due = newest.seconds_since(stamp) > MAX_WAIT_S || Some(stamp) <= self.flushed_until;
        if !(is_safe || is_due || self.held.len() > MAX_HELD) {
            return None;
        }
        let (key, scan) = self.held.pop_first()?;
        self.released = Some(key);
        Some(scan)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn released(arrivals: impl Iterator<Item = (&'static str, i64)>, order: &mut StampOrder) -> Vec<i64> {
        let mut stamps = Vec::new();
        for (topic, ms) in arrivals {
            order.push(PendingScan {
                topic: topic.into(),
                frame: String::new(),
                stamp: Stamp(ms * 1_000_000),
                points: vec![],
                sweep: None,
            });
            stamps.extend(std::iter::from_fn(|| order.pop()).map(|scan| scan.stamp.0 / 1_000_000));
        }
        stamps
    }

    #[test]
    fn a_slow_link_does_not_change_the_order() {
        let mut order = StampOrder::default();
        let arrivals = (0..30).flat_map(|k| [("a", 100 * k + 250), ("b", 100 * k)]);
        let mut stamps = released(arrivals, &mut order);
        order.flush();
        stamps.extend(std::iter::from_fn(|| order.pop()).map(|scan| scan.stamp.0 / 1_000_000));
        assert!(stamps.len() == 60 && stamps.is_sorted() && order.late == 0);
    }

    #[test]
    fn a_dead_radar_adds_no_delay_and_repeats_are_counted() {
        let mut order = StampOrder::default();
        let arrivals = [("b", 0)].into_iter().chain((1..30).map(|k| ("a", 100 * k))).chain([("a", 2900), ("b", 5)]);
        assert_eq!(released(arrivals, &mut order).last(), Some(&2900));
        assert_eq!(order.late, 2);
    }
}
