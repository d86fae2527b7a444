//! Runs a node: the executor takes messages on one thread, and the stage works on another.

use std::process::ExitCode;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use futures::StreamExt;
use r2r::{QosProfile, WrappedTypesupport};
use tokio::signal::unix::{SignalKind, signal};

use crate::diagnostics::{Diagnostics, Health, Report};
use crate::lock;
use crate::log::{self, Level};
use crate::mailbox::{Lane, Mailbox};
use crate::services::Services;

/// After this much silence the input has ended or paused, and a stage gives up what it holds.
const IDLE: Duration = Duration::from_secs(1);
const SPIN: Duration = Duration::from_millis(50);
/// How often the graph is searched and the node's health is judged.
const TICK: Duration = Duration::from_millis(100);

// If this fails, r2r was built without `use_sim_time`: run `cargo clean --release --package r2r`, and build again.
const _: fn(&r2r::Node) -> r2r::TimeSource = r2r::Node::get_time_source;

static STOP: AtomicBool = AtomicBool::new(false);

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
    fn report(&self) -> Report;
}

/// The `reset` service.
pub fn reset(worker: &mut impl Worker) -> Result<String> {
    worker.reset().map(|()| "started again".into())
}

/// The first call of each executable. It creates the node and runs `body`; an error that ends the node is logged and
/// gives exit status 1.
pub fn main(name: &str, body: impl AsyncFnOnce(r2r::Node) -> Result<()>) -> ExitCode {
    crate::dds::use_own_profile();
    let run = async || {
        // First of all, so that a node that is still starting also ends cleanly.
        for kind in [SignalKind::interrupt(), SignalKind::terminate()] {
            let mut signals = signal(kind)?;
            tokio::spawn(async move { STOP.store(signals.recv().await.is_some(), Ordering::Relaxed) });
        }
        let context =
            r2r::Context::create().context("ROS did not start; check the arguments and the parameter file")?;
        let mut node = r2r::Node::create(context, name, "")?;
        log::start(&mut node)?;
        body(node).await
    };
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build();
    match runtime.map_err(anyhow::Error::from).and_then(|runtime| runtime.block_on(run())) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            log::say(Level::Fatal, &format!("{error:#}"));
            ExitCode::FAILURE
        }
    }
}

/// Spins the node while `work` runs on its own thread. SIGINT and SIGTERM set the flag that `work` is given.
pub async fn spin_beside(
    mut node: r2r::Node,
    mut tick: impl FnMut(&mut r2r::Node),
    work: impl FnOnce(&AtomicBool) -> Result<()> + Send + 'static,
) -> Result<()> {
    let (worker, mut ticked) = (tokio::task::spawn_blocking(move || work(&STOP)), Instant::now());
    while !worker.is_finished() {
        node.spin_once(SPIN);
        // r2r drops what its streams do not take, so they are drained after every spin.
        tokio::task::yield_now().await;
        if ticked.elapsed() >= TICK {
            ticked = Instant::now();
            tick(&mut node);
        }
    }
    worker.await?
}

/// The way from a node's subscriptions and services to its worker.
pub struct Inbox<W: Worker> {
    pub mailbox: Mailbox<W::Event>,
    pub services: Services<W>,
}

impl<W: Worker> Default for Inbox<W> {
    fn default() -> Self {
        Self { mailbox: Mailbox::default(), services: Services::default() }
    }
}

/// Calls `hear` on the executor's thread.
pub fn listen<M: WrappedTypesupport + Send + 'static>(
    node: &mut r2r::Node,
    topic: &str,
    qos: QosProfile,
    mut hear: impl FnMut(M) + Send + 'static,
) -> Result<()> {
    let mut messages = node.subscribe::<M>(topic, qos)?;
    tokio::spawn(async move {
        while let Some(message) = messages.next().await {
            hear(message);
        }
    });
    Ok(())
}

impl<W: Worker> Inbox<W> {
    pub fn subscribe<M: WrappedTypesupport + Send + 'static>(
        &self,
        node: &mut r2r::Node,
        (topic, qos, lane): (&'static str, QosProfile, Lane),
        event: impl Fn(M) -> Result<W::Event> + Send + 'static,
    ) -> Result<()> {
        let mailbox = self.mailbox.clone();
        mailbox.open(topic, lane);
        listen(node, topic, qos, move |message| mailbox.post(topic, event(message).context(topic)))
    }

    /// Feeds the worker until the node is told to stop. Its errors are reported and do not end the node. `tick` returns
    /// what the node waits for.
    pub async fn serve(
        self,
        mut node: r2r::Node,
        mut tick: impl FnMut(&mut r2r::Node) -> Vec<String>,
        worker: W,
    ) -> Result<()> {
        self.services.offer_trigger(&mut node, "~/reset", reset)?;
        let (mut diagnostics, health) = (Diagnostics::new(&mut node)?, Arc::new(Mutex::new(Health::default())));
        let (mailbox, shared) = (self.mailbox.clone(), health.clone());
        let tick = move |node: &mut r2r::Node| {
            let errors = tick(node);
            // Not under the lock, which the worker takes for every message.
            let mut own = lock(&health).clone();
            let updated = diagnostics.update(node, &mailbox.inputs(), &mut own, errors);
            if own.latency.is_zero() {
                lock(&health).latency = Duration::ZERO;
            }
            updated.unwrap_or_else(|error| log::say_seldom(Level::Error, &format!("{error:#}")));
        };
        let work = move |stop: &AtomicBool| {
            self.work(worker, &shared, stop);
            Ok(())
        };
        spin_beside(node, tick, work).await
    }

    fn work(&self, mut worker: W, health: &Mutex<Health>, stop: &AtomicBool) {
        let note = |error: anyhow::Error| {
            let text = format!("{error:#}");
            log::say_seldom(Level::Error, &text);
            lock(health).error = Some((Instant::now(), text));
        };
        let (mut reported, mut is_stopping) = (Instant::now() - TICK, false);
        while !is_stopping {
            is_stopping = stop.load(Ordering::Relaxed);
            let came = self.mailbox.next(SPIN).map(|letter| {
                letter.event.and_then(|event| worker.take(event)).unwrap_or_else(note);
                letter.came
            });
            self.services.answer_waiting(&mut worker).unwrap_or_else(note);
            if is_stopping || self.mailbox.is_idle(IDLE) {
                worker.flush();
            }
            while worker.publish_next().map_err(note).unwrap_or(true) {}

            let report = reported.elapsed().ge(&TICK).then(|| worker.report());
            let mut health = lock(health);
            health.latency = health.latency.max(came.map(|came| came.elapsed()).unwrap_or_default());
            if let Some(report) = report {
                (health.report, reported) = (report, Instant::now());
            }
        }
        worker.report().warnings.iter().for_each(|warning| log::say_seldom(Level::Warn, warning));
    }
}
