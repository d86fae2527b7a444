//! `fogline recover`.

use std::path::PathBuf;

use anyhow::{Context, Result};
use fogline_io::map::journal::{self, Entry};
use fogline_pose_graph::PoseGraph;

use super::settings::Settings;

#[derive(clap::Args)]
pub struct Args {
    /// The journal that the pose_graph node wrote, as in ~/.ros/fogline/fogline-0.journal
    journal: PathBuf,
    /// Folder for the map
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    #[command(flatten)]
    settings: Settings,
}

pub fn main(args: &Args) -> Result<String> {
    let (config, contents) = (args.settings.load()?, journal::read(&args.journal)?);
    if contents.spoilt_bytes > 0 {
        eprintln!(
            "warning: the last {} bytes of {} are cut short or damaged, and were left out",
            contents.spoilt_bytes,
            args.journal.display()
        );
    }
    let mut graph = PoseGraph::new(&config);
    for entry in contents.entries {
        match entry {
            Entry::Map(folder) => {
                graph.start_from(fogline::load_map(&folder).context("the journal extends a saved map")?)
            }
            Entry::Keyframe(_, keyframe) => graph.push_keyframe(keyframe),
            Entry::Loop(found) => graph.push_loop(*found),
        }
    }
    if graph.has_news() {
        // The stage counts a failure in its warnings.
        _ = graph.solve();
    }
    graph.warnings().iter().for_each(|warning| eprintln!("warning: {warning}"));
    let map = graph.map();
    fogline::save_map(&args.out, &map, &config)?;
    Ok(format!(
        "Recovered {} keyframes and {} loops into {}\n",
        map.keyframes.len(),
        map.kept_loops(),
        args.out.display()
    ))
}
