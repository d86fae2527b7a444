//! Finds the radars and the IMU on the ROS graph, and subscribes to them and to TF.
//!
//! Messages are taken as bytes and decoded by the code that reads bags, so both ways give the same input.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::mpsc::SyncSender;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use fogline_core::Stamp;
use fogline_core::config::Config;
use fogline_core::frames::plain_name;
use fogline_core::input::{Input, RadarData, RadarInput};
use fogline_io::bag::Message;
use fogline_io::intake::Intake;
use fogline_io::ros::MessageKind;
use fogline_preprocess::{has_doppler, is_named_like_radar, is_own_output};
use futures::StreamExt;
use r2r::QosProfile;
use r2r::qos::ReliabilityPolicy;

use crate::{parameters, topics};

const SEARCH_PERIOD: Duration = Duration::from_millis(100);
/// After this long without a radar, the log says what is missing.
const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Wanted {
    /// Every radar, and one IMU sample for the name of its frame.
    Radars,
    Imu,
}

pub struct Sensors<E> {
    config: Config,
    wanted: Wanted,
    sender: SyncSender<Result<E>>,
    /// One for all topics, as a Navtech radar's configuration has its own.
    intake: Arc<Mutex<Intake>>,
    said: BTreeSet<String>,
    subscribed: BTreeSet<String>,
    has_imu: bool,
    searched: Instant,
    /// Since when there has been no radar, until one comes or that has been said.
    without_radar_since: Option<Instant>,
}

