//! `rainmerge tidy`: one round of the housekeeping that the service does by itself.

use anyhow::{Context, Result};

use super::flags::StoreFlags;
use crate::cli::terminal::print;
use crate::service::{Removed, keep_house};

pub async fn run(flags: StoreFlags) -> Result<()> {
    let removed = keep_house(&*flags.open().await?)
        .await?
        .context("another process is keeping house just now")?;
    let Removed {
        steps_of_inputs,
        ensembles,
        revisions,
        rejected_messages,
        blobs,
    } = removed;
    print(format_args!(
        "removed the inputs of {steps_of_inputs} steps, {ensembles} ensembles, {revisions} revisions, \
         {rejected_messages} rejected messages and {blobs} blobs"
    ));
    Ok(())
}
