//! Takes one input topic into the store. An offset is stored only after the database has committed.

use std::collections::BTreeMap;

use bytes::Bytes;
use futures::{FutureExt, StreamExt};
use rdkafka::Message;
use rdkafka::consumer::Consumer;
use rdkafka::error::KafkaError;
use rdkafka::message::{BorrowedMessage, Headers};
use tokio_util::sync::CancellationToken;

use super::client::{StreamConsumer, log_sparingly};
use crate::config::DEFAULT_DOMAIN;
use crate::formats::NamedFile;
use crate::service::{Backoff, Feed, Service};
use crate::store::{Rejection, StoreError, digest};

const MAX_BATCH_MESSAGES: usize = 2000;
const MAX_BATCH_BYTES: usize = 4 << 20;
const DOMAINS_AT_ONCE: usize = 4;

/// A reason quotes the input, which may be of any length.
const LONGEST_REASON: usize = 8000;
const LONGEST_HEADER: usize = 200;

struct Incoming {
    domain: String,
    filename: String,
    topic: String,
    partition: i32,
    offset: i64,
    value: Bytes,
}

impl From<BorrowedMessage<'_>> for Incoming {
    fn from(message: BorrowedMessage<'_>) -> Self {
        // Not `Headers::iter`, which panics on a key that is not UTF-8.
        let named = |key: &str| {
            let headers = message.headers()?;
            let read = |index| {
                std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| headers.try_get(index)))
                    .ok()
                    .flatten()
            };
            let value = (0..headers.count())
                .filter_map(read)
                .find(|header| header.key == key)?
                .value?;
            Some(
                String::from_utf8_lossy(value)
                    .chars()
                    .take(LONGEST_HEADER)
                    .collect(),
            )
        };
        Self {
            domain: named("domain").unwrap_or_else(|| DEFAULT_DOMAIN.to_owned()),
            filename: named("filename").unwrap_or_default(),
            topic: message.topic().to_owned(),
            partition: message.partition(),
            offset: message.offset(),
            value: Bytes::copy_from_slice(message.payload().unwrap_or_default()),
        }
    }
}

pub async fn run(
    service: &Service,
    consumer: &StreamConsumer,
    feed: Feed,
    stop: &CancellationToken,
) {
    let mut backoff = Backoff::default();
    'consuming: while let Some(received) = stop.run_until_cancelled(next_batch(consumer)).await {
        let batch = match received {
            Ok(batch) => batch,
            // librdkafka backs off by itself, and its errors queue up: a pause for each would outlast the outage.
            Err(error) => {
                log_sparingly(&error, feed.name());
                tokio::task::yield_now().await;
                continue;
            }
        };
        while let Err(error) = store_batch(service, feed, &batch).await {
            if !backoff
                .after(&format!("store {} messages", feed.name()), &error, stop)
                .await
            {
                break 'consuming;
            }
        }
        backoff.reset();
        let last: BTreeMap<i32, &Incoming> = batch
            .iter()
            .map(|message| (message.partition, message))
            .collect();
        for message in last.into_values() {
            // The partition has moved to another replica, which will take these again as repeats.
            if let Err(error) =
                consumer.store_offset(&message.topic, message.partition, message.offset)
            {
                tracing::debug!(%error, "offset not stored");
            }
        }
    }
}

/// Waits for one message, and takes with it those that have already arrived.
async fn next_batch(consumer: &StreamConsumer) -> Result<Vec<Incoming>, KafkaError> {
    let mut batch = vec![Incoming::from(consumer.recv().await?)];
    let mut bytes = batch[0].value.len();
    while batch.len() < MAX_BATCH_MESSAGES && bytes < MAX_BATCH_BYTES {
        let Some(Ok(message)) = consumer.recv().now_or_never() else {
            break;
        };
        bytes += message.payload_len();
        batch.push(message.into());
    }
    Ok(batch)
}

async fn store_batch(service: &Service, feed: Feed, batch: &[Incoming]) -> Result<(), StoreError> {
    let mut by_domain: BTreeMap<&str, Vec<&Incoming>> = BTreeMap::new();
    batch
        .iter()
        .for_each(|message| by_domain.entry(&message.domain).or_default().push(message));
    let stores: Vec<_> = by_domain
        .into_iter()
        .map(|(name, messages)| store_in_domain(service, feed, name, messages))
        .collect();
    let outcomes: Vec<_> = futures::stream::iter(stores)
        .buffer_unordered(DOMAINS_AT_ONCE)
        .collect()
        .await;
    outcomes.into_iter().collect()
}

async fn store_in_domain(
    service: &Service,
    feed: Feed,
    name: &str,
    messages: Vec<&Incoming>,
) -> Result<(), StoreError> {
    let outcomes = match service.domain(name) {
        Ok(domain) => {
            let file = |message: &&Incoming| NamedFile {
                name: message.filename.clone(),
                bytes: message.value.clone(),
            };
            service
                .ingest(domain, feed, messages.iter().map(file).collect())
                .await?
        }
        Err(reason) => {
            // Under no label of its own: a sender must not be able to create metrics.
            messages
                .iter()
                .for_each(|_| service.metrics.count_message("", feed, None));
            vec![Err(reason); messages.len()]
        }
    };
    for (message, outcome) in messages.into_iter().zip(outcomes) {
        match outcome {
            Ok(receipt) => {
                if let Some(grievance) = receipt.grievance() {
                    reject(service, message, grievance, receipt.accepted).await?;
                }
            }
            Err(reason) => reject(service, message, reason, 0).await?,
        }
    }
    Ok(())
}

async fn reject(
    service: &Service,
    message: &Incoming,
    mut reason: String,
    accepted: usize,
) -> Result<(), StoreError> {
    let Incoming {
        domain,
        filename,
        topic,
        partition,
        offset,
        value,
    } = message;
    reason.truncate(reason.floor_char_boundary(LONGEST_REASON));
    tracing::warn!(
        ?domain,
        topic,
        partition,
        offset,
        ?reason,
        "message refused"
    );
    let rejection = Rejection {
        // The digest tells two messages apart when a topic is made anew and its offsets restart.
        id: format!("{topic}/{partition}/{offset}/{}", &digest(value)[..8]),
        time: chrono::SubsecRound::trunc_subsecs(chrono::Utc::now(), 0),
        domain: domain.clone(),
        topic: topic.clone(),
        partition: *partition,
        offset: *offset,
        filename: filename.clone(),
        reason,
        accepted,
    };
    service
        .store
        .add_rejection(&rejection, value.clone())
        .await?;
    service.outbox_bell.notify_one();
    Ok(())
}
