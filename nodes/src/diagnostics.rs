//! `/diagnostics`: a node's rates, latency and drops, its stage's own figures, and in plain words what it waits for.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use anyhow::Result;
use fogline_core::Stamp;
use r2r::Publisher;
use r2r::diagnostic_msgs::msg::{DiagnosticArray, DiagnosticStatus, KeyValue};

use crate::log::{self, Level};
use crate::mailbox::Input;
use crate::{lock, parameters, standard, topics};

const PERIOD: Duration = Duration::from_secs(1);
/// A steady topic is silent after this long, and a count that has risen or an error is news for as long.
const RECENT: Duration = Duration::from_secs(1);
/// While a launch file's nodes come up, the log does not say that they wait for each other.
const STARTING: Duration = Duration::from_secs(5);

/// What a worker says of itself.
#[derive(Clone, Default)]
pub struct Report {
    pub values: Vec<(&'static str, String)>,
    /// What is wrong now.
    pub problems: Vec<String>,
    /// The stage's. One that starts with a count is a problem only while the count rises.
    pub warnings: Vec<String>,
    /// Messages that the stage could not use or never got.
    pub dropped: u64,
}

/// What the worker's thread leaves for the executor's.
#[derive(Clone, Default)]
pub(crate) struct Health {
    pub report: Report,
    pub error: Option<(Instant, String)>,
    /// The longest from a message's arrival to its results, in this period.
    pub latency: Duration,
}

pub(crate) struct Diagnostics {
    publisher: Publisher<DiagnosticArray>,
    name: String,
    namespace: String,
    uses_sim_time: bool,
    started: Instant,
    /// When the rates were last measured, and each topic's count then.
    measured: (Instant, BTreeMap<String, u64>),
    rates: Vec<(String, String)>,
    /// By a warning's text: its count, and when that last rose.
    counts: BTreeMap<String, (u64, Instant)>,
    last_level: Option<u8>,
}

impl Diagnostics {
    pub fn new(node: &mut r2r::Node) -> Result<Self> {
        Ok(Self {
            publisher: node.create_publisher("/diagnostics", topics::CLOUD)?,
            name: node.fully_qualified_name()?,
            namespace: node.namespace()?.trim_end_matches('/').into(),
            uses_sim_time: parameters::own(node, "use_sim_time") == true,
            started: Instant::now(),
            measured: (Instant::now(), BTreeMap::new()),
            rates: Vec::new(),
            counts: BTreeMap::new(),
            last_level: None,
        })
    }

    /// Publishes once a period, and at once when the level changes. `errors` are the executor's own.
    pub fn update(
        &mut self,
        node: &r2r::Node,
        inputs: &BTreeMap<String, Input>,
        health: &mut Health,
        mut errors: Vec<String>,
    ) -> Result<()> {
        let now = now(node);
        if self.uses_sim_time && now == Stamp(0) {
            errors.push("no clock: use_sim_time is true, but nothing has come on /clock".into());
        }
        errors.extend(health.error.iter().filter(|(when, _)| when.elapsed() < RECENT).map(|(_, text)| text.clone()));
        let mut problems = health.report.problems.clone();
        let is_starved = inputs.values().all(|input| !input.lane.is_main || is_silent(input));
        for (topic, input) in inputs {
            let silence = is_silent(input).then(|| self.silence(topic, input));
            if is_starved && input.lane.is_main { &mut errors } else { &mut problems }.extend(silence);
        }
        let overflows = inputs.iter().filter(|(_, input)| input.dropped > 0).map(|(topic, input)| {
            format!(
                "{} messages on {} were dropped, as this node could not keep up",
                input.dropped,
                self.in_full(topic)
            )
        });
        for warning in overflows.chain(health.report.warnings.clone()).collect::<Vec<_>>() {
            problems.extend(self.is_current(&warning).then_some(warning));
        }
        if self.started.elapsed() > STARTING {
            errors.iter().chain(&problems).for_each(|text| log::say_seldom(Level::Warn, text));
        }

        let (level, is_due) =
            (if errors.is_empty() { u8::from(!problems.is_empty()) } else { 2 }, self.measured.0.elapsed() >= PERIOD);
        if is_due || self.rates.is_empty() {
            self.measure(inputs, std::mem::take(&mut health.latency));
        }
        if self.last_level.replace(level) == Some(level) && !is_due {
            return Ok(());
        }
        let message = if level == 0 { "ok".into() } else { [errors, problems].concat().join(". ").replace('\0', "") };
        let values = self.values(inputs, &health.report);
        let status =
            DiagnosticStatus { level, name: self.name.clone(), message, hardware_id: self.namespace.clone(), values };
        Ok(self.publisher.publish(&DiagnosticArray { header: standard::header(now, ""), status: vec![status] })?)
    }

    fn in_full(&self, topic: &str) -> String {
        if topic.starts_with('/') { topic.into() } else { format!("{}/{topic}", self.namespace) }
    }

    fn silence(&self, topic: &str, input: &Input) -> String {
        match input.count {
            0 => format!("waiting: no data on {} yet", self.in_full(topic)),
            _ => format!("no data on {} for {} s", self.in_full(topic), input.heard.elapsed().as_secs()),
        }
    }

    fn is_current(&mut self, warning: &str) -> bool {
        let Some((Ok(count), text)) = warning.split_once(' ').map(|(count, text)| (count.parse(), text)) else {
            return true;
        };
        let known = self.counts.entry(text.into()).or_insert((count, Instant::now()));
        *known = (count, if count > known.0 { Instant::now() } else { known.1 });
        known.1.elapsed() < RECENT
    }

    fn measure(&mut self, inputs: &BTreeMap<String, Input>, latency: Duration) {
        let counts = inputs.iter().map(|(topic, input)| (topic.clone(), input.count)).collect();
        let (since, before) = std::mem::replace(&mut self.measured, (Instant::now(), counts));
        let rate = |topic: &String| {
            inputs[topic].count.saturating_sub(*before.get(topic).unwrap_or(&0)) as f64 / since.elapsed().as_secs_f64()
        };
        let main = inputs.keys().filter(|topic| inputs[*topic].lane.is_main).fold(0.0, |sum, topic| sum + rate(topic));
        let each = inputs
            .keys()
            .filter(|topic| inputs[*topic].lane.is_steady)
            .map(|topic| (format!("{} rate_hz", self.in_full(topic)), rate(topic)));
        let all =
            [("rate_hz".into(), main), ("latency_ms".into(), 1e3 * latency.as_secs_f64())].into_iter().chain(each);
        self.rates = all.map(|(key, value)| (key, format!("{value:.1}"))).collect();
    }

    fn values(&self, inputs: &BTreeMap<String, Input>, report: &Report) -> Vec<KeyValue> {
        let dropped = report.dropped + inputs.values().map(|input| input.dropped).sum::<u64>();
        let own = [("dropped", dropped.to_string())]
            .into_iter()
            .chain(report.values.clone())
            .map(|(key, value)| (key.into(), value));
        let counts = self.counts.iter().map(|(text, (count, _))| (text.clone(), count.to_string()));
        self.rates.iter().cloned().chain(own).chain(counts).map(|(key, value)| KeyValue { key, value }).collect()
    }
}

fn is_silent(input: &Input) -> bool {
    input.lane.is_steady && (input.count == 0 || input.heard.elapsed() > RECENT)
}

/// On the node's clock, which follows /clock if `use_sim_time` is set.
fn now(node: &r2r::Node) -> Stamp {
    standard::now(&mut lock(&node.get_ros_clock()))
}
