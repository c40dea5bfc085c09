//! Sends the outbox to Kafka, at least once.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use futures::StreamExt;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use tokio_util::sync::CancellationToken;

use super::Client;
use super::messages::send;
use crate::service::{Backoff, Service};
use crate::store::{Event, StoreError};

const POLL: Duration = Duration::from_secs(1);
const DOMAINS_AT_ONCE: usize = 4;

/// A domain's turn ends after so many events or so much time.
const EVENTS_A_TURN: u32 = 32;
const TURN: Duration = Duration::from_secs(1);

#[derive(Debug, thiserror::Error)]
pub enum RelayError {
    #[error(transparent)]
    Kafka(#[from] KafkaError),
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl RelayError {
    /// Whether other events can still go out.
    fn is_the_events_own(&self) -> bool {
        match self {
            Self::Kafka(error) => {
                error.rdkafka_error_code() == Some(RDKafkaErrorCode::MessageSizeTooLarge)
            }
            Self::Store(error) => !error.is_transient(),
        }
    }
}

pub async fn run(service: &Service, client: &Client, public_url: &str, stop: &CancellationToken) {
    let mut backoff = Backoff::default();
    // Stopping in mid-send is safe: the event stays in the outbox and is sent again.
    while let Some(outcome) = stop
        .run_until_cancelled(send_some(service, client, public_url))
        .await
    {
        match outcome {
            Ok(0) => {
                _ = stop
                    .run_until_cancelled(tokio::time::timeout(POLL, service.outbox_bell.notified()))
                    .await
            }
            Ok(_) => backoff.reset(),
            Err(error) => _ = backoff.after("publish to Kafka", &error, stop).await,
        }
    }
}

/// Returns how many events went out. One replica relays at a time, which keeps each domain's order.
async fn send_some(
    service: &Service,
    client: &Client,
    public_url: &str,
) -> Result<usize, RelayError> {
    if !service.kafka_is_up() || service.store.unsent_count().await? == 0 {
        return Ok(0);
    }
    let Some(claim) = service.store.claim("outbox").await? else {
        return Ok(0);
    };
    let mut queues: BTreeMap<String, Vec<Event>> = BTreeMap::new();
    for event in service.store.unsent_events(EVENTS_A_TURN).await? {
        queues
            .entry(event.queue().to_owned())
            .or_default()
            .push(event);
    }
    let turns: Vec<_> = queues
        .into_values()
        .map(|events| send_in_order(service, client, public_url, events))
        .collect();
    let counts: Vec<_> = futures::stream::iter(turns)
        .buffer_unordered(DOMAINS_AT_ONCE)
        .collect()
        .await;
    claim.release().await;
    counts.into_iter().sum()
}

async fn send_in_order(
    service: &Service,
    client: &Client,
    public_url: &str,
    events: Vec<Event>,
) -> Result<usize, RelayError> {
    let started = Instant::now();
    let mut sent = 0;
    for event in events {
        match send(service, client, public_url, &event).await {
            Ok(()) => {
                service.store.mark_sent(&event).await?;
                sent += 1;
            }
            Err(error) if error.is_the_events_own() => {
                tracing::error!(event = event.id(), %error, "cannot send the event; it stays in the outbox");
                service.store.mark_failed(&event).await?;
            }
            Err(error) => return Err(error),
        }
        if started.elapsed() > TURN {
            break;
        }
    }
    Ok(sent)
}
