//! Kafka in and out.

mod client;
mod consumer;
mod messages;
mod relay;
mod topics;

use std::sync::Arc;
use std::time::Duration;

use rdkafka::error::KafkaError;
use rdkafka::producer::Producer;
use tokio_util::sync::CancellationToken;

pub use client::{Client, Outgoing};
pub use topics::Topic;

use crate::service::{Backoff, Feed, Service};

const WATCH_EVERY: Duration = Duration::from_secs(2);

/// Consumes both feeds and relays the outbox until `stop` is cancelled. A broker that is away is
/// waited for; only wrong settings are an error.
pub async fn run(
    service: Arc<Service>,
    client: Client,
    public_url: String,
    stop: CancellationToken,
) -> Result<(), KafkaError> {
    let mut backoff = Backoff::default();
    loop {
        match stop.run_until_cancelled(client.create_topics(&Topic::ALL)).await {
            None => return Ok(()),
            Some(Ok(())) => break,
            Some(Err(error)) => _ = backoff.after("reach Kafka and create its topics", &error, &stop).await,
        }
    }
    let (radar, gauges) = (client.consumer(Feed::Radar)?, client.consumer(Feed::Gauges)?);
    tokio::join!(
        consumer::run(&service, radar, Feed::Radar, &stop),
        consumer::run(&service, gauges, Feed::Gauges, &stop),
        relay::run(&service, &client, &public_url, &stop),
        stop.run_until_cancelled(watch(&service, &client)),
    );
    Ok(())
}

/// Tells the service whether a broker answers.
async fn watch(service: &Service, client: &Client) {
    loop {
        let (producer, topic) = (client.producer.clone(), client.topic_name(Topic::Products));
        let answer =
            tokio::task::spawn_blocking(move || producer.client().fetch_metadata(Some(&topic), WATCH_EVERY).is_ok())
                .await;
        service.report_kafka(answer.unwrap_or(false));
        tokio::time::sleep(WATCH_EVERY).await;
    }
}
