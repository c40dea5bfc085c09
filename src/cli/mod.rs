//! The commands.

mod check;
mod demo;
mod files;
mod input;
mod inspect;
mod merge;
mod options;
mod output;
mod publish;
mod readings;
mod rejected;
mod reprocess;
mod serve;
mod service_flags;
mod terminal;
mod tidy;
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
    /// Run the service on a simulated storm, and print its address
    Demo(demo::Arguments),
    /// Run the service
    Serve(serve::Arguments),
    /// Merge radar and gauge files into one NetCDF file
    Merge(merge::Arguments),
    /// Cross-validate one method or several on radar and gauge files
    Verify(verify::Arguments),
    /// Send radar and gauge files to a service, through Kafka or HTTP
    Publish(publish::Arguments),
    /// Show what is understood from a radar or gauge file
    Inspect(inspect::Arguments),
    /// Check the service's settings without starting it
    Check(check::Arguments),
    /// Merge a service's stored steps again, in order, as new revisions
    Reprocess(reprocess::Arguments),
    /// List and replay the Kafka messages that a service refused
    #[command(subcommand)]
    Rejected(rejected::Command),
    /// Apply a service's retention now, and sweep its orphaned blobs
    Tidy(service_flags::StoreFlags),
}

/// Runs the command that the process's arguments name.
pub fn run() -> ExitCode {
    let outcome = match Arguments::parse().command {
        Command::Demo(arguments) => block_on(demo::run(arguments)),
        Command::Serve(arguments) => block_on(serve::run(arguments)),
        Command::Merge(arguments) => merge::run(arguments),
        Command::Publish(arguments) => block_on(publish::run(arguments)),
        Command::Verify(arguments) => verify::run(arguments),
        Command::Inspect(arguments) => inspect::run(arguments),
        Command::Check(arguments) => block_on(check::run(arguments)),
        Command::Reprocess(arguments) => block_on(reprocess::run(arguments)),
        Command::Rejected(command) => block_on(rejected::run(command)),
        Command::Tidy(flags) => block_on(tidy::run(flags)),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            terminal::tell(format_args!("error: {}", terminal::chain(&error)));
            ExitCode::FAILURE
        }
    }
}

fn block_on(command: impl Future<Output = anyhow::Result<()>>) -> anyhow::Result<()> {
    crate::service::use_one_heap_a_core();
    let runtime = tokio::runtime::Runtime::new()?;
    let outcome = runtime.block_on(command);
    // A call into a broker that is away may still block a thread.
    runtime.shutdown_timeout(std::time::Duration::from_millis(500));
    outcome
}
