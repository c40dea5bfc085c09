//! `rainmerge nowcast`: merges the input, and carries the last step's members on.

use std::path::PathBuf;

use anyhow::Result;

use super::merge::{self, Job};
use crate::model::Span;

#[derive(clap::Args)]
pub struct Arguments {
    /// The NetCDF file to write
    #[arg(long, value_name = "FILE.nc")]
    out: PathBuf,
    #[command(flatten)]
    pub(super) ahead: JobAhead,
}

/// All but where the fields go.
#[derive(clap::Args)]
#[command(mut_arg("members", |flag| flag.help("The ensemble's size [default: 20]")))]
pub struct JobAhead {
    /// How far to look beyond the input's last step: a whole number of steps, up to 6h
    #[arg(long, value_name = "LENGTH", default_value = "2h")]
    lead: Span,
    #[command(flatten)]
    pub(super) job: Job,
}

impl JobAhead {
    pub fn into_job(self) -> Job {
        self.job.looking_ahead(self.lead)
    }
}

pub fn run(Arguments { out, ahead }: Arguments) -> Result<()> {
    merge::write_to(&out, ahead.into_job())
}
