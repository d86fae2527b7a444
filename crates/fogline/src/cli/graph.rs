//! `fogline graph`.

use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Context, Result, anyhow};
use fogline_core::graph::EdgeKind;
use fogline_io::g2o::G2oFile;
use fogline_pose_graph::{GraphError, Loops, optimise};

#[derive(clap::Args)]
pub struct Args {
    /// A 2D or 3D pose graph in g2o's text format
    #[arg(value_name = "IN.g2o")]
    input: PathBuf,
    /// Where to write the optimised graph
    #[arg(long, value_name = "OUT.g2o")]
    out: PathBuf,
    /// Reject false loops: edges between vertices that are not neighbours, and that the rest contradict
    #[arg(long)]
    robust: bool,
}

pub fn main(args: &Args) -> Result<String> {
    let (mut file, shown) = (G2oFile::read(&args.input)?, args.input.display());
    file.warnings.iter().for_each(|warning| eprintln!("warning: {shown}: {warning}"));
    let started = Instant::now();
    let outcome = optimise(&mut file.graph, if args.robust { Loops::Doubtful } else { Loops::Trusted }).map_err(|error| match error {
        GraphError::Disconnected(pose) => {
            let ((id, line), first) = (file.vertices[pose], file.vertices[0].0);
            anyhow!("{shown}: line {line}: the graph is disconnected: no edges lead from vertex {first} to vertex {id}. Join the parts, or split the file")
        }
        error => anyhow!("{shown}: {error}; check the information matrices, or leave out --robust if only loops join its parts"),
    })?;
    let seconds = started.elapsed().as_secs_f64();
    let written = std::fs::create_dir_all(args.out.with_file_name(""))
        .and_then(|()| std::fs::write(&args.out, file.to_text(&outcome.kept)));
    written.with_context(|| format!("cannot write {}", args.out.display()))?;

    let (graph, rejected) = (&file.graph, outcome.kept.iter().filter(|is_kept| !**is_kept).count());
    let loops = graph.edges.iter().filter(|edge| edge.kind == EdgeKind::Loop).count();
    Ok(super::eval::aligned(&[
        (
            "Graph",
            format!(
                "{} poses and {} edges, in {}",
                graph.poses.len(),
                graph.edges.len(),
                if graph.planar { "2D" } else { "3D" }
            ),
        ),
        ("Loops", format!("{loops}, of which {rejected} rejected")),
        ("chi2", format!("{:.3}, from {:.3}", outcome.chi_squared, outcome.initial_chi_squared)),
        ("Solved", format!("{seconds:.4} s, {} iterations", outcome.iterations)),
    ]))
}