impl<E: From<Input> + Send + 'static> Sensors<E> {
    pub fn new(node: &mut r2r::Node, config: &Config, wanted: Wanted, sender: SyncSender<Result<E>>) -> Result<Self> {
        // For the time of arrival, where a driver gives no stamps.
        if parameters::all(node).contains(&("use_sim_time".into(), true.into())) {
            node.get_time_source().enable_sim_time(node)?;
        }
        let now = Instant::now();
        let sensors = Self {
            config: config.clone(),
            wanted,
            sender,
            intake: Arc::new(Mutex::new(Intake::live(config))),
            said: BTreeSet::new(),
            subscribed: BTreeSet::new(),
            has_imu: !config.imu.enabled,
            searched: now,
            without_radar_since: (wanted == Wanted::Radars).then_some(now),
        };
        sensors.subscribe(node, "/tf_static", MessageKind::Tf.type_name(), topics::TF_STATIC)?;
        sensors.subscribe(node, "/tf", MessageKind::Tf.type_name(), topics::OUTPUT)?;
        Ok(sensors)
    }

    /// Subscribes to what has appeared. Cheap enough to call after every spin.
    pub fn search(&mut self, node: &mut r2r::Node) {
        if self.searched.elapsed() < SEARCH_PERIOD {
            return;
        }
        self.searched = Instant::now();
        let graph: BTreeMap<_, _> = node.get_topic_names_and_types().unwrap_or_default().into_iter().collect();
        for (topic, types) in &graph {
            let Some((type_name, kind)) = types.iter().find_map(|name| Some((name, MessageKind::of_type(name)?)))
            else {
                continue;
            };
            if !self.subscribed.contains(topic) && self.wants(node, topic, kind, &graph) {
                self.join(node, topic, type_name, kind)
                    .unwrap_or_else(|error| r2r::log_error!(node.logger(), "{error:#}"));
            }
        }
        let warnings = self.intake.lock().unwrap_or_else(PoisonError::into_inner).warnings();
        for warning in warnings.into_iter().filter(|warning| self.said.insert(warning.clone())) {
            r2r::log_warn!(node.logger(), "{warning}");
        }
        if self.without_radar_since.take_if(|since| since.elapsed() > PATIENCE).is_some() {
            let wanted = match self.config.radar.topics.join(", ") {
                named if named.is_empty() => "any topic".to_string(),
                named => named + " (radar.topics)",
            };
            r2r::log_warn!(
                node.logger(),
                "waiting for a radar: no cloud, RadarScan, Navtech message or polar Image is published on {wanted}"
            );
        }
    }

    fn wants(&self, node: &r2r::Node, topic: &str, kind: MessageKind, graph: &BTreeMap<String, Vec<String>>) -> bool {
        let is_this = |name: &String| plain_name(name) == plain_name(topic);
        let (radars, imu) = (&self.config.radar.topics, &self.config.imu.topic);
        match kind {
            MessageKind::Imu => !self.has_imu && (imu.is_empty() || is_this(imu)),
            _ if self.wanted != Wanted::Radars => false,
            MessageKind::NavtechConfiguration => true,
            // Navtech's driver also makes an image of the turn, without its times and angles.
            MessageKind::Image => {
                let has_azimuths = graph
                    .values()
                    .flatten()
                    .any(|name| MessageKind::of_type(name) == Some(MessageKind::NavtechAzimuth));
                radars.iter().any(is_this) || (radars.is_empty() && is_named_like_radar(topic) && !has_azimuths)
            }
            _ if kind.holds_scans() => {
                // The node's own clouds are known before the Doppler node has shown itself.
                let own = format!("{}/points_static", node.namespace().unwrap_or_default().trim_end_matches('/'));
                let all = graph.keys().chain([&own]).map(String::as_str);
                radars.iter().any(is_this) || (radars.is_empty() && !is_own_output(topic, all))
            }
            _ => false,
        }
    }

    /// Waits for a publisher, because a reliable reader hears nothing from a best-effort driver.
    fn join(&mut self, node: &mut r2r::Node, topic: &str, type_name: &str, kind: MessageKind) -> Result<()> {
        let publishers = node.get_publishers_info_by_topic(topic, false)?;
        if publishers.is_empty() {
            return Ok(());
        }
        let is_best_effort =
            publishers.iter().any(|info| info.qos_profile.reliability == ReliabilityPolicy::BestEffort);
        self.subscribed.insert(topic.to_string());
        self.subscribe(
            node,
            topic,
            type_name,
            if is_best_effort { topics::SENSOR.best_effort() } else { topics::SENSOR },
        )?;
        if kind == MessageKind::Imu {
            self.has_imu = true;
        } else if kind.holds_scans() {
            self.without_radar_since = None;
        }
        r2r::log_info!(node.logger(), "listening to {topic} ({type_name})");
        Ok(())
    }

    fn subscribe(&self, node: &mut r2r::Node, topic: &str, type_name: &str, qos: QosProfile) -> Result<()> {
        let fix = || format!("cannot subscribe to {topic}; source the package of {type_name} and build Fogline again");
        let (kind, mut messages) = (
            MessageKind::of_type(type_name).with_context(fix)?,
            node.subscribe_raw(topic, type_name, qos).with_context(fix)?,
        );
        let (topic, logger, sender) = (topic.to_string(), node.logger().to_string(), self.sender.clone());
        let (radar, is_once) = (self.config.radar.clone(), kind == MessageKind::Imu && self.wanted == Wanted::Radars);
        let (intake, clock) = (self.intake.clone(), node.get_ros_clock());
        tokio::spawn(async move {
            while let Some(bytes) = messages.next().await {
                let now = clock.lock().unwrap_or_else(PoisonError::into_inner).get_now().unwrap_or_default();
                let message = Message {
                    topic: &topic,
                    recorded: Stamp(now.as_nanos() as i64),
                    data: &bytes,
                    is_ros1: false,
                    damage: None,
                };
                let received = intake.lock().unwrap_or_else(PoisonError::into_inner).push(kind, &message);
                for input in received
                    .map_or_else(|error| vec![Err(error)], |all| all.into_iter().map(|own| Ok(own.input)).collect())
                {
                    if let Ok(Input::Radar(RadarInput { data: RadarData::Cloud(cloud), .. })) = &input
                        && radar.topics.is_empty()
                        && !(cloud.data.is_empty() || has_doppler(cloud, &radar))
                    {
                        let fields: Vec<&str> = cloud.fields.iter().map(|field| field.name.as_str()).collect();
                        let hint = "if it is a radar, set radar.doppler_field";
                        r2r::log_warn!(&logger, "ignoring {topic}: no Doppler field among {fields:?}; {hint}");
                        return;
                    }
                    if sender.send(input.map(E::from)).is_err() || is_once {
                        return;
                    }
                }
            }
        });
        Ok(())
    }
}
