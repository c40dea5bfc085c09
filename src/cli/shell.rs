//! `rainmerge completions` and `rainmerge man`: help for the shell, made from the commands' own definitions.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Command;
use clap_complete::Shell;

use super::terminal::print;

#[derive(clap::Args)]
pub struct Completions {
    /// The shell to write them for
    shell: Shell,
}

#[derive(clap::Args)]
pub struct Man {
    /// Where the pages go, one for each command
    folder: PathBuf,
}

pub fn completions(Completions { shell }: Completions, mut command: Command) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, "rainmerge", &mut script);
    print(String::from_utf8(script)?);
    Ok(())
}

pub fn man(Man { folder }: Man, command: Command) -> Result<()> {
    std::fs::create_dir_all(&folder)
        .and_then(|()| clap_mangen::generate_to(command, &folder))
        .with_context(|| format!("cannot write to {}", folder.display()))
}
