//! `fogline demo`.

use std::path::PathBuf;

use anyhow::Result;

use super::{run, simulate};

#[derive(clap::Args)]
pub struct Args {
    /// Folder for the simulated bag and the results
    #[arg(long, value_name = "DIR", default_value = "fogline-demo")]
    out: PathBuf,
}

pub fn main(args: &Args) -> Result<String> {
    let simulated =
        simulate::main(&simulate::Args { scenario: "demo".into(), out: args.out.clone(), seed: 1, set: Vec::new() })?;
    let (recording, truth) = (args.out.join("bag"), Some(args.out.join("truth.tum")));
    Ok(simulated + &run::main(&run::Args { recording, out: args.out.clone(), truth, ..run::Args::default() })?)
}
