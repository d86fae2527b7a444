//! Chooses where each topic's stamps come from: its headers, a trigger topic, or the time of arrival.

use std::collections::{BTreeMap, HashMap};

use anyhow::{Result, ensure};
use fogline_core::config::{Config, Stamps};
use fogline_core::frames::plain_name;
use fogline_core::input::Input;
use fogline_core::{Stamp, counted_warnings};

use super::Received;
use crate::bag::Bag;
use crate::ros::{Decoded, MessageKind};

/// Stamps above this are believed at once. Those of TI's drivers are zero, or stand still at about 1800 s.
const TRUSTED_FROM: Stamp = Stamp(10_000_000_000_000);
/// Lower ones stand still unless they rise by this many seconds within so many messages.
const STUCK: (f64, usize) = (5e-4, 4);
/// The IMU samples that the recorder's clock is compared with.
const CLOCK_SAMPLES: usize = 200;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum StampSource {
    Header,
    /// The message on this topic with the same sequence number.
    Trigger(String),
    /// Because the headers' stamps stand still; and because the configuration says so.
    Arrival,
    ArrivalAsConfigured,
}

#[derive(Clone)]
struct Held {
    input: Input,
    recorded: Stamp,
    seq: Option<u32>,
}

#[derive(Clone, Default)]
struct Topic {
    source: Option<StampSource>,
    held: Vec<Held>,
}

#[derive(Clone)]
pub(super) struct Stamper {
    config: Config,
    /// How far the recorder's clock is ahead of the IMU's.
    lag_ns: i64,
    /// By topic and sequence number.
    triggers: BTreeMap<String, HashMap<u32, Stamp>>,
    topics: BTreeMap<String, Topic>,
    without_trigger: u64,
}

fn stamp_of(input: &mut Input) -> Option<&mut Stamp> {
    match input {
        Input::Radar(radar) => Some(&mut radar.stamp),
        Input::Imu(sample) => Some(&mut sample.stamp),
        Input::Transforms(_) => None,
    }
}

impl Stamper {
    pub fn new(config: &Config) -> Self {
        Self {
            config: config.clone(),
            lag_ns: 0,
            triggers: BTreeMap::new(),
            topics: BTreeMap::new(),
            without_trigger: 0,
        }
    }

    pub fn of_bag(bag: &Bag, config: &Config) -> Result<Self> {
        let is_chosen = |name: &str, topic: &str| name.is_empty() || plain_name(name) == plain_name(topic);
        let (mut stamper, wanted) = (Self::new(config), &config.radar.trigger_topic);
        for topic in bag.topics_of(|kind| kind == MessageKind::Trigger).into_iter().filter(|own| is_chosen(wanted, own))
        {
            bag.peek(&[topic], |decoded, _| {
                let Decoded::Trigger(header) = decoded else { return false };
                header
                    .seq
                    .map(|seq| stamper.triggers.entry(topic.into()).or_default().insert(seq, header.stamp))
                    .is_some()
            })?;
        }
        ensure!(
            wanted.is_empty() || !stamper.triggers.is_empty(),
            "{}: radar.trigger_topic names {wanted}, but there are no ROS 1 std_msgs/Header messages there. Correct it, or leave it empty",
            bag.path().display()
        );

        let imu =
            bag.topics_of(|kind| kind == MessageKind::Imu).into_iter().find(|own| is_chosen(&config.imu.topic, own));
        let mut times = Vec::new();
        bag.peek(imu.filter(|_| config.imu.stamps != Stamps::Arrival).as_slice(), |decoded, recorded| {
            if let Decoded::Whole(Input::Imu(sample), _) = decoded {
                times.push((sample.stamp, recorded));
            }
            times.len() < CLOCK_SAMPLES
        })?;
        if times.first().zip(times.last()).is_some_and(|(first, last)| last.0.seconds_since(first.0) > STUCK.0) {
            stamper.lag_ns =
                times.iter().map(|(stamp, recorded)| recorded.0.saturating_sub(stamp.0)).min().unwrap_or(0);
        }
        Ok(stamper)
    }

