//! The subcommands. Each `main` returns what goes to standard output.

pub mod check;
pub mod completions;
pub mod demo;
pub mod eval;
pub mod graph;
pub mod help;
pub mod interrupt;
mod outputs;
pub mod recover;
mod report;
pub mod run;
mod settings;
pub mod simulate;
pub mod train;

use indicatif::{ProgressBar, ProgressStyle};

/// A bar on standard error, drawn only on a terminal.
fn progress_bar(length: u64, unit: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(&format!("{{wide_bar}} {{pos}}/{{len}} {unit}, {{eta}} left"));
    ProgressBar::new(length).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
}
