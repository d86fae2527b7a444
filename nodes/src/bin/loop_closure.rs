//! `keyframes` and `loaded_map` in; `loops` out.

use std::process::ExitCode;
use std::sync::Arc;

use anyhow::Result;
use fogline_core::keyframe::{Keyframe, Map};
use fogline_loop_closure::LoopClosure;
use fogline_nodes::runtime::{self, Inbox, Worker};
use fogline_nodes::{keyframes, parameters, topics};
use r2r::Publisher;
use r2r::fogline_msgs::msg::Loop;
use r2r::std_msgs::msg::String as Text;

enum Event {
    Keyframe(Arc<Keyframe>),
    /// The folder of the map that the pose graph now starts from; empty for none.
    LoadedMap(String),
}

struct Node {
    stage: LoopClosure,
    loops: Publisher<Loop>,
}

impl Worker for Node {
    type Event = Event;

    fn take(&mut self, event: Event) -> Result<()> {
        match event {
            Event::Keyframe(keyframe) => self
                .stage
                .push(&keyframe)
                .iter()
                .try_for_each(|found| self.loops.publish(&keyframes::found_loop(found)))?,
            Event::LoadedMap(path) if path.is_empty() => self.reset()?,
            Event::LoadedMap(path) => self.stage.start_from(&fogline_io::map::load(path.as_ref())?),
        }
        Ok(())
    }

    fn reset(&mut self) -> Result<()> {
        self.stage.start_from(&Map::default());
        Ok(())
    }
}

fn main() -> ExitCode {
    runtime::main("loop_closure", async |mut ros| {
        let node = Node {
            stage: LoopClosure::new(&parameters::config(&ros)?),
            loops: ros.create_publisher("loops", topics::BETWEEN_STAGES)?,
        };
        let inbox = Inbox::default();
        inbox.subscribe(&mut ros, "keyframes", topics::BETWEEN_STAGES, |own| {
            keyframes::keyframe_of(own).map(Event::Keyframe)
        })?;
        inbox.subscribe(&mut ros, "loaded_map", topics::LATCHED, |path: Text| Ok(Event::LoadedMap(path.data)))?;
        inbox.serve(ros, |_| {}, node).await
    })
}
