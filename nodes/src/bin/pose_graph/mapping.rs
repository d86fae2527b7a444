//! The node while it makes or extends a map.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Result;
use fogline_core::config::Config;
use fogline_core::keyframe::{Keyframe, Loop, Map};
use fogline_core::messages::Odometry;
use fogline_io::map::journal::{Entry, Serial};
use fogline_nodes::diagnostics::Report;
use fogline_nodes::journal::Journal;
use fogline_nodes::log::{self, Level};
use fogline_nodes::mailbox::Lane;
use fogline_nodes::runtime::{Inbox, Worker};
use fogline_nodes::serial::{self, Seen};
use fogline_nodes::{convert, keyframes, topics};
use fogline_pose_graph::PoseGraph;
use r2r::Publisher;
use r2r::fogline_msgs::msg::State;
use r2r::std_msgs::msg::String as Text;

use crate::{Correction, MapKeeper, Views, describe};

pub enum Event {
    Keyframe((Serial, Arc<Keyframe>)),
    Loop(Box<Loop>),
    State(Serial, Box<Odometry>),
}

pub struct Node {
    stage: PoseGraph,
    config: Config,
    journal: Journal,
    /// Loops that came before anything showed whose drive this is. `None` once something has.
    early_loops: Option<Vec<Loop>>,
    seen_keyframes: Seen,
    seen_states: Seen,
    correction: Correction,
    views: Views,
    loaded_map: Publisher<Text>,
}

pub fn start(
    ros: &mut r2r::Node,
    config: Config,
    saved: Option<(Map, PathBuf)>,
    correction: Correction,
    views: Views,
) -> Result<(Inbox<Node>, Node)> {
    let (map, folder) = saved.unzip();
    let mut node = Node {
        stage: PoseGraph::new(&config),
        journal: Journal::new(ros, &config, folder)?,
        config,
        early_loops: Some(Vec::new()),
        seen_keyframes: Seen::default(),
        seen_states: Seen::default(),
        correction,
        views,
        loaded_map: ros.create_publisher("loaded_map", topics::LATCHED)?,
    };
    if let Some(map) = map {
        node.stage.start_from(map);
        node.views.map_has_changed();
    }
    let inbox = Inbox::default();
    inbox.subscribe(ros, ("keyframes", topics::KEYFRAMES, Lane::SPARSE), |own| {
        keyframes::keyframe_of(own).map(Event::Keyframe)
    })?;
    inbox.subscribe(ros, ("loops", topics::KEYFRAMES, Lane::SPARSE), |own| {
        Ok(Event::Loop(keyframes::loop_of(own)?.into()))
    })?;
    inbox.subscribe(ros, ("state", topics::POSES, Lane::MAIN), |own: State| {
        Ok(Event::State(serial::of(&own.serial), convert::state_of(own)?.into()))
    })?;
    Ok((inbox, node))
}

impl Node {
    /// At the front end's first message. After a respawn, the journal has the map so far.
    fn meet(&mut self, sender: u64) -> Result<()> {
        let Some(early_loops) = self.early_loops.take() else { return Ok(()) };
        if let Some(contents) = self.journal.of_sender(sender) {
            self.journal.resume(&contents);
            self.stage.start_from(Map::default());
            for entry in contents.entries {
                match entry {
                    Entry::Map(folder) => self.stage.start_from(fogline_io::map::load(&folder)?),
                    Entry::Keyframe(serial, keyframe) if self.seen_keyframes.is_new(serial) => {
                        self.stage.push_keyframe(keyframe)
                    }
                    Entry::Keyframe(..) => {}
                    Entry::Loop(found) => self.stage.push_loop(*found),
                }
            }
            self.solve()?;
            log::say(Level::Info, &format!("took up the journal again: {}", describe(&self.stage.map())));
        }
        self.correction.set(self.stage.placement());
        early_loops.into_iter().try_for_each(|found| self.add_loop(found))
    }

    fn add_loop(&mut self, found: Loop) -> Result<()> {
        if self.stage.has_loop(&found) {
            return Ok(());
        }
        self.stage.push_loop(found.clone());
        self.journal.append(&Entry::Loop(found.into()))
    }

    fn solve(&mut self) -> Result<()> {
        self.views.map_has_changed();
        let solved = if self.stage.has_news() { self.stage.solve() } else { Ok(()) };
        self.correction.set(self.stage.placement());
        Ok(solved?)
    }

    fn show(&mut self) -> Result<()> {
        self.views.publish(&self.stage.trajectory(), || self.stage.map())
    }

    fn start_again(&mut self, map: Map, folder: Option<PathBuf>) -> Result<()> {
        self.stage.start_from(map);
        self.early_loops = None;
        let data = folder.as_ref().map(|own| own.display().to_string()).unwrap_or_default();
        // The next keyframe reports a journal that cannot be written.
        _ = self.journal.start_again(folder);
        self.loaded_map.publish(&Text { data })?;
        self.optimize().map(drop)
    }
}

impl MapKeeper for Node {
    fn optimize(&mut self) -> Result<String> {
        self.solve()?;
        self.show()?;
        Ok(describe(&self.stage.map()))
    }

    fn save_map(&mut self, folder: &Path) -> Result<String> {
        // A solve that fails leaves the last solution, which is still worth saving.
        _ = self.solve();
        let map = self.stage.map();
        fogline_io::map::save(folder, &map, &fogline_pose_graph::draw(&map, &self.config.map))?;
        Ok(format!("saved {} in {}", describe(&map), folder.display()))
    }

    fn start_from(&mut self, map: Map, folder: PathBuf) -> Result<()> {
        self.start_again(map, Some(folder))
    }
}

impl Worker for Node {
    type Event = Event;

    fn take(&mut self, event: Event) -> Result<()> {
        if let Event::Keyframe((serial, _)) | Event::State(serial, _) = &event {
            self.meet(serial.sender).unwrap_or_else(|error| log::say(Level::Error, &format!("{error:#}")));
        }
        match (event, &mut self.early_loops) {
            (Event::Keyframe((serial, keyframe)), _) if self.seen_keyframes.is_new(serial) => {
                self.stage.push_keyframe(keyframe.clone());
                self.correction.set(self.stage.placement());
                self.views.map_has_changed();
                self.journal.append(&Entry::Keyframe(serial, keyframe))?;
            }
            (Event::Loop(found), Some(early)) => early.push(*found),
            (Event::Loop(found), None) => self.add_loop(*found)?,
            (Event::State(serial, odometry), _) if self.seen_states.is_new(serial) => {
                self.stage.push_odometry(&odometry);
                self.views.path_has_grown(odometry.stamp);
            }
            _ => {}
        }
        Ok(())
    }

    fn publish_next(&mut self) -> Result<bool> {
        if self.stage.is_solve_due() {
            self.solve()?;
        }
        if self.views.is_due() {
            self.show()?;
        }
        Ok(false)
    }

    fn flush(&mut self) {
        if self.stage.has_news() {
            // The stage counts a failure in its warnings.
            _ = self.solve();
        }
        self.views.hurry();
    }

    fn reset(&mut self) -> Result<()> {
        self.start_again(Map::default(), None)
    }

    fn report(&self) -> Report {
        let values = ["keyframes", "loops_kept", "loops_rejected"]
            .into_iter()
            .zip(self.stage.counts().map(|count| count.to_string()));
        let searching = self
            .stage
            .map_from_odom()
            .is_none()
            .then(|| "searching: the drive has not been found in the loaded map yet".into());
        Report {
            values: values.collect(),
            problems: Vec::from_iter(searching),
            warnings: self.stage.warnings(),
            dropped: 0,
        }
    }
}
