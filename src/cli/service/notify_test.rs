//! `rainmerge notify-test`: sends a test to the receivers of warnings. It needs no store.

use std::path::PathBuf;

use anyhow::{Result, ensure};

use super::logging::start_logging;
use crate::cli::options::load_config;
use crate::cli::terminal::{print, warn};
use crate::service::notify::receivers;

#[derive(clap::Args)]
pub struct Arguments {
    /// The service's configuration file
    #[arg(long, value_name = "FILE", env = "RAINMERGE_CONFIG")]
    config: PathBuf,
    /// The name of one receiver [default: all]
    #[arg(long, value_name = "NAME")]
    receiver: Option<String>,
}

pub async fn run(arguments: Arguments) -> Result<()> {
    start_logging("warn", false);
    let mut chosen = receivers(&load_config(Some(&arguments.config))?)?;
    ensure!(!chosen.is_empty(), "the configuration has no [[notify]]");
    if let Some(name) = &arguments.receiver {
        let known = Vec::from_iter(chosen.iter().map(|one| one.name.as_str())).join(", ");
        chosen.retain(|one| one.name == *name);
        ensure!(
            !chosen.is_empty(),
            "there is no receiver {name:?}; the configuration has: {known}"
        );
    }
    let mut failed = 0;
    for receiver in &chosen {
        match receiver.send_test().await {
            Ok(()) => print(format_args!("{} took the test", receiver.name)),
            Err(error) => {
                warn(format_args!("cannot notify {}: {error}", receiver.name));
                failed += 1;
            }
        }
    }
    ensure!(
        failed == 0,
        "{failed} of {} receivers did not take the test",
        chosen.len()
    );
    Ok(())
}
