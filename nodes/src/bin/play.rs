//! Plays a bag's or a data-set folder's radar, IMU and TF topics, with /clock, once the nodes listen.
//! Its parameters are `bag`, `rate` and the nodes' own. What ROS 2 has no standard type for is converted to one.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::process::ExitCode;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use fogline_core::Stamp;
use fogline_core::config::Config;
use fogline_core::frames::plain_name;
use fogline_core::input::{Input, RadarData, RadarInput};
use fogline_io::bag::{Bag, Message};
use fogline_io::intake::{Intake, Received};
use fogline_io::ros::{self, MessageKind};
use fogline_nodes::log::{self, Level};
use fogline_nodes::{parameters, runtime, standard, topics};
use fogline_preprocess::is_own_output;
use r2r::rosgraph_msgs::msg::Clock;
use r2r::{Publisher, PublisherUntyped};

/// How long to wait for a listener to a radar, and then for those to the other sensors.
const WAIT_FOR_FIRST: Duration = Duration::from_secs(30);
const WAIT_FOR_REST: Duration = Duration::from_secs(4);
/// For discovery to finish on the readers' side, and for the last messages to arrive.
const SETTLE: Duration = Duration::from_secs(1);
const CLOCK_STEP_S: f64 = 0.01;

/// By the bag's name for the topic.
type Publishers = BTreeMap<String, (MessageKind, PublisherUntyped)>;

struct Player {
    bag: Bag,
    intake: Intake,
    rate: f64,
    publishers: Publishers,
    clock: Publisher<Clock>,
}

/// Sleeps until `is_ready`, a stop or the deadline.
fn wait(stop: &AtomicBool, deadline: Instant, is_ready: impl Fn() -> bool) {
    while Instant::now() < deadline && !stop.load(Ordering::Relaxed) && !is_ready() {
        std::thread::sleep(deadline.saturating_duration_since(Instant::now()).min(Duration::from_millis(20)));
    }
}

fn is_played(kind: MessageKind) -> bool {
    kind.holds_scans() || [MessageKind::Imu, MessageKind::Tf].contains(&kind)
}

/// The bag's path, the rate and the nodes' settings.
fn read_parameters(ros: &r2r::Node) -> Result<(String, f64, Config)> {
    let (mut path, mut rate, mut config) = (String::new(), 1.0, Config::default());
    for (key, value) in parameters::all(ros) {
        match key.as_str() {
            "bag" => path = value.as_str().map_or_else(|| value.to_string(), String::from),
            "rate" => rate = value.as_f64().filter(|rate| *rate >= 1e-3).context("rate must be a number above zero")?,
            _ => fogline_io::config::set(&mut config, &key, value)?,
        }
    }
    ensure!(!path.is_empty(), "no bag to play; give the parameter 'bag', as in bag:=PATH");
    Ok((path, rate, config))
}

fn advertise(ros: &mut r2r::Node, bag: &Bag) -> Result<Publishers> {
    let mut publishers = BTreeMap::new();
    for (name, topic) in
        bag.topics().iter().filter(|(name, _)| !is_own_output(name, bag.topics().keys().map(String::as_str)))
    {
        let Some(kind) = bag.kind_of(name).filter(|kind| topic.count > 0 && is_played(*kind)) else { continue };
        let qos = if name.ends_with("tf_static") { topics::TF_STATIC } else { topics::SENSOR };
        let publisher = ros.create_publisher_untyped(&format!("/{}", plain_name(name)), kind.type_name(), qos);
        publishers.insert(
            name.clone(),
            (kind, publisher.with_context(|| format!("cannot publish {name} ({})", topic.type_name))?),
        );
    }
    Ok(publishers)
}

impl Player {
    fn new(ros: &mut r2r::Node) -> Result<Self> {
        let (path, rate, config) = read_parameters(ros)?;
        let bag = Bag::open_sequence(path.as_ref(), &config.recording.sequence)?;
        bag.warnings().iter().for_each(|warning| log::say(Level::Warn, warning));

        let publishers = advertise(ros, &bag)?;
        let player = Self {
            intake: Intake::of_bag(&bag, &config)?,
            bag,
            rate,
            publishers,
            clock: ros.create_publisher("/clock", topics::OUTPUT)?,
        };
        ensure!(player.listeners(false).next().is_some(), "{path} has no radar; `fogline check` lists what it has");
        Ok(player)
    }

