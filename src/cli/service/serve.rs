//! `rainmerge serve`: starts the parts that its roles call for, and stops them in order.

mod connections;
mod waiting;

use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use futures::FutureExt;
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::JoinSet;

use super::flags::{ANONYMOUS_VARIABLE, ServiceFlags};
use super::logging::start_logging;
use crate::cli::terminal::print;
use crate::config::{Config, Role};
use crate::service::{Service, run_block_sums, run_domain, run_housekeeping};
use crate::{api, kafka};

/// Supervisors commonly kill after 30 s. What is cut off is redone after the next start.
const GRACE: Duration = Duration::from_secs(20);

/// Lets a request that runs out of time be answered, and outlasts the heartbeat of an event stream.
const IDLE_MARGIN: Duration = Duration::from_secs(10);

pub const DEFAULT_MEMBERS: usize = 20;

#[derive(clap::Args)]
pub struct Arguments {
    /// Write logs as JSON lines
    #[arg(long, env = "RAINMERGE_LOG_JSON")]
    log_json: bool,
    #[command(flatten)]
    service: ServiceFlags,
}

pub async fn run(arguments: Arguments) -> Result<()> {
    start_logging("info", arguments.log_json);
    let config = arguments.service.into_config()?;
    let listener = TcpListener::bind(config.listen)
        .await
        .with_context(|| format!("cannot listen on {}", config.listen))?;
    serve(&config, listener).await
}

/// Runs until SIGINT or SIGTERM, or until one of its parts fails.
pub async fn serve(config: &Config, listener: TcpListener) -> Result<()> {
    // The demo has no flag for it.
    let is_allowed = std::env::var(ANONYMOUS_VARIABLE).is_ok_and(|value| value == "true");
    let config = &Config {
        allow_anonymous: config.allow_anonymous || is_allowed,
        ..config.clone()
    };
    config
        .check_exposure(listener.local_addr()?)
        .map_err(anyhow::Error::msg)?;
    let client = config
        .uses_kafka()
        .then(|| kafka::Client::new(&config.kafka))
        .transpose()?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    let mut signalled = std::pin::pin!(async {
        tokio::select!(_ = interrupt.recv() => (), _ = terminate.recv() => ())
    });
    let address = format!("http://{}", listener.local_addr()?);
    let announce = || print(format_args!("rainmerge is listening on {address}"));
    let (service, listener) = match Service::open(config).await {
        Ok(service) => {
            announce();
            (service, listener)
        }
        Err(error) if error.is_absence() => {
            announce();
            tokio::select! {
                opened = waiting::until_open(config, listener, error) => opened?,
                () = &mut signalled => return Ok(()),
            }
        }
        Err(error) => return Err(error.into()),
    };

    let mut parts: JoinSet<Result<()>> = JoinSet::new();
    if config.roles.contains(&Role::Merge) {
        for domain in service.domains() {
            parts.spawn(run_domain(service.clone(), domain.clone()).map(Ok));
        }
        parts.spawn(run_block_sums(service.clone()).map(Ok));
        parts.spawn(run_housekeeping(service.clone()).map(Ok));
    }
    if let Some(client) = client {
        let public_url = config
            .public_url
            .as_deref()
            .unwrap_or(&address)
            .trim_end_matches('/')
            .to_owned();
        parts.spawn(kafka::run(service.clone(), client, public_url).map(|outcome| Ok(outcome?)));
    }
    let listener = connections::Watchful {
        listener,
        patience: config.limits.request_time.to_std() + IDLE_MARGIN,
    };
    let http = axum::serve(listener, api::router(service.clone()))
        .with_graceful_shutdown(service.stop.clone().cancelled_owned());
    parts.spawn(async { Ok(http.await?) });

    // A service that has lost a part must not go on looking healthy.
    let outcome = tokio::select! {
        () = signalled => Ok(()),
        Some(ended) = parts.join_next() => ended.map_err(anyhow::Error::from).and_then(|result| result.and(Err(anyhow!("a part of the service ended")))),
    };
    tracing::info!("stopping");
    service.stop.cancel();
    let drained = async {
        while parts.join_next().await.is_some() {}
        service.store.close().await;
    };
    if tokio::time::timeout(GRACE, drained).await.is_err() {
        tracing::warn!("work in hand was cut off, and will be redone after the next start");
    }
    outcome
}