    pub fn on_header_clock(&self, recorded: Stamp) -> Stamp {
        Stamp(recorded.0.saturating_sub(self.lag_ns))
    }

    pub fn push(&mut self, name: &str, Received { input, recorded }: Received, seq: Option<u32>) -> Vec<Received> {
        let mut topic = self.topics.remove(name).unwrap_or_default();
        topic.held.push(Held { input, recorded, seq });
        topic.source = topic.source.or_else(|| self.choose(&mut topic.held, false));
        let released = self.release(&mut topic);
        self.topics.insert(name.into(), topic);
        released
    }

    pub fn finish(&mut self) -> Vec<Received> {
        let (mut topics, mut released) = (std::mem::take(&mut self.topics), Vec::new());
        for topic in topics.values_mut() {
            topic.source = topic.source.take().or_else(|| self.choose(&mut topic.held, true));
            released.extend(self.release(topic));
        }
        self.topics = topics;
        released
    }

    /// `None` while that takes more messages.
    fn choose(&self, held: &mut [Held], is_last: bool) -> Option<StampSource> {
        let is_radar = matches!(held.first()?.input, Input::Radar(_));
        let stamps: Vec<Stamp> = held.iter_mut().filter_map(|own| stamp_of(&mut own.input).copied()).collect();
        let runs = stamps.last().is_none_or(|last| *last > TRUSTED_FROM || last.seconds_since(stamps[0]) > STUCK.0);
        let wants_trigger = is_radar && !self.config.radar.trigger_topic.is_empty();
        match if is_radar { self.config.radar.stamps } else { self.config.imu.stamps } {
            _ if wants_trigger && !self.triggers.is_empty() => {
                self.triggers.keys().next().cloned().map(StampSource::Trigger)
            }
            Stamps::Arrival => Some(StampSource::ArrivalAsConfigured),
            Stamps::Auto if !runs && held.len() < STUCK.1 && !is_last => None,
            Stamps::Auto if !runs && held.len() > 1 => {
                let fits = |(_, own): &(_, &HashMap<u32, Stamp>)| {
                    held.iter().filter_map(|held| own.get(&held.seq?)).count() * 2 > held.len()
                };
                let trigger = self.triggers.iter().find(fits).filter(|_| is_radar);
                Some(trigger.map_or(StampSource::Arrival, |(topic, _)| StampSource::Trigger(topic.clone())))
            }
            _ => Some(StampSource::Header),
        }
    }

    fn release(&mut self, topic: &mut Topic) -> Vec<Received> {
        let Some(source) = &topic.source else { return Vec::new() };
        let stamped = |Held { mut input, recorded, seq }: Held| {
            let stamp = match source {
                StampSource::Header => return Some(Received { input, recorded }),
                StampSource::Trigger(name) => seq.and_then(|seq| self.triggers.get(name)?.get(&seq).copied()),
                _ => Some(self.on_header_clock(recorded)),
            };
            self.without_trigger += u64::from(stamp.is_none());
            if let Some(own) = stamp_of(&mut input) {
                *own = stamp?;
            }
            Some(Received { input, recorded })
        };
        topic.held.drain(..).filter_map(stamped).collect()
    }

    pub fn restamped(&self) -> Vec<(String, StampSource)> {
        let all = self.topics.iter().filter_map(|(name, topic)| Some((name.clone(), topic.source.clone()?)));
        all.filter(|(_, source)| *source != StampSource::Header).collect()
    }

    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = counted_warnings(&[(
            self.without_trigger,
            "scans had no trigger with their sequence number, and were skipped; if many, check radar.trigger_topic and \
             the trigger's wire",
        )]);
        warnings.extend(self.restamped().into_iter().filter(|(_, source)| *source == StampSource::Arrival).map(|(topic, _)| {
            format!("the stamps on {topic} are zero or stand still, so the times of arrival are used; `fogline check` finds their delay")
        }));
        warnings
    }
}
