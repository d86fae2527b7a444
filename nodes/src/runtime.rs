//! Runs a node: the executor takes messages on one thread, and the stage works on another.

use std::collections::HashMap;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use futures::StreamExt;
use r2r::{QosProfile, WrappedTypesupport};
use tokio::signal::unix::{SignalKind, signal};

use crate::services::Services;

/// Beyond this many waiting messages the executor waits, and DDS holds the rest.
const QUEUE: usize = 256;
/// After this much silence the input has ended or paused, and a stage gives up what it holds.
const IDLE: Duration = Duration::from_secs(1);
const SPIN: Duration = Duration::from_millis(50);
/// A message that repeats is logged at most this often.
const LOG_PERIOD: Duration = Duration::from_secs(10);

/// A stage with its publishers.
pub trait Worker: Send + 'static {
    type Event: Send + 'static;

    fn take(&mut self, event: Self::Event) -> Result<()>;
    /// Publishes the next result; false if there is none yet.
    fn publish_next(&mut self) -> Result<bool> {
        Ok(false)
    }
    fn flush(&mut self) {}
    /// Forgets all that has been estimated.
    fn reset(&mut self) -> Result<()>;
    fn warnings(&self) -> Vec<String> {
        Vec::new()
    }
}

/// The `reset` service.
pub fn reset(worker: &mut impl Worker) -> Result<String> {
    worker.reset().map(|()| "started again".into())
}

/// Creates the node and runs `body`. An error that ends the node is logged and gives exit status 1.
pub fn main(name: &str, body: impl AsyncFnOnce(r2r::Node) -> Result<()>) -> ExitCode {
    let run = || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
        let context =
            r2r::Context::create().context("ROS did not start; check the arguments and the parameter file")?;
        runtime.block_on(body(r2r::Node::create(context, name, "")?))
    };
    match run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            r2r::log_fatal!(name, "{error:#}");
            ExitCode::FAILURE
        }
    }
}

/// Spins the node while `work` runs on its own thread. SIGINT and SIGTERM set the flag that `work` is given.
pub async fn spin_beside(
    mut node: r2r::Node,
    mut between_spins: impl FnMut(&mut r2r::Node),
    work: impl FnOnce(&AtomicBool) -> Result<()> + Send + 'static,
) -> Result<()> {
    let stop = Arc::new(AtomicBool::new(false));
    for kind in [SignalKind::interrupt(), SignalKind::terminate()] {
        let (mut signals, stop) = (signal(kind)?, stop.clone());
        tokio::spawn(async move { stop.store(signals.recv().await.is_some(), Ordering::Relaxed) });
    }
    let worker = tokio::task::spawn_blocking(move || work(&stop));
    while !worker.is_finished() {
        node.spin_once(SPIN);
        // r2r drops what its streams do not take, so they are drained after every spin.
        tokio::task::yield_now().await;
        between_spins(&mut node);
    }
    worker.await?
}

/// The way from a node's subscriptions and services to its worker.
pub struct Inbox<W: Worker> {
    sender: SyncSender<Result<W::Event>>,
    receiver: Receiver<Result<W::Event>>,
    pub services: Services<W>,
}

impl<W: Worker> Default for Inbox<W> {
    fn default() -> Self {
        let (sender, receiver) = mpsc::sync_channel(QUEUE);
        Self { sender, receiver, services: Services::default() }
    }
}

impl<W: Worker> Inbox<W> {
    pub fn sender(&self) -> SyncSender<Result<W::Event>> {
        self.sender.clone()
    }

    /// `event` runs on the executor's thread.
    pub fn subscribe<M: WrappedTypesupport + Send + 'static>(
        &self,
        node: &mut r2r::Node,
        topic: &'static str,
        qos: QosProfile,
        event: impl Fn(M) -> Result<W::Event> + Send + 'static,
    ) -> Result<()> {
        let (mut messages, sender) = (node.subscribe::<M>(topic, qos)?, self.sender());
        tokio::spawn(async move {
            while let Some(message) = messages.next().await {
                _ = sender.send(event(message).context(topic));
            }
        });
        Ok(())
    }

    /// Feeds the worker until the node is told to stop. Its errors are logged and do not end the node.
    pub async fn serve(
        self,
        mut node: r2r::Node,
        between_spins: impl FnMut(&mut r2r::Node),
        mut worker: W,
    ) -> Result<()> {
        self.services.offer_trigger(&mut node, "~/reset", reset)?;
        let mut log = Log { logger: node.logger().to_string(), said: HashMap::new() };
        let work = move |stop: &AtomicBool| {
            let (mut heard, mut warned) = (Instant::now(), Instant::now());
            loop {
                let is_stopping = stop.load(Ordering::Relaxed);
                match self.receiver.recv_timeout(SPIN) {
                    Ok(event) => {
                        heard = Instant::now();
                        event.and_then(|event| worker.take(event)).unwrap_or_else(|error| log.error(&error));
                    }
                    Err(RecvTimeoutError::Timeout) if heard.elapsed() < IDLE => {}
                    Err(_) => worker.flush(),
                }
                self.services.answer_waiting(&mut worker).unwrap_or_else(|error| log.error(&error));
                if is_stopping {
                    worker.flush();
                }
                while worker.publish_next().inspect_err(|error| log.error(error)).unwrap_or(true) {}
                if is_stopping || warned.elapsed() > LOG_PERIOD {
                    warned = Instant::now();
                    worker.warnings().into_iter().for_each(|warning| log.warn_once(warning));
                }
                if is_stopping {
                    return Ok(());
                }
            }
        };
        spin_beside(node, between_spins, work).await
    }
}

struct Log {
    logger: String,
    said: HashMap<String, Instant>,
}

impl Log {
    /// Whether this text was not logged in the last `period`.
    fn is_news(&mut self, text: &str, period: Duration) -> bool {
        if self.said.len() > 100 {
            self.said.clear();
        }
        let is_news = self.said.get(text).is_none_or(|when| when.elapsed() > period);
        if is_news {
            self.said.insert(text.to_string(), Instant::now());
        }
        is_news
    }

    fn error(&mut self, error: &anyhow::Error) {
        // The logger takes C strings, and names in an error come from the wire.
        let text = format!("{error:#}").replace('\0', "");
        if self.is_news(&text, LOG_PERIOD) {
            r2r::log_error!(&self.logger, "{text}");
        }
    }

    fn warn_once(&mut self, text: String) {
        if self.is_news(&text, Duration::MAX) {
            r2r::log_warn!(&self.logger, "{}", text.replace('\0', ""));
        }
    }
}
