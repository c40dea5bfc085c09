//! The commands.

mod files;
mod input;
mod inspect;
mod links;
mod merge;
mod options;
mod output;
mod readings;
mod scans;
#[cfg(feature = "service")]
mod service;
mod terminal;
mod verify;

#[cfg(test)]
pub use files::{InputFiles, StepRange, StepSource};

use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// Merges weather radar with rain gauges
#[derive(Parser)]
#[command(name = "rainmerge", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    #[cfg(feature = "service")]
    #[command(flatten)]
    Service(service::Command),
    /// Merge radar and gauge files into one NetCDF file
    Merge(merge::Arguments),
    /// Cross-validate one method or several on radar and gauge files
    Verify(verify::Arguments),
    /// Show what is understood from a radar or gauge file
    Inspect(inspect::Arguments),
}

/// Runs the command that the process's arguments name.
pub fn run() -> ExitCode {
    let outcome = match Arguments::parse().command {
        #[cfg(feature = "service")]
        Command::Service(command) => service::run(command),
        Command::Merge(arguments) => merge::run(arguments),
        Command::Verify(arguments) => verify::run(arguments),
        Command::Inspect(arguments) => inspect::run(arguments),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            terminal::tell(format_args!("error: {}", terminal::chain(&error)));
            ExitCode::FAILURE
        }
    }
}
