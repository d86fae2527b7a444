//! The `fogline` command.

mod cli;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// The stages allocate on one thread and free on another, which the system's allocator is slow at.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[derive(Parser)]
#[command(name = "fogline", version, about = "Radar odometry and SLAM for ROS 2")]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Compute the trajectory and the map of a recording
    Run(cli::run::Args),
    /// Say what is in a recording, what is wrong with it, and the fix
    Check(cli::check::Args),
    /// Simulate a drive with loops, run it, and print the error
    Demo(cli::demo::Args),
    /// Score a trajectory against the truth
    Eval(cli::eval::Args),
    /// Optimise a pose graph
    Graph(cli::graph::Args),
    /// Make a map of the nodes' journal, after a crash or when it was not saved
    Recover(cli::recover::Args),
    /// Write a simulated bag and its truth
    Simulate(cli::simulate::Args),
    /// Train a learned method on your own recordings
    Train(cli::train::Args),
}

fn main() -> ExitCode {
    let mut status = ExitCode::SUCCESS;
    let outcome = match Cli::parse().command {
        Command::Run(args) => cli::run::main(&args),
        Command::Check(args) => Ok(cli::check::main(&args, &mut status)),
        Command::Demo(args) => cli::demo::main(&args),
        Command::Eval(args) => cli::eval::main(&args),
        Command::Graph(args) => cli::graph::main(&args),
        Command::Recover(args) => cli::recover::main(&args),
        Command::Simulate(args) => cli::simulate::main(&args),
        Command::Train(args) => cli::train::main(&args),
    };
    let status = match outcome {
        Ok(text) => {
            // A reader that has closed the pipe wants no more; that is no failure.
            _ = std::io::Write::write_all(&mut std::io::stdout(), text.as_bytes());
            status
        }
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    };
    if cli::interrupt::has_come() { cli::interrupt::EXIT_STATUS.into() } else { status }
}
