//! The running service: takes input, merges steps when they are due, and keeps count.

mod backoff;
pub mod config;
mod derived;
mod domain;
mod ingest;
mod metrics;
mod schedule;
mod step_inputs;
mod view;
mod worker;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use tokio::sync::Notify;

pub use backoff::Backoff;
pub use derived::{DeriveError, Derived, Statistic};
pub use domain::Domain;
pub use ingest::{Feed, Receipt};
pub use view::ProductView;
pub use worker::run_domain;

use self::config::Config;
use self::metrics::Metrics;
use crate::store::{Blobs, DatabaseUrl, Store, StoreError};

/// The largest radar or gauge message, over HTTP and Kafka alike.
pub const MOST_MESSAGE_BYTES: usize = 64 << 20;

pub struct Service {
    pub store: Store,
    pub metrics: Metrics,
    /// Rung when the outbox has a new event.
    pub outbox_bell: Notify,
    domains: BTreeMap<String, Arc<Domain>>,
    /// `None` without Kafka.
    kafka_is_up: Option<AtomicBool>,
}

impl Service {
    pub async fn open(config: &Config) -> Result<Arc<Self>, StoreError> {
        let blobs = Blobs::in_folder(&config.data_dir.join("blobs"))?;
        let url = match &config.database_url {
            Some(url) => url.clone(),
            None => DatabaseUrl::sqlite_in(&config.data_dir)?,
        };
        tracing::info!(database = ?url, "opening the store");
        let store = Store::open(&url, blobs).await?;
        let mut domains = BTreeMap::new();
        for (name, settings) in &config.domains {
            domains.insert(name.clone(), Arc::new(Domain::open(&store, name, settings, config.gauge_wait).await?));
        }
        let metrics = Metrics::new().map_err(|error| StoreError::Settings(error.to_string()))?;
        let kafka_is_up = config.kafka.brokers.as_ref().map(|_| AtomicBool::new(false));
        Ok(Arc::new(Self { store, metrics, outbox_bell: Notify::new(), domains, kafka_is_up }))
    }

    pub fn domains(&self) -> impl Iterator<Item = &Arc<Domain>> {
        self.domains.values()
    }

    /// The error lists the domains that exist.
    pub fn domain(&self, name: &str) -> Result<&Arc<Domain>, String> {
        let known = || self.domains.keys().map(String::as_str).collect::<Vec<_>>().join(", ");
        self.domains.get(name).ok_or_else(|| format!("there is no domain {name:?}; this service has: {}", known()))
    }

    pub fn report_kafka(&self, is_up: bool) {
        if let Some(state) = &self.kafka_is_up {
            state.store(is_up, Ordering::Relaxed);
        }
    }

    /// The names of the things that the service needs and cannot reach.
    pub async fn outages(&self) -> Vec<&'static str> {
        let patience = std::time::Duration::from_secs(2);
        let (database, blobs) = tokio::join!(
            tokio::time::timeout(patience, self.store.ping()),
            tokio::time::timeout(patience, self.store.blobs.probe())
        );
        let kafka = self.kafka_is_up.as_ref().is_none_or(|state| state.load(Ordering::Relaxed));
        let states = [
            ("database", matches!(database, Ok(Ok(())))),
            ("object store", matches!(blobs, Ok(Ok(())))),
            ("kafka", kafka),
        ];
        states.into_iter().filter(|(_, is_up)| !is_up).map(|(name, _)| name).collect()
    }
}

/// Runs CPU work on rayon. A panic in it becomes an error, so one bad step cannot stop the service.
pub async fn compute<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T, String> {
    let (sender, receiver) = tokio::sync::oneshot::channel();
    rayon::spawn(move || drop(sender.send(std::panic::catch_unwind(std::panic::AssertUnwindSafe(work)))));
    receiver
        .await
        .ok()
        .and_then(Result::ok)
        .ok_or_else(|| "the computation failed on an internal error; see the log".to_owned())
}
