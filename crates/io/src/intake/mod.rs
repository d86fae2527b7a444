//! From a stream of messages to the pipeline's input: joins the parts of a scan, and stamps what has no stamp.
//! Bags and live topics both come this way.

mod parts;
mod stamps;

use std::collections::BTreeMap;

use anyhow::Result;
use fogline_core::Stamp;
use fogline_core::config::Config;
use fogline_core::input::{Input, RadarData, RadarInput};

use crate::bag::{Bag, Message};
use crate::ros::{Decoded, MessageKind, decode, navtech};
use parts::{TiScan, Turn};
pub use stamps::StampSource;
use stamps::Stamper;

/// Navtech's driver repeats its configuration every four turns. A live radar's turns wait this long for it.
const TURNS_WITHOUT_CONFIGURATION: u32 = 8;

pub struct Received {
    pub input: Input,
    /// When its first message arrived.
    pub recorded: Stamp,
}

#[derive(Clone)]
pub struct Intake {
    stamper: Stamper,
    navtech: Option<navtech::Configuration>,
    turns_to_wait: u32,
    /// By topic.
    ti_scans: BTreeMap<String, TiScan>,
    turns: BTreeMap<String, Turn>,
}

impl Intake {
    pub fn live(config: &Config) -> Self {
        let turns_to_wait = if config.spinning.range_resolution.is_none() { TURNS_WITHOUT_CONFIGURATION } else { 0 };
        Self {
            stamper: Stamper::new(config),
            navtech: None,
            turns_to_wait,
            ti_scans: BTreeMap::new(),
            turns: BTreeMap::new(),
        }
    }

    /// It looks ahead in the bag for triggers, the IMU's clock and a Navtech radar's configuration.
    pub fn of_bag(bag: &Bag, config: &Config) -> Result<Self> {
        let mut navtech = None;
        bag.peek(&bag.topics_of(|kind| kind == MessageKind::NavtechConfiguration), |decoded, _| {
            if let Decoded::Configuration(own) = decoded {
                navtech = Some(own);
            }
            navtech.is_none()
        })?;
        Ok(Self { stamper: Stamper::of_bag(bag, config)?, navtech, turns_to_wait: 0, ..Self::live(config) })
    }

    /// What this message completes. After an error it can go on.
    pub fn push(&mut self, kind: MessageKind, message: &Message) -> Result<Vec<Received>> {
        let (topic, recorded) = (message.topic, message.recorded);
        let whole = match decode(kind, message)? {
            Decoded::Whole(input, seq) => Some((Received { input: self.with_geometry(input), recorded }, seq)),
            Decoded::TiPoint(point) => {
                self.ti_scans.entry(topic.into()).or_default().push(topic, recorded, point).map(|scan| (scan, None))
            }
            Decoded::Azimuth(azimuth) => {
                let turn = self.turns.entry(topic.into()).or_default().push(topic, recorded, azimuth, self.navtech)?;
                let waits = self.navtech.is_none() && self.turns_to_wait > 0;
                self.turns_to_wait -= u32::from(waits && turn.is_some());
                turn.filter(|_| !waits).map(|turn| (turn, None))
            }
            Decoded::Configuration(own) => {
                self.navtech = Some(own);
                None
            }
            Decoded::Trigger(_) => None,
        };
        Ok(whole.map_or(Vec::new(), |(received, seq)| self.stamper.push(topic, received, seq)))
    }

    /// What is still held when the stream ends.
    pub fn finish(&mut self) -> Vec<Received> {
        let scans = self.ti_scans.iter_mut().map(|(topic, scan)| (topic, scan.take(topic)));
        let turns = self.turns.iter_mut().map(|(topic, turn)| (topic, turn.take(topic, self.navtech).ok().flatten()));
        let last = scans.chain(turns).filter_map(|(topic, own)| Some(self.stamper.push(topic, own?, None)));
        let mut all: Vec<Received> = last.flatten().collect();
        all.extend(self.stamper.finish());
        all
    }

    /// The driver's own polar image says nothing of its bins.
    fn with_geometry(&self, mut input: Input) -> Input {
        if let Input::Radar(RadarInput { topic, data: RadarData::Image(image), .. }) = &mut input
            && topic.ends_with("b_scan_image")
        {
            image.geometry = image.geometry.or(self.navtech.map(parts::geometry));
        }
        input
    }

    /// The topics whose stamps do not come from their headers.
    pub fn restamped(&self) -> Vec<(String, StampSource)> {
        self.stamper.restamped()
    }

    pub fn warnings(&self) -> Vec<String> {
        self.stamper.warnings()
    }

    /// A time of recording, on the clock of the IMU's headers.
    pub fn on_header_clock(&self, recorded: Stamp) -> Stamp {
        self.stamper.on_header_clock(recorded)
    }
}
