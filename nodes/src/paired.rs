//! The inputs of a node that joins each scan with its IMU interval.

use std::time::{Duration, Instant};

use anyhow::Result;
use fogline_core::Stamp;
use fogline_core::pairing::Pairing;
use r2r::WrappedTypesupport;

use crate::mailbox::Lane;
use crate::runtime::{Inbox, Worker};
use crate::topics;

/// The IMU stage answers a scan within a second. It is gone once it has not for this long, on both clocks.
const PATIENCE: Duration = Duration::from_millis(1200);

pub type Interval = r2r::fogline_msgs::msg::ImuInterval;

pub enum Paired<S> {
    Scan(Box<S>),
    Interval(Box<Interval>),
}

/// To the scans on `topic`, and to the IMU's intervals.
pub fn subscribe<W: Worker<Event: From<Paired<S>>>, M: WrappedTypesupport + Send + 'static, S: 'static>(
    inbox: &Inbox<W>,
    node: &mut r2r::Node,
    topic: &'static str,
    scan_of: fn(M) -> Result<S>,
) -> Result<()> {
    let scans = (topic, topics::BETWEEN_STAGES, Lane::SCANS);
    inbox.subscribe(node, scans, move |own| Ok(Paired::Scan(Box::new(scan_of(own)?)).into()))?;
    let intervals = ("imu_intervals", topics::BETWEEN_STAGES, Lane::STEADY);
    inbox.subscribe(node, intervals, |own| Ok(Paired::Interval(Box::new(own)).into()))
}

/// When the last interval came, or else the first scan.
#[derive(Default)]
pub struct Patience(Option<Instant>);

impl Patience {
    pub fn interval_came(&mut self) {
        self.0 = Some(Instant::now());
    }

    pub fn scan_came<T>(&mut self, pairing: &mut Pairing<T>, stamp: fn(&T) -> Stamp) {
        let waited_s = pairing.waiting().map_or(0.0, |(first, last)| stamp(last).seconds_since(stamp(first)).abs());
        if self.0.get_or_insert_with(Instant::now).elapsed() > PATIENCE && waited_s > PATIENCE.as_secs_f64() {
            pairing.give_up();
        }
    }
}
