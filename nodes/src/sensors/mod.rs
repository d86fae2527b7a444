//! Subscribes to the radars, the IMU and TF as they appear on the ROS graph.
//!
//! Messages are taken as bytes and decoded by the code that reads bags, so both ways give the same input.

mod choice;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use fogline_core::config::Config;
use fogline_core::frames::plain_name;
use fogline_core::input::{Input, RadarData, RadarInput};
use fogline_io::bag::Message;
use fogline_io::intake::Intake;
use fogline_io::ros::MessageKind;
use fogline_preprocess::has_doppler;
use futures::StreamExt;
use r2r::QosProfile;
use r2r::qos::{DurabilityPolicy, ReliabilityPolicy};
use tokio::task::JoinHandle;

use crate::log::{self, Level};
use crate::mailbox::{Lane, Mailbox};
use crate::{lock, standard, topics};
use choice::{Choice, Graph, kind_of};

/// For discovery to show a vehicle's own drivers.
const DISCOVERY: Duration = Duration::from_secs(2);
/// For it to name a publisher that is one of our nodes. A driver's name can take seconds, and is not needed.
const NAMING: Duration = Duration::from_millis(400);
const CLOUD_NODES: [&str; 3] = ["preprocess", "doppler_velocity", "pose_graph"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Wanted {
    /// Every radar, and one IMU sample for the name of its frame.
    Radars,
    Imu,
}

struct Subscription {
    kind: MessageKind,
    is_best_effort: bool,
    /// It ends where the topic proves to be no radar.
    task: JoinHandle<()>,
}

pub struct Sensors<E> {
    config: Config,
    wanted: Wanted,
    namespace: String,
    started: Instant,
    mailbox: Mailbox<E>,
    /// One for all topics, as a Navtech radar's configuration has its own.
    intake: Arc<Mutex<Intake>>,
    warnings: Vec<String>,
    first_seen: BTreeMap<String, Instant>,
    own_clouds: BTreeSet<String>,
    subscriptions: BTreeMap<String, Subscription>,
}

impl<E: From<Input> + Send + 'static> Sensors<E> {
    pub fn new(node: &mut r2r::Node, config: &Config, wanted: Wanted, mailbox: Mailbox<E>) -> Result<Self> {
        let sensors = Self {
            config: config.clone(),
            wanted,
            namespace: node.namespace()?.trim_end_matches('/').into(),
            started: Instant::now(),
            mailbox,
            intake: Arc::new(Mutex::new(Intake::live(config))),
            warnings: Vec::new(),
            first_seen: BTreeMap::new(),
            own_clouds: BTreeSet::new(),
            subscriptions: BTreeMap::new(),
        };
        sensors.subscribe(node, "/tf_static", MessageKind::Tf.type_name(), topics::TF_STATIC)?;
        sensors.subscribe(node, "/tf", MessageKind::Tf.type_name(), topics::OUTPUT.best_effort())?;
        if wanted == Wanted::Radars && !config.radar.trigger_topic.is_empty() {
            log::say(
                Level::Warn,
                "radar.trigger_topic is not used on live topics, as ROS 2 has no sequence numbers; `play` applies it",
            );
        }
        Ok(sensors)
    }

    /// Subscribes to what has appeared, and returns what is still missing.
    pub fn search(&mut self, node: &mut r2r::Node) -> Vec<String> {
        let mut graph: Graph = node.get_topic_names_and_types().unwrap_or_default().into_iter().collect();
        graph.retain(|topic, _| !self.own_clouds.contains(topic));
        let has_waited = self.started.elapsed() > DISCOVERY;
        let choice = Choice { config: &self.config, namespace: &self.namespace, graph: &graph, has_waited };
        let radars = if self.wanted == Wanted::Radars { choice.radars() } else { Vec::new() };
        let imus = if self.config.imu.enabled { choice.imus() } else { Vec::new() };
        let mut missing = Vec::new();
        let chosen: Vec<String> = radars.into_iter().chain(imus).map(String::from).collect();
        let own_clouds = self.own_clouds.clone();
        self.leave(|topic| own_clouds.contains(topic) || (graph.contains_key(topic) && !chosen.contains(topic)));
        for topic in chosen {
            let joined =
                kind_of(&graph[&topic]).map_or(Ok(()), |(type_name, kind)| self.join(node, &topic, type_name, kind));
            missing.extend(joined.err().map(|error| format!("{error:#}")));
        }
        let warnings = lock(&self.intake).warnings();
        warnings.iter().filter(|own| !self.warnings.contains(own)).for_each(|own| log::say_seldom(Level::Warn, own));
        self.warnings = warnings;
        missing.into_iter().chain(self.missing_sensor()).chain(unreadable_mounts(node)).collect()
    }

    /// For a topic that stood in until the vehicle's own appeared, or that proves to be another vehicle's or ours.
    fn leave(&mut self, is_unwanted: impl Fn(&String) -> bool) {
        let unwanted: Vec<String> = self.subscriptions.keys().filter(|topic| is_unwanted(topic)).cloned().collect();
        for topic in unwanted {
            self.subscriptions.remove(&topic).inspect(|own| own.task.abort());
            self.mailbox.close(&topic);
            log::say(
                Level::Warn,
                &format!("no longer listening to {topic}; to keep it, name it in radar.topics or imu.topic"),
            );
        }
    }

    fn has(&self, is_kind: fn(MessageKind) -> bool) -> bool {
        self.subscriptions
            .values()
            .any(|own| is_kind(own.kind) && (own.kind == MessageKind::Imu || !own.task.is_finished()))
    }

    fn missing_sensor(&self) -> Option<String> {
        let (radars, imu) = (self.config.radar.topics.join(", "), &self.config.imu);
        match self.wanted {
            Wanted::Radars => (!self.has(MessageKind::holds_scans)).then(|| {
                let place = if radars.is_empty() { "any topic".into() } else { radars + " (radar.topics)" };
                format!("waiting for a radar: no cloud with Doppler, RadarScan, Navtech message or polar Image is published on {place}")
            }),
            Wanted::Imu => (imu.enabled && !imu.topic.is_empty() && !self.has(|kind| kind == MessageKind::Imu))
                .then(|| format!("waiting for the IMU: nothing publishes sensor_msgs/Imu on {} (imu.topic)", imu.topic)),
        }
    }

    /// Matches the publishers, also one that comes later, because a reliable reader hears nothing from a best-effort driver.
    fn join(&mut self, node: &mut r2r::Node, topic: &str, type_name: &str, kind: MessageKind) -> Result<()> {
        let is_settled = match self.subscriptions.get(topic) {
            Some(own) => own.is_best_effort || own.task.is_finished(),
            None => kind == MessageKind::Imu && self.has(|kind| kind == MessageKind::Imu),
        };
        let mut publishers = if is_settled { Vec::new() } else { node.get_publishers_info_by_topic(topic, false)? };
        // Our own clouds may have been remapped to any name.
        let is_young = self.first_seen.entry(topic.into()).or_insert_with(Instant::now).elapsed() < NAMING;
        publishers.retain(|info| match info.node_name.as_str() {
            "_NODE_NAME_UNKNOWN_" => !is_young,
            name if CLOUD_NODES.contains(&name) && info.node_namespace.trim_end_matches('/') == self.namespace => {
                self.own_clouds.insert(topic.into());
                false
            }
            _ => true,
        });
        let is_best_effort =
            publishers.iter().any(|info| info.qos_profile.reliability == ReliabilityPolicy::BestEffort);
        if publishers.is_empty() || (self.subscriptions.contains_key(topic) && !is_best_effort) {
            return Ok(());
        }
        let task = self.subscribe(
            node,
            topic,
            type_name,
            if is_best_effort { topics::SENSOR.best_effort() } else { topics::SENSOR },
        )?;
        self.subscriptions
            .insert(topic.into(), Subscription { kind, is_best_effort, task })
            .inspect(|old| old.task.abort());
        log::say(
            Level::Info,
            &format!("listening to {topic} ({type_name}{})", if is_best_effort { ", best effort" } else { "" }),
        );
        Ok(())
    }

    fn subscribe(&self, node: &mut r2r::Node, topic: &str, type_name: &str, qos: QosProfile) -> Result<JoinHandle<()>> {
        let fix = || format!("cannot subscribe to {topic}; source the package of {type_name} and build Fogline again");
        let kind = MessageKind::of_type(type_name).with_context(fix)?;
        let mut messages = node.subscribe_raw(topic, type_name, qos).with_context(fix)?;
        let (topic, mailbox, config) = (topic.to_string(), self.mailbox.clone(), self.config.clone());
        let (intake, clock, is_once) =
            (self.intake.clone(), node.get_ros_clock(), kind == MessageKind::Imu && self.wanted == Wanted::Radars);
        let other = if kind == MessageKind::Imu && !is_once { Lane::STEADY } else { Lane::SPARSE };
        mailbox.open(&topic, if kind.holds_scans() { Lane::SCANS } else { other });
        Ok(tokio::spawn(async move {
            while let Some(bytes) = messages.next().await {
                let recorded = standard::now(&mut lock(&clock));
                let message = Message { topic: &topic, recorded, data: &bytes, is_ros1: false, damage: None };
                let received = lock(&intake).push(kind, &message);
                for mut input in received
                    .map_err(|error| mailbox.post(&topic, Err(error)))
                    .into_iter()
                    .flatten()
                    .map(|own| own.input)
                {
                    if is_no_radar(&input, &config) {
                        return mailbox.close(&topic);
                    }
                    // Our own transform is no mount, and would take the place of one that comes later.
                    if let Input::Transforms(all) = &mut input {
                        all.retain(|own| plain_name(&own.parent) != config.frames.odom);
                    }
                    mailbox.post(&topic, Ok(input.into()));
                    if is_once {
                        return;
                    }
                }
            }
        }))
    }
}

fn is_no_radar(input: &Input, config: &Config) -> bool {
    let Input::Radar(RadarInput { topic, data: RadarData::Cloud(cloud), .. }) = input else { return false };
    let is_other = config.radar.topics.is_empty() && !(cloud.data.is_empty() || has_doppler(cloud, &config.radar));
    if is_other {
        let fields: Vec<&str> = cloud.fields.iter().map(|field| field.name.as_str()).collect();
        log::say(
            Level::Warn,
            &format!("ignoring {topic}: no Doppler field among {fields:?}; if it is a radar, set radar.doppler_field"),
        );
    }
    is_other
}

fn unreadable_mounts(node: &r2r::Node) -> Option<String> {
    let publishers = node.get_publishers_info_by_topic("/tf_static", false).ok()?;
    let is_unfit = |qos: &QosProfile| {
        qos.durability == DurabilityPolicy::Volatile || qos.reliability == ReliabilityPolicy::BestEffort
    };
    let name = &publishers.iter().find(|info| is_unfit(&info.qos_profile))?.node_name;
    Some(format!(
        "incompatible QoS: {name} publishes /tf_static, but not as reliable and transient local, so its mounts do not arrive"
    ))
}
