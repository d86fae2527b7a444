//! The `fogline` command.

mod cli;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use cli::help;

/// The stages allocate on one thread and free on another, which the system's allocator is slow at.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[derive(Parser)]
#[command(name = "fogline", version, about = "Radar odometry and SLAM for ROS 2", after_help = help::FOGLINE)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Compute the trajectory and the map of a recording
    #[command(after_help = help::RUN)]
    Run(cli::run::Args),
    /// Say what is in a recording, what is wrong with it, and the fix
    #[command(after_help = help::CHECK)]
    Check(cli::check::Args),
    /// Simulate a drive with loops, run it, and print the error
    #[command(after_help = help::DEMO)]
    Demo(cli::demo::Args),
    /// Score a trajectory against the truth
    #[command(after_help = help::EVAL)]
    Eval(cli::eval::Args),
    /// Optimise a pose graph
    #[command(after_help = help::GRAPH)]
    Graph(cli::graph::Args),
    /// Make a map of the nodes' journal, after a crash or when it was not saved
    #[command(after_help = help::RECOVER)]
    Recover(cli::recover::Args),
    /// Write a simulated bag and its truth
    #[command(after_help = help::SIMULATE)]
    Simulate(cli::simulate::Args),
    /// Train a learned method on your own recordings
    #[command(after_help = help::TRAIN)]
    Train(cli::train::Args),
    /// Print a script that makes a shell complete fogline's commands and flags
    #[command(after_help = help::COMPLETIONS)]
    Completions(cli::completions::Args),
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
        Command::Completions(args) => cli::completions::main(&args, Cli::command()),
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_command_has_examples_of_itself_that_parse() {
        let top = Cli::command();
        for command in top.get_subcommands().chain([&top]) {
            let (name, help) = (command.get_name(), command.get_after_help().expect("examples").to_string());
            let examples: Vec<_> = help.lines().filter(|line| line.starts_with("  fogline ")).collect();
            assert!(!examples.is_empty(), "{name} has no example");
            for example in examples {
                let words: Vec<_> = example.split_whitespace().take_while(|word| *word != ">").collect();
                assert!(words[..2].contains(&name), "{example} is no example of {name}");
                Cli::try_parse_from(words).unwrap_or_else(|error| panic!("{example}: {error}"));
            }
        }
    }
}
