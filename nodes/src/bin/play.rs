//! Plays a bag's or a data-set folder's radar, IMU and TF topics, with /clock, once the nodes listen. Parameters: `bag` and `rate`.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::process::ExitCode;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use fogline_core::Stamp;
use fogline_core::frames::plain_name;
use fogline_io::bag::Bag;
use fogline_io::ros::MessageKind;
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

struct Player {
    bag: Bag,
    rate: f64,
    logger: String,
    publishers: BTreeMap<String, (MessageKind, PublisherUntyped)>,
    clock: Publisher<Clock>,
}

/// Sleeps until `is_ready`, a stop or the deadline.
fn wait(stop: &AtomicBool, deadline: Instant, is_ready: impl Fn() -> bool) {
    while Instant::now() < deadline && !stop.load(Ordering::Relaxed) && !is_ready() {
        std::thread::sleep(deadline.saturating_duration_since(Instant::now()).min(Duration::from_millis(20)));
    }
}

impl Player {
    fn new(ros: &mut r2r::Node) -> Result<Self> {
        let (mut path, mut rate) = (String::new(), 1.0);
        for (key, value) in parameters::all(ros) {
            match key.as_str() {
                "bag" => path = value.as_str().map_or_else(|| value.to_string(), String::from),
                "rate" => {
                    rate = value.as_f64().filter(|rate| *rate >= 1e-3).context("rate must be a number above zero")?
                }
                "use_sim_time" => {}
                _ => bail!("unknown key '{key}'; the player takes 'bag' and 'rate'"),
            }
        }
        ensure!(!path.is_empty(), "no bag to play; give the parameter 'bag', as in bag:=PATH");
        let (bag, logger) = (Bag::open(path.as_ref())?, ros.logger().to_string());
        bag.warnings().iter().for_each(|warning| r2r::log_warn!(&logger, "{warning}"));

        let mut publishers = BTreeMap::new();
        for (name, topic) in
            bag.topics().iter().filter(|(name, _)| !is_own_output(name, bag.topics().keys().map(String::as_str)))
        {
            let Some(kind) = MessageKind::of_type(&topic.type_name).filter(|_| topic.count > 0) else { continue };
            let qos = if name.ends_with("tf_static") { topics::TF_STATIC } else { topics::SENSOR };
            let publisher = ros.create_publisher_untyped(&format!("/{}", plain_name(name)), kind.type_name(), qos);
            publishers.insert(
                name.clone(),
                (kind, publisher.with_context(|| format!("cannot publish {name} ({})", topic.type_name))?),
            );
        }
        let player = Self { bag, rate, logger, publishers, clock: ros.create_publisher("/clock", topics::OUTPUT)? };
        ensure!(
            player.listeners(false).next().is_some(),
            "{path} has no radar: no PointCloud2, RadarScan or Image messages"
        );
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

    fn play(&self, stop: &AtomicBool) -> Result<()> {
        wait(stop, Instant::now() + WAIT_FOR_FIRST, || self.listeners(false).any(|count| count > 0));
        // Two nodes listen to the IMU.
        let all_listen =
            || self.listeners(false).all(|count| count > 0) && self.listeners(true).max().is_none_or(|count| count > 1);
        wait(stop, Instant::now() + WAIT_FOR_REST, all_listen);

        // The mounts go first, wherever the recorder put them.
        let (mounts, rest): (Vec<&str>, _) =
            self.publishers.keys().map(String::as_str).partition(|name| name.ends_with("tf_static"));
        self.bag.read(&mounts, |message| {
            Ok(self.publishers[message.topic].1.publish_raw(message.data).map(ControlFlow::Continue)?)
        })?;
        wait(stop, Instant::now() + SETTLE, || false);

        r2r::log_info!(&self.logger, "playing {} at {} times real time", self.bag.path().display(), self.rate);
        let (mut start, mut ticked) = (None, Stamp(i64::MIN));
        self.bag.read(&rest, |message| {
            let (first, began) = *start.get_or_insert((message.recorded, Instant::now()));
            wait(
                stop,
                began
                    + Duration::try_from_secs_f64(message.recorded.seconds_since(first) / self.rate)
                        .unwrap_or_default(),
                || false,
            );
            if message.recorded.seconds_since(ticked) >= CLOCK_STEP_S {
                ticked = message.recorded;
                self.clock.publish(&Clock { clock: standard::time(ticked) })?;
            }
            match message.damage {
                Some(damage) => r2r::log_warn!(&self.logger, "skipping a scan: {damage}"),
                None => self.publishers[message.topic].1.publish_raw(message.data)?,
            }
            Ok(if stop.load(Ordering::Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
        })?;
        wait(stop, Instant::now() + SETTLE, || false);
        Ok(())
    }
}

fn main() -> ExitCode {
    runtime::main("play", async |mut ros| {
        let player = Player::new(&mut ros)?;
        runtime::spin_beside(ros, |_| {}, move |stop| player.play(stop)).await
    })
}