    /// How many listen to each IMU, or to each radar.
    fn listeners(&self, of_imu: bool) -> impl Iterator<Item = usize> {
        let chosen = self
            .publishers
            .values()
            .filter(move |(kind, _)| *kind != MessageKind::Tf && (*kind == MessageKind::Imu) == of_imu);
        chosen.map(|(_, publisher)| publisher.get_inter_process_subscription_count().unwrap_or(0))
    }

    /// A message of a standard ROS 2 type goes out as it is.
    fn publish(&self, intake: &mut Intake, message: &Message) -> Result<()> {
        let (kind, publisher) = &self.publishers[message.topic];
        if message.damage.is_none()
            && !message.is_ros1
            && self.bag.topics()[message.topic].type_name == kind.type_name()
        {
            return Ok(publisher.publish_raw(message.data)?);
        }
        let all = intake
            .push(*kind, message)
            .inspect_err(|error| log::say_seldom(Level::Warn, &format!("skipping a message: {error:#}")));
        all.into_iter().flatten().try_for_each(|received| self.publish_converted(message.topic, received))
    }

    fn publish_converted(&self, topic: &str, Received { mut input, recorded }: Received) -> Result<()> {
        let (kind, publisher) = &self.publishers[topic];
        // A topic has one type, with or without a geometry. One of zeros leaves it to the configuration.
        if let Input::Radar(RadarInput { data: RadarData::Image(image), .. }) = &mut input {
            image.geometry = (*kind != MessageKind::Image).then(|| image.geometry.unwrap_or_default());
        }
        Ok(publisher.publish_raw(&ros::encode(&input, recorded)?.1)?)
    }

    fn play(&self, stop: &AtomicBool) -> Result<()> {
        self.wait_for_listeners(stop);
        // The mounts go first, wherever the recorder put them.
        let (mounts, rest): (Vec<&str>, _) =
            self.publishers.keys().map(String::as_str).partition(|name| name.ends_with("tf_static"));
        let mut intake = self.intake.clone();
        self.bag.read(&mounts, |message| self.publish(&mut intake, &message).map(ControlFlow::Continue))?;
        wait(stop, Instant::now() + SETTLE, || false);

        log::say(Level::Info, &format!("playing {} at {} times real time", self.bag.path().display(), self.rate));
        self.publish_in_time(&rest, &mut intake, stop)?;
        for last in intake.finish() {
            if let Input::Radar(RadarInput { topic, .. }) = &last.input {
                self.publish_converted(&topic.clone(), last)?;
            }
        }
        wait(stop, Instant::now() + SETTLE, || false);
        Ok(())
    }

    fn wait_for_listeners(&self, stop: &AtomicBool) {
        wait(stop, Instant::now() + WAIT_FOR_FIRST, || self.listeners(false).any(|count| count > 0));
        // Two nodes listen to the IMU.
        let all_listen =
            || self.listeners(false).all(|count| count > 0) && self.listeners(true).max().is_none_or(|count| count > 1);
        wait(stop, Instant::now() + WAIT_FOR_REST, all_listen);
    }

    /// At the pace of their recording, with /clock.
    fn publish_in_time(&self, topics: &[&str], intake: &mut Intake, stop: &AtomicBool) -> Result<()> {
        let (mut start, mut ticked) = (None, Stamp(i64::MIN));
        self.bag.read(topics, |message| {
            let (first, began) = *start.get_or_insert((message.recorded, Instant::now()));
            let due = Duration::try_from_secs_f64(message.recorded.seconds_since(first) / self.rate);
            wait(stop, began + due.unwrap_or_default(), || false);
            if message.recorded.seconds_since(ticked) >= CLOCK_STEP_S {
                ticked = message.recorded;
                self.clock.publish(&Clock { clock: standard::time(intake.on_header_clock(ticked)) })?;
            }
            self.publish(intake, &message)?;
            Ok(if stop.load(Ordering::Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
        })
    }
}

fn main() -> ExitCode {
    runtime::main("play", async |mut ros| {
        let player = Player::new(&mut ros)?;
        runtime::spin_beside(ros, |_| {}, move |stop| player.play(stop)).await
    })
}
