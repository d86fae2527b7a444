//! `keyframes`, `loops` and `state` in; the pose in the map, TF, the path and the map out; and the map's services.

mod live_pose;
mod views;

use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Result, ensure};
use fogline_core::config::MapConfig;
use fogline_core::keyframe::{Keyframe, Loop, Map};
use fogline_core::messages::Odometry;
use fogline_nodes::runtime::{self, Inbox, Worker};
use fogline_nodes::services::outcome;
use fogline_nodes::{convert, keyframes, parameters, topics};
use fogline_pose_graph::PoseGraph;
use r2r::Publisher;
use r2r::fogline_msgs::srv::{LoadMap, SaveMap};
use r2r::std_msgs::msg::String as Text;

use live_pose::{Correction, LivePose};
use views::Views;

enum Event {
    Keyframe(Arc<Keyframe>),
    Loop(Box<Loop>),
    State(Box<Odometry>),
}

struct Node {
    stage: PoseGraph,
    map_config: MapConfig,
    correction: Correction,
    views: Views,
    loaded_map: Publisher<Text>,
}

impl Node {
    fn solve(&mut self) -> Result<()> {
        self.views.map_has_changed();
        let solved = self.stage.solve();
        self.correction.set(&self.stage);
        Ok(solved?)
    }

    fn optimize(&mut self) -> Result<String> {
        self.solve()?;
        self.views.publish(&self.stage)?;
        Ok(describe(&self.stage.map()))
    }

    fn save_map(&mut self, path: &str) -> Result<String> {
        let folder = folder(path)?;
        if self.stage.has_news() {
            // A solve that fails leaves the last solution, which is still worth saving.
            _ = self.solve();
        }
        let map = self.stage.map();
        fogline_io::map::save(&folder, &map, &fogline_pose_graph::draw(&map, &self.map_config))?;
        Ok(format!("saved {} in {}", describe(&map), folder.display()))
    }

    fn load_map(&mut self, path: &str) -> Result<String> {
        let folder = folder(path)?;
        let map = fogline_io::map::load(&folder)?;
        let message = format!("loaded {} from {}", describe(&map), folder.display());
        self.start_from(map, folder.display().to_string())?;
        Ok(message)
    }

    fn start_from(&mut self, map: Map, folder: String) -> Result<()> {
        self.stage.start_from(map);
        self.correction.set(&self.stage);
        self.loaded_map.publish(&Text { data: folder })?;
        self.views.map_has_changed();
        self.views.publish(&self.stage)
    }
}

/// No shell stands between a service's caller and the node, so a leading ~ is expanded here.
fn folder(path: &str) -> Result<std::path::PathBuf> {
    ensure!(!path.is_empty(), "the request's path is empty; give the map's folder, as in {{path: /data/map}}");
    let in_home = path.strip_prefix("~/").zip(std::env::home_dir()).map(|(rest, home)| home.join(rest));
    Ok(std::path::absolute(in_home.unwrap_or(path.into()))?)
}

fn describe(map: &Map) -> String {
    let (kept, keyframes) = (map.kept_loops(), map.keyframes.len());
    format!("{keyframes} keyframes, with {kept} loops closed and {} rejected", map.loops.len() - kept)
}

impl Worker for Node {
    type Event = Event;

    fn take(&mut self, event: Event) -> Result<()> {
        match event {
            Event::Keyframe(keyframe) => {
                self.stage.push_keyframe(keyframe);
                self.correction.set(&self.stage);
                self.views.map_has_changed();
            }
            Event::Loop(found) => self.stage.push_loop(*found),
            Event::State(odometry) => {
                self.stage.push_odometry(&odometry);
                self.views.path_has_grown(odometry.stamp);
            }
        }
        Ok(())
    }

    fn publish_next(&mut self) -> Result<bool> {
        if self.stage.is_solve_due() {
            self.solve()?;
        }
        self.views.publish_if_due(&self.stage).map(|()| false)
    }

    fn flush(&mut self) {
        if self.stage.has_news() {
            // The stage counts a failure in its warnings.
            _ = self.solve();
        }
        self.views.hurry();
    }

    fn reset(&mut self) -> Result<()> {
        self.start_from(Map::default(), String::new())
    }

    fn warnings(&self) -> Vec<String> {
        self.stage.warnings()
    }
}

fn main() -> ExitCode {
    runtime::main("pose_graph", async |mut ros| {
        let config = parameters::config(&ros)?;
        let node = Node {
            stage: PoseGraph::new(&config),
            map_config: config.map.clone(),
            correction: Correction::default(),
            views: Views::new(&mut ros, &config)?,
            loaded_map: ros.create_publisher("loaded_map", topics::LATCHED)?,
        };
        node.correction.set(&node.stage);
        let (inbox, qos) = (Inbox::default(), topics::BETWEEN_STAGES);
        inbox.subscribe(&mut ros, "keyframes", qos.clone(), |own| keyframes::keyframe_of(own).map(Event::Keyframe))?;
        inbox.subscribe(&mut ros, "loops", qos, |own| Ok(Event::Loop(keyframes::loop_of(own)?.into())))?;
        let live_pose = LivePose::new(&mut ros, &config, node.correction.clone())?;
        inbox.subscribe(&mut ros, "state", topics::BETWEEN_STAGES, move |state| {
            let odometry = convert::state_of(state)?;
            live_pose.publish(&odometry)?;
            Ok(Event::State(odometry.into()))
        })?;

        let services = &inbox.services;
        services.offer_trigger(&mut ros, "optimize", Node::optimize)?;
        services.offer_trigger(&mut ros, "reset", runtime::reset)?;
        services.offer::<SaveMap::Service>(&mut ros, "save_map", |node, request| {
            let (success, message) = outcome(node.save_map(&request.path));
            SaveMap::Response { success, message }
        })?;
        services.offer::<LoadMap::Service>(&mut ros, "load_map", |node, request| {
            let (success, message) = outcome(node.load_map(&request.path));
            LoadMap::Response { success, message }
        })?;
        inbox.serve(ros, |_| {}, node).await
    })
}
