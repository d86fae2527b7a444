//! Joins each scan with its IMU interval, whichever of the two arrives first.

use std::collections::VecDeque;

use crate::messages::ImuInterval;

/// Items beyond this many wait for a partner that is not coming.
const MAX_WAITING: usize = 2000;

pub struct Pairing<T> {
    scans: VecDeque<(u64, T)>,
    intervals: VecDeque<ImuInterval>,
    /// The intervals of lost scans, joined, which the next pair has to span.
    skipped: Option<ImuInterval>,
    previous_sequence: Option<u64>,
    /// The sequence numbers that came last.
    newest_scan: Option<u64>,
    newest_interval: Option<u64>,
    has_given_up: bool,
    /// Scans that never came, or that found no room.
    pub lost: u64,
}

impl<T> Default for Pairing<T> {
    fn default() -> Self {
        Self {
            scans: VecDeque::new(),
            intervals: VecDeque::new(),
            skipped: None,
            previous_sequence: None,
            newest_scan: None,
            newest_interval: None,
            has_given_up: false,
            lost: 0,
        }
    }
}

fn push_bounded<T>(queue: &mut VecDeque<T>, item: T) {
    if queue.len() == MAX_WAITING {
        queue.pop_front();
    }
    queue.push_back(item);
}

impl<T> Pairing<T> {
    pub fn push_scan(&mut self, sequence: u64, scan: T) {
        match self.newest_scan.replace(sequence) {
            // Preprocessing has started again, so what waits will get no partner.
            Some(last) if sequence <= last => self.lost += self.scans.drain(..).count() as u64,
            last => self.lost += last.map_or(0, |last| sequence - last - 1),
        }
        self.lost += u64::from(self.scans.len() == MAX_WAITING);
        push_bounded(&mut self.scans, (sequence, scan));
    }

    pub fn push_interval(&mut self, interval: ImuInterval) {
        if self.newest_interval.replace(interval.sequence) >= Some(interval.sequence) {
            (self.skipped, self.previous_sequence) = (None, None);
            self.intervals.clear();
        }
        // After `give_up`, its scan may have gone ahead without it.
        if !std::mem::take(&mut self.has_given_up) || self.previous_sequence != Some(interval.sequence) {
            push_bounded(&mut self.intervals, interval);
        }
    }

    /// The first and the last scan that wait for their intervals.
    pub fn waiting(&self) -> Option<(&T, &T)> {
        Some((&self.scans.front()?.1, &self.scans.back()?.1))
    }

    /// The IMU stage is gone. Scans go on without motion until an interval comes.
    pub fn give_up(&mut self) {
        self.has_given_up = true;
    }

    /// The next scan, with an interval that starts at the scan returned before it or else has no motion.
    pub fn pop(&mut self) -> Option<(T, ImuInterval)> {
        loop {
            let (sequence, next) = (self.scans.front()?.0, self.intervals.front());
            if next.map_or(self.has_given_up, |next| next.sequence > sequence) {
                let interval =
                    ImuInterval { sequence, stamp: next.map(|next| next.stamp).unwrap_or_default(), motion: None };
                (self.skipped, self.previous_sequence) = (None, Some(sequence));
                return Some((self.scans.pop_front()?.1, interval));
            }
            let mut interval = self.intervals.pop_front()?;
            if self.previous_sequence.replace(interval.sequence).is_some_and(|last| last + 1 != interval.sequence) {
                interval.motion = None;
            }
            if let Some(earlier) = self.skipped.take() {
                interval.motion = earlier.motion.zip(interval.motion).map(|(earlier, mut motion)| {
                    motion.delta = earlier.delta.then(&motion.delta);
                    motion
                });
            }
            if interval.sequence == sequence {
                return Some((self.scans.pop_front()?.1, interval));
            }
            self.skipped = Some(interval);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Pose, Stamp, Vec3, Vec6, imu_delta::ImuDelta, messages::ImuMotion};

    fn durations(scans: &[u64], intervals: &[u64]) -> Vec<Option<f64>> {
        let zero = Vec3::zeros();
        let mut pairing = Pairing::default();
        for &sequence in intervals {
            let delta = ImuDelta::step(&zero, &zero, 0.5, &Vec6::zeros());
            let motion = ImuMotion {
                base_from_imu: Pose::identity(),
                delta,
                gyro_imu: zero,
                gyro_variance: zero,
                has_accel: true,
                track: vec![],
            };
            pairing.push_interval(ImuInterval { sequence, stamp: Stamp(0), motion: Some(motion) });
        }
        scans.iter().for_each(|&sequence| pairing.push_scan(sequence, ()));
        std::iter::from_fn(|| pairing.pop()).map(|(_, interval)| interval.motion.map(|m| m.delta.duration_s)).collect()
    }

    #[test]
    fn the_interval_of_a_lost_scan_joins_the_next() {
        assert_eq!(durations(&[0, 2, 3], &[0, 1, 2]), [Some(0.5), Some(1.0)]);
    }

    #[test]
    fn numbers_that_start_again_pair_again() {
        assert_eq!(durations(&[7, 0, 1], &[7, 8, 0, 1]), [Some(0.5), Some(0.5)]);
    }

    #[test]
    fn a_lost_interval_leaves_a_gap_and_is_not_papered_over() {
        assert_eq!(durations(&[0, 1, 2], &[0, 2]), [Some(0.5), None, Some(0.5)]);
        assert_eq!(durations(&[0, 2], &[0, 2]), [Some(0.5), None]);
    }
}
