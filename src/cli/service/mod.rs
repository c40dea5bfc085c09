//! The commands that run a service, or work on one.

mod check;
mod demo;
mod flags;
mod forget_grid;
mod logging;
mod notify_test;
mod publish;
mod rejected;
mod reprocess;
mod serve;
mod served_with;
mod tidy;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Run the service on a simulated storm, and print its address
    Demo(demo::Arguments),
    /// Run the service
    Serve(serve::Arguments),
    /// Send radar and gauge files to a service, through Kafka or HTTP
    Publish(publish::Arguments),
    /// Check the service's settings without starting it
    Check(check::Arguments),
    /// Send a test to the webhooks and mail addresses that are told of warnings
    NotifyTest(notify_test::Arguments),
    /// Merge a service's stored steps again, in order, as new revisions
    Reprocess(reprocess::Arguments),
    /// List and replay the Kafka messages and fetched files that a service refused
    #[command(subcommand)]
    Rejected(rejected::Command),
    /// Apply a service's retention now, and sweep its orphaned blobs
    Tidy(flags::StoreFlags),
    /// Delete a domain's grid and all that is on it, after a wrong first scan
    ForgetGrid(forget_grid::Arguments),
}

pub fn run(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Demo(arguments) => block_on(demo::run(arguments)),
        Command::Serve(arguments) => block_on(serve::run(arguments)),
        Command::Publish(arguments) => block_on(publish::run(arguments)),
        Command::Check(arguments) => block_on(check::run(arguments)),
        Command::NotifyTest(arguments) => block_on(notify_test::run(arguments)),
        Command::Reprocess(arguments) => block_on(reprocess::run(arguments)),
        Command::Rejected(command) => block_on(rejected::run(command)),
        Command::Tidy(flags) => block_on(tidy::run(flags)),
        Command::ForgetGrid(arguments) => block_on(forget_grid::run(arguments)),
    }
}

fn block_on(command: impl Future<Output = anyhow::Result<()>>) -> anyhow::Result<()> {
    crate::heap::use_one_heap_a_core();
    let runtime = tokio::runtime::Runtime::new()?;
    let outcome = runtime.block_on(command);
    // A call into a broker that is away may still block a thread.
    runtime.shutdown_timeout(std::time::Duration::from_millis(500));
    outcome
}
