//! `rainmerge demo`: the real service, fed over HTTP by a simulation.

mod storm;

use std::io::Cursor;
use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Context, Result};
use chrono::Utc;
use tokio::net::TcpListener;

use self::storm::Storm;
use super::publish::Destination;
use super::serve::serve;
use super::terminal::start_logging;
use crate::formats::{FieldWriter, write_gauge_csv};
use crate::model::{Period, Span, StepClock};
use crate::service::Feed;
use crate::service::config::{Config, DEFAULT_DOMAIN, DomainConfig};

const STEP: Span = Span::minutes(5);

/// The storm starts this long ago and plays a step a second until it has caught up with the clock.
const HEAD_START: Span = Span::hours(6);

#[derive(clap::Args)]
pub struct Arguments {
    /// The address to listen on [default: 127.0.0.1:8080, or any free port]
    #[arg(long, value_name = "ADDR")]
    listen: Option<SocketAddr>,
}

pub async fn run(arguments: Arguments) -> Result<()> {
    start_logging("warn", false);
    let folder = tempfile::Builder::new().prefix("rainmerge-demo-").tempdir()?;
    let mut domain = DomainConfig::default();
    (domain.options.step, domain.options.members) = (Some(STEP), Some(super::serve::DEFAULT_MEMBERS));
    let clock = domain.options.clock().map_err(anyhow::Error::msg)?;
    let config = Config {
        data_dir: folder.path().to_owned(),
        domains: [(DEFAULT_DOMAIN.to_owned(), domain)].into(),
        ..Config::default()
    };
    let listener = match arguments.listen {
        Some(address) => TcpListener::bind(address).await.with_context(|| format!("cannot listen on {address}"))?,
        None => TcpListener::bind([config.listen, SocketAddr::new(config.listen.ip(), 0)].as_slice()).await?,
    };
    let destination = Destination::http(&format!("http://{}", listener.local_addr()?))?;
    let feeding = tokio::spawn(async move {
        if let Err(error) = feed(&destination, clock).await {
            tracing::warn!(%error, "the simulated feed stopped");
        }
    });
    let outcome = serve(&config, listener).await;
    feeding.abort();
    outcome
}

async fn feed(destination: &Destination, clock: StepClock) -> Result<()> {
    let mut step = clock.step_at(chrono::SubsecRound::trunc_subsecs(Utc::now(), 0) - HEAD_START);
    let mut storm = Storm::new(step.start)?;
    loop {
        tokio::time::sleep((step.end - Utc::now()).to_std().unwrap_or_default()).await;
        let (radar, gauges) = tokio::task::block_in_place(|| storm.observe(step));
        let mut file = FieldWriter::for_depths(Cursor::new(Vec::new()), &storm.grid)?;
        file.add_depths(step, &radar)?;
        destination.send(DEFAULT_DOMAIN, Feed::Gauges, write_gauge_csv(&gauges)?).await?;
        destination.send(DEFAULT_DOMAIN, Feed::Radar, file.finish()?.into_inner()).await?;
        tokio::time::sleep(Duration::from_secs(1)).await;
        step = Period::ending(step.end + STEP, STEP);
    }
}
