//! Leaves out a topic that carries the same radar as another, or its tracked objects. It goes by the first scans.

use std::collections::{BTreeMap, BTreeSet};

use fogline_core::Stamp;
use fogline_core::messages::RadarPoint;
use fogline_core::numeric::thinned;

use crate::order::PendingScan;

const SCANS_KEPT: usize = 8;
const POINTS_TRIED: usize = 20;

struct Glimpse {
    frame: String,
    stamp: Stamp,
    points: Vec<RadarPoint>,
}

pub(crate) struct Repeats {
    is_on: bool,
    first_scans: BTreeMap<String, Vec<Glimpse>>,
    admitted: BTreeSet<String>,
    /// By topic, with the reason.
    pub left_out: BTreeMap<String, String>,
}

fn is_named_like_objects(topic: &str) -> bool {
    topic
        .to_lowercase()
        .rsplit('/')
        .take(2)
        .any(|name| ["object", "track", "trk"].iter().any(|word| name.contains(word)))
}

/// Whether most scans of `own` have a scan in `other` with their points, or with their frame and stamp.
fn repeats(own: &[Glimpse], other: &[Glimpse]) -> bool {
    let is_twin = |a: &RadarPoint, b: &RadarPoint| {
        (a.range_rate - b.range_rate).abs() < 0.01 && (a.position_radar - b.position_radar).norm() < 0.02
    };
    let is_same = |own: &Glimpse, other: &Glimpse| {
        let tried = || thinned(&own.points, POINTS_TRIED);
        let is_alone = |point: &&RadarPoint| !other.points.iter().any(|theirs| is_twin(point, theirs));
        let are_most_twins = tried().filter(is_alone).nth((tried().len() - 1) / 2).is_none();
        are_most_twins || (own.frame == other.frame && own.stamp.seconds_since(other.stamp).abs() < 1e-4)
    };
    own.iter().filter(|own| other.iter().any(|other| is_same(own, other))).count() * 2 > own.len()
}

impl Repeats {
    pub fn new(is_on: bool) -> Self {
        Self { is_on, first_scans: BTreeMap::new(), admitted: BTreeSet::new(), left_out: BTreeMap::new() }
    }

    pub fn see(&mut self, scan: &PendingScan) {
        let seen = self.first_scans.entry(scan.topic.clone()).or_default();
        if self.is_on && seen.len() < SCANS_KEPT && !scan.points.is_empty() {
            seen.push(Glimpse { frame: scan.frame.clone(), stamp: scan.stamp, points: scan.points.clone() });
        }
    }

    /// A topic is judged once, when its first scan is due.
    pub fn admits(&mut self, topic: &str) -> bool {
        if !self.admitted.contains(topic) && !self.left_out.contains_key(topic) {
            match self.reason_against(topic) {
                Some(reason) => {
                    _ = self.left_out.insert(
                        topic.into(),
                        format!("{topic} is left out: {reason}; to choose otherwise, set radar.topics"),
                    )
                }
                None => _ = self.admitted.insert(topic.into()),
            }
        }
        self.admitted.contains(topic)
    }

    fn reason_against(&self, topic: &str) -> Option<String> {
        let own = self.first_scans.get(topic)?;
        let density =
            |scans: &[Glimpse]| scans.iter().map(|scan| scan.points.len()).sum::<usize>() / scans.len().max(1);
        let is_rival = |(name, scans): &(&String, &Vec<Glimpse>)| {
            *name != topic && !scans.is_empty() && !self.left_out.contains_key(*name) && !is_named_like_objects(name)
        };
        self.first_scans.iter().filter(is_rival).find_map(|(name, other)| {
            if is_named_like_objects(topic) {
                return Some(format!("by its name it holds tracked objects, and {name} has detections"));
            }
            let is_better = self.admitted.contains(name) || density(other) > density(own);
            (is_better && (repeats(own, other) || repeats(other, own)))
                .then(|| format!("it carries the same radar as {name}"))
        })
    }
}
