//! The bounded queue from a node's subscriptions to its worker. It never holds the executor up, and counts what it drops.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

use anyhow::Result;

use crate::lock;

/// Once a scan has waited this long, the worker skips to the newest.
const STALE: Duration = Duration::from_secs(1);

/// How one topic's messages are treated.
#[derive(Clone, Copy)]
pub struct Lane {
    /// The node works for these messages, and pauses without them.
    pub is_main: bool,
    /// Silence is a fault.
    pub is_steady: bool,
    pub goes_stale: bool,
    pub capacity: usize,
}

impl Lane {
    pub const SPARSE: Self = Self { is_main: false, is_steady: false, goes_stale: false, capacity: 5000 };
    pub(crate) const STEADY: Self = Self { is_steady: true, ..Self::SPARSE };
    pub const MAIN: Self = Self { is_main: true, ..Self::STEADY };
    pub const SCANS: Self = Self { goes_stale: true, capacity: 200, ..Self::MAIN };
}

#[derive(Clone)]
pub struct Input {
    pub lane: Lane,
    /// When the last message came, or else when the topic was subscribed to.
    pub heard: Instant,
    pub count: u64,
    pub dropped: u64,
    waiting: usize,
}

pub struct Letter<E> {
    topic: String,
    pub came: Instant,
    pub event: Result<E>,
}

struct Contents<E> {
    letters: VecDeque<Letter<E>>,
    inputs: BTreeMap<String, Input>,
}

pub struct Mailbox<E>(Arc<(Mutex<Contents<E>>, Condvar)>);

impl<E> Clone for Mailbox<E> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<E> Default for Mailbox<E> {
    fn default() -> Self {
        Self(Arc::new((Mutex::new(Contents { letters: VecDeque::new(), inputs: BTreeMap::new() }), Condvar::new())))
    }
}

impl<E> Mailbox<E> {
    pub fn open(&self, topic: &str, lane: Lane) {
        let fresh = Input { lane, heard: Instant::now(), count: 0, dropped: 0, waiting: 0 };
        lock(&self.0.0).inputs.entry(topic.into()).or_insert(fresh);
    }

    pub(crate) fn close(&self, topic: &str) {
        lock(&self.0.0).inputs.remove(topic);
    }

    pub(crate) fn post(&self, topic: &str, event: Result<E>) {
        let Contents { letters, inputs } = &mut *lock(&self.0.0);
        let Some(input) = inputs.get_mut(topic) else { return };
        (input.heard, input.count) = (Instant::now(), input.count + 1);
        if input.waiting < input.lane.capacity {
            input.waiting += 1;
        } else if let Some(oldest) = letters.iter().position(|letter| letter.topic == topic) {
            letters.remove(oldest);
            input.dropped += 1;
        }
        letters.push_back(Letter { topic: topic.into(), came: input.heard, event });
        self.0.1.notify_one();
    }

    pub fn next(&self, timeout: Duration) -> Option<Letter<E>> {
        let waited = self.0.1.wait_timeout_while(lock(&self.0.0), timeout, |contents| contents.letters.is_empty());
        let Contents { letters, inputs } = &mut *waited.unwrap_or_else(PoisonError::into_inner).0;
        loop {
            let letter = letters.pop_front()?;
            let Some(input) = inputs.get_mut(&letter.topic) else { return Some(letter) };
            input.waiting = input.waiting.saturating_sub(1);
            if !input.lane.goes_stale || input.waiting == 0 || letter.came.elapsed() < STALE {
                return Some(letter);
            }
            input.dropped += input.waiting as u64;
            letters.retain(|later| {
                let goes = later.topic == letter.topic && input.waiting > 1;
                input.waiting -= usize::from(goes);
                !goes
            });
        }
    }

    /// Whether no main message waits, or has come for this long.
    pub(crate) fn is_idle(&self, span: Duration) -> bool {
        let contents = lock(&self.0.0);
        contents
            .inputs
            .values()
            .all(|input| !input.lane.is_main || (input.waiting == 0 && input.heard.elapsed() > span))
    }

    pub fn inputs(&self) -> BTreeMap<String, Input> {
        lock(&self.0.0).inputs.clone()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn drained(mailbox: &Mailbox<u32>) -> Vec<u32> {
        std::iter::from_fn(|| mailbox.next(Duration::ZERO)).map(|letter| letter.event.unwrap()).collect()
    }

    #[test]
    fn a_full_lane_drops_its_oldest_and_a_stale_one_all_but_its_newest() {
        let mailbox = Mailbox::default();
        mailbox.open("scans", Lane { capacity: 3, ..Lane::SCANS });
        mailbox.open("imu", Lane::STEADY);
        let post = || {
            (0..5).for_each(|k| {
                [("scans", k), ("imu", 10 + k)].into_iter().for_each(|(topic, k)| mailbox.post(topic, Ok(k)))
            })
        };
        post();
        assert_eq!(drained(&mailbox), [10, 11, 2, 12, 3, 13, 4, 14]);
        post();
        lock(&mailbox.0.0).letters.iter_mut().for_each(|letter| letter.came -= STALE);
        assert_eq!(drained(&mailbox), [10, 11, 12, 13, 4, 14]);
        assert_eq!(mailbox.inputs()["scans"].dropped, 2 + 4);
    }
}
