//! The node's log, on the console and on /rosout.

use std::collections::HashMap;
use std::sync::Mutex;
use std::time::{Duration, Instant, SystemTime};

use anyhow::Result;
use fogline_core::Stamp;
use r2r::Publisher;
use r2r::rcl_interfaces::msg::Log;

use crate::{lock, standard, topics};

/// A message that repeats, but for its numbers, is logged at most this often.
const PERIOD: Duration = Duration::from_secs(30);
const MAX_REMEMBERED: usize = 200;

/// As rcl_interfaces/Log numbers them.
#[derive(Clone, Copy)]
pub enum Level {
    Info = 20,
    Warn = 30,
    Error = 40,
    Fatal = 50,
}

#[derive(Default)]
struct Logger {
    name: String,
    rosout: Option<Publisher<Log>>,
    said: HashMap<String, Instant>,
}

static LOGGER: Mutex<Option<Logger>> = Mutex::new(None);

pub fn start(node: &mut r2r::Node) -> Result<()> {
    // Up to Humble, rcl itself copies the log to /rosout.
    let rosout = (r2r::ROS_DISTRO != "humble").then(|| node.create_publisher("/rosout", topics::ROSOUT)).transpose()?;
    *lock(&LOGGER) = Some(Logger { name: node.logger().to_string(), rosout, said: HashMap::new() });
    Ok(())
}

pub fn say(level: Level, text: &str) {
    let mut logger = lock(&LOGGER);
    let Logger { name, rosout, .. } =
        logger.get_or_insert_with(|| Logger { name: "fogline".into(), ..Logger::default() });
    // The logger takes C strings, and names in a message come from the wire.
    let msg = text.replace('\0', "");
    match level {
        Level::Info => r2r::log_info!(name, "{msg}"),
        Level::Warn => r2r::log_warn!(name, "{msg}"),
        Level::Error => r2r::log_error!(name, "{msg}"),
        Level::Fatal => r2r::log_fatal!(name, "{msg}"),
    }
    let stamp = standard::time(Stamp(SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as i64));
    let entry = Log { stamp, level: level as u8, name: name.clone(), msg, ..Log::default() };
    rosout.iter().for_each(|rosout| _ = rosout.publish(&entry));
}

pub fn say_seldom(level: Level, text: &str) {
    let is_news = lock(&LOGGER).as_mut().is_none_or(|Logger { said, .. }| {
        said.retain(|_, when| when.elapsed() < PERIOD);
        let gist: String = text.split(' ').filter(|word| word.parse::<f64>().is_err()).collect();
        !said.contains_key(&gist) && said.len() < MAX_REMEMBERED && said.insert(gist, Instant::now()).is_none()
    });
    if is_news {
        say(level, text);
    }
}
