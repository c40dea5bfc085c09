//! Sends the outbox to Kafka, at least once.

use std::time::Duration;

use rdkafka::error::KafkaError;
use tokio_util::sync::CancellationToken;

use super::Client;
use super::messages::send;
use crate::service::{Backoff, Service};
use crate::store::StoreError;

const POLL: Duration = Duration::from_secs(1);
const EVENTS_AT_ONCE: u32 = 64;

#[derive(Debug, thiserror::Error)]
pub enum RelayError {
    #[error(transparent)]
    Kafka(#[from] KafkaError),
    #[error(transparent)]
    Store(#[from] StoreError),
}

pub async fn run(service: &Service, client: &Client, public_url: &str, stop: &CancellationToken) {
    let mut backoff = Backoff::default();
    // Stopping in mid-send is safe: the event stays in the outbox and is sent again.
    while let Some(outcome) = stop.run_until_cancelled(send_some(service, client, public_url)).await {
        match outcome {
            Ok(0) => _ = stop.run_until_cancelled(tokio::time::timeout(POLL, service.outbox_bell.notified())).await,
            Ok(_) => backoff.reset(),
            Err(error) => _ = backoff.after("publish to Kafka", &error, stop).await,
        }
    }
}

/// Returns how many events went out.
async fn send_some(service: &Service, client: &Client, public_url: &str) -> Result<usize, RelayError> {
    let mut sent = 0;
    for event in service.store.unsent_events(EVENTS_AT_ONCE).await? {
        match send(service, client, public_url, &event).await {
            Ok(()) => {
                service.store.mark_sent(&event).await?;
                sent += 1;
            }
            Err(RelayError::Store(error)) if !error.is_transient() => {
                tracing::error!(event = event.id(), %error, "cannot build the event; it stays in the outbox");
                service.store.mark_failed(&event).await?;
            }
            Err(error) => return Err(error),
        }
    }
    Ok(sent)
}
