//! `rainmerge serve`: starts the workers and the API, and stops them in order.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use super::options::{DomainFlags, load_config};
use super::terminal::{print, start_logging};
use crate::model::Span;
use crate::service::config::{Config, DEFAULT_DOMAIN, MergeOptions};
use crate::service::{Service, run_domain};
use crate::store::DatabaseUrl;
use crate::{api, kafka};

/// Supervisors commonly kill after 30 s. What is cut off is redone after the next start.
const GRACE: Duration = Duration::from_secs(20);

pub const DEFAULT_MEMBERS: usize = 20;

#[derive(clap::Args)]
pub struct Arguments {
    /// A configuration file
    #[arg(long, value_name = "FILE", env = "RAINMERGE_CONFIG")]
    config: Option<PathBuf>,
    /// The address to listen on [default: 127.0.0.1:8080]
    #[arg(long, value_name = "ADDR", env = "RAINMERGE_LISTEN")]
    listen: Option<SocketAddr>,
    /// The folder for grids, and for SQLite without a database URL [default: rainmerge-data]
    #[arg(long, value_name = "FOLDER", env = "RAINMERGE_DATA_DIR")]
    data_dir: Option<PathBuf>,
    /// postgres://user:password@host/name
    #[arg(long, value_name = "URL", env = "RAINMERGE_DATABASE_URL", hide_env_values = true)]
    database_url: Option<DatabaseUrl>,
    /// host:port,…; without it the service uses HTTP alone
    #[arg(long, value_name = "LIST", env = "RAINMERGE_KAFKA_BROKERS")]
    kafka_brokers: Option<String>,
    /// How long an incomplete step waits for input [default: 30s]
    #[arg(long, value_name = "LENGTH", env = "RAINMERGE_GAUGE_WAIT")]
    gauge_wait: Option<Span>,
    /// Write logs as JSON lines
    #[arg(long)]
    log_json: bool,
    #[command(flatten)]
    default_domain: DomainFlags,
}

impl Arguments {
    fn into_config(self) -> Result<Config> {
        let mut config = load_config(self.config.as_deref())?;
        config.listen = self.listen.unwrap_or(config.listen);
        config.data_dir = self.data_dir.unwrap_or(config.data_dir);
        config.database_url = self.database_url.or(config.database_url);
        config.kafka.brokers = self.kafka_brokers.or(config.kafka.brokers);
        config.gauge_wait = self.gauge_wait.unwrap_or(config.gauge_wait);
        if config.domains.is_empty()
            || config.domains.contains_key(DEFAULT_DOMAIN)
            || self.default_domain.options != MergeOptions::default()
        {
            let domain = self.default_domain.over(config.domains.remove(DEFAULT_DOMAIN).unwrap_or_default());
            config.domains.insert(DEFAULT_DOMAIN.to_owned(), domain);
        }
        config.domains.values_mut().for_each(|domain| _ = domain.options.members.get_or_insert(DEFAULT_MEMBERS));
        Ok(config)
    }
}

pub async fn run(arguments: Arguments) -> Result<()> {
    start_logging("info", arguments.log_json);
    let config = arguments.into_config()?;
    let listener =
        TcpListener::bind(config.listen).await.with_context(|| format!("cannot listen on {}", config.listen))?;
    serve(&config, listener).await
}

/// Runs until SIGINT or SIGTERM, or until one of its parts fails.
pub async fn serve(config: &Config, listener: TcpListener) -> Result<()> {
    let client = config.kafka.brokers.as_ref().map(|_| kafka::Client::new(&config.kafka)).transpose()?;
    let service = Service::open(config).await?;
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    let address = format!("http://{}", listener.local_addr()?);
    let stop = CancellationToken::new();

    let mut parts: JoinSet<Result<()>> = JoinSet::new();
    for domain in service.domains() {
        let worker = run_domain(service.clone(), domain.clone(), stop.clone());
        parts.spawn(futures::FutureExt::map(worker, Ok));
    }
    if let Some(client) = client {
        let public_url = config.public_url.as_deref().unwrap_or(&address).trim_end_matches('/').to_owned();
        let kafka = kafka::run(service.clone(), client, public_url, stop.clone());
        parts.spawn(async { Ok(kafka.await?) });
    }
    let http =
        axum::serve(listener, api::router(service.clone())).with_graceful_shutdown(stop.clone().cancelled_owned());
    parts.spawn(async { Ok(http.await?) });
    print(format_args!("rainmerge is listening on {address}"));

    // A service that has lost a part must not go on looking healthy.
    let outcome = tokio::select! {
        _ = interrupt.recv() => Ok(()),
        _ = terminate.recv() => Ok(()),
        Some(ended) = parts.join_next() => ended.map_err(anyhow::Error::from).and_then(|result| result.and(Err(anyhow!("a part of the service ended")))),
    };
    tracing::info!("stopping");
    stop.cancel();
    let drained = async {
        while parts.join_next().await.is_some() {}
        service.store.close().await;
    };
    if tokio::time::timeout(GRACE, drained).await.is_err() {
        tracing::warn!("work in hand was cut off, and will be redone after the next start");
    }
    outcome
}
