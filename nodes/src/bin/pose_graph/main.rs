//! `keyframes`, `loops`, `state` and `odometry` in; the pose in the map, TF, the path and the map out; and the map's
//! services. It makes a map or, with the parameter `localize`, finds the vehicle in a saved one.

mod live_pose;
mod localising;
mod mapping;
mod views;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};
use fogline_core::keyframe::Map;
use fogline_nodes::runtime::{self, Inbox, Worker};
use fogline_nodes::services::outcome;
use fogline_nodes::{journal, parameters};
use r2r::fogline_msgs::srv::{LoadMap, SaveMap};

use live_pose::Correction;
use views::Views;

/// What the services ask of the node in either mode.
trait MapKeeper: Worker {
    fn optimize(&mut self) -> Result<String>;
    fn save_map(&mut self, folder: &Path) -> Result<String>;
    fn start_from(&mut self, map: Map, folder: PathBuf) -> Result<()>;
}

fn describe(map: &Map) -> String {
    let (kept, keyframes) = (map.kept_loops(), map.keyframes.len());
    format!("{keyframes} keyframes, with {kept} loops closed and {} rejected", map.loops.len() - kept)
}

fn load_map(node: &mut impl MapKeeper, path: &str) -> Result<String> {
    let folder = journal::full_path(path)?;
    let map = fogline_io::map::load(&folder)?;
    let message = format!("loaded {} from {}", describe(&map), folder.display());
    node.start_from(map, folder).map(|()| message)
}

async fn serve<W: MapKeeper>(mut ros: r2r::Node, (inbox, node): (Inbox<W>, W)) -> Result<()> {
    let services = &inbox.services;
    services.offer_trigger(&mut ros, "optimize", W::optimize)?;
    services.offer_trigger(&mut ros, "reset", runtime::reset)?;
    services.offer::<SaveMap::Service>(&mut ros, "save_map", |node, request| {
        let (success, message) = outcome(journal::full_path(&request.path).and_then(|folder| node.save_map(&folder)));
        SaveMap::Response { success, message }
    })?;
    services.offer::<LoadMap::Service>(&mut ros, "load_map", |node, request| {
        let (success, message) = outcome(load_map(node, &request.path));
        LoadMap::Response { success, message }
    })?;
    inbox.serve(ros, |_| Vec::new(), node).await
}

fn main() -> ExitCode {
    runtime::main("pose_graph", async |mut ros| {
        let (config, folder) = (parameters::config(&mut ros)?, parameters::map_folder(&ros)?);
        let map = folder.as_deref().map(fogline_io::map::load).transpose()?;
        let (correction, views) = (Correction::published_by(&mut ros, &config)?, Views::new(&mut ros, &config)?);
        if parameters::own(&ros, "localize") == true {
            let map = map.context("there is no map to localise in; give its folder, as in map:=/data/map")?;
            let node = localising::start(&mut ros, config, &map, correction, views)?;
            serve(ros, node).await
        } else {
            let node = mapping::start(&mut ros, config, map.zip(folder), correction, views)?;
            serve(ros, node).await
        }
    })
}
