//! `keyframes` and `loaded_map` in; `loops` out.

use std::process::ExitCode;
use std::sync::Arc;

use anyhow::Result;
use fogline_core::keyframe::{Keyframe, Map};
use fogline_io::map::journal::{Entry, Serial};
use fogline_loop_closure::LoopClosure;
use fogline_nodes::diagnostics::Report;
use fogline_nodes::journal::Journal;
use fogline_nodes::mailbox::Lane;
use fogline_nodes::runtime::{self, Inbox, Worker};
use fogline_nodes::serial::Seen;
use fogline_nodes::{keyframes, parameters, topics};
use r2r::Publisher;
use r2r::fogline_msgs::msg::Loop;
use r2r::std_msgs::msg::String as Text;

enum Event {
    Keyframe((Serial, Arc<Keyframe>)),
    /// The folder of the map that the pose graph now starts from; empty for none.
    LoadedMap(String),
}

struct Node {
    stage: LoopClosure,
    /// The pose graph writes it.
    journal: Journal,
    has_read_journal: bool,
    seen: Seen,
    keyframe_count: usize,
    loop_count: usize,
    loops: Publisher<Loop>,
}

impl Node {
    fn close_loops(&mut self, serial: Serial, keyframe: &Arc<Keyframe>) -> Result<()> {
        if !std::mem::replace(&mut self.has_read_journal, true) {
            self.recall(serial)?;
        }
        let loops = self.stage.push(keyframe);
        self.keyframe_count += 1;
        self.loop_count += loops.len();
        Ok(loops.iter().try_for_each(|found| self.loops.publish(&keyframes::found_loop(found)))?)
    }

    fn start_from(&mut self, folder: &str) -> Result<()> {
        let map = if folder.is_empty() { Map::default() } else { fogline_io::map::load(folder.as_ref())? };
        self.stage.start_from(&map);
        self.has_read_journal = false;
        Ok(())
    }

    /// After a respawn: the places from before this keyframe, which DDS no longer has.
    fn recall(&mut self, first: Serial) -> Result<()> {
        for entry in self.journal.of_sender(first.sender).into_iter().flat_map(|contents| contents.entries) {
            match entry {
                Entry::Map(folder) => self.stage.start_from(&fogline_io::map::load(&folder)?),
                Entry::Keyframe(serial, _) if serial.sender == first.sender && serial.number >= first.number => break,
                Entry::Keyframe(_, keyframe) if !keyframe.is_provisional => self.stage.remember(&keyframe),
                _ => {}
            }
        }
        Ok(())
    }
}

impl Worker for Node {
    type Event = Event;

    fn take(&mut self, event: Event) -> Result<()> {
        match event {
            Event::Keyframe((serial, keyframe)) if self.seen.is_new(serial) => self.close_loops(serial, &keyframe),
            Event::Keyframe(_) => Ok(()),
            Event::LoadedMap(folder) => self.start_from(&folder),
        }
    }

    fn reset(&mut self) -> Result<()> {
        self.stage.start_from(&Map::default());
        Ok(())
    }

    fn report(&self) -> Report {
        Report {
            values: vec![("keyframes", self.keyframe_count.to_string()), ("loops_found", self.loop_count.to_string())],
            problems: Vec::from_iter((self.keyframe_count == 0).then(|| "waiting: no data on keyframes yet".into())),
            ..Report::default()
        }
    }
}

fn main() -> ExitCode {
    runtime::main("loop_closure", async |mut ros| {
        let config = parameters::config(&mut ros)?;
        let mut node = Node {
            stage: LoopClosure::new(&config),
            journal: Journal::new(&ros, &config, None)?,
            has_read_journal: false,
            seen: Seen::default(),
            keyframe_count: 0,
            loop_count: 0,
            loops: ros.create_publisher("loops", topics::KEYFRAMES)?,
        };
        if let Some(folder) = parameters::map_folder(&ros)? {
            node.stage.start_from(&fogline_io::map::load(&folder)?);
        }
        let (inbox, lane) = (Inbox::default(), Lane { is_main: true, ..Lane::SPARSE });
        inbox.subscribe(&mut ros, ("keyframes", topics::KEYFRAMES, lane), |own| {
            keyframes::keyframe_of(own).map(Event::Keyframe)
        })?;
        inbox.subscribe(&mut ros, ("loaded_map", topics::LATCHED, Lane::SPARSE), |path: Text| {
            Ok(Event::LoadedMap(path.data))
        })?;
        inbox.serve(ros, |_| Vec::new(), node).await
    })
}
