//! Kafka in and out.

mod client;
mod consumer;
mod messages;
mod relay;
mod topics;
mod watch;

use std::sync::Arc;
use std::time::Duration;

use futures::future::{OptionFuture, join_all};
use rdkafka::error::KafkaError;

pub use client::{Client, Outgoing};
pub use topics::Topic;

use crate::config::Role;
use crate::service::{Backoff, Feed, Service};

const CLOSING_TIME: Duration = Duration::from_secs(8);

/// Consumes both feeds and relays the outbox, as far as the roles say, until the service stops. A broker
/// that is away is waited for; only wrong settings are an error.
pub async fn run(
    service: Arc<Service>,
    mut client: Client,
    public_url: String,
) -> Result<(), KafkaError> {
    let mut backoff = Backoff::default();
    let stop = &service.stop;
    while let Some(created) = stop
        .run_until_cancelled(client.create_topics(&Topic::ALL))
        .await
    {
        if let Err(error) = created {
            backoff
                .after("reach Kafka and create its topics", &error, stop)
                .await;
        } else if let Some(reason) = run_clients(&service, &client, &public_url).await? {
            service.report_kafka(false);
            backoff
                .after("go on with these Kafka clients", &reason, stop)
                .await;
            client = Client::new(&service.config.kafka)?;
        }
    }
    Ok(())
}

/// Returns a reason if a client failed for good, and none when the service stops.
async fn run_clients(
    service: &Service,
    client: &Client,
    public_url: &str,
) -> Result<Option<String>, KafkaError> {
    let roles = &service.config.roles;
    let stop = service.stop.child_token();
    let feeds = || {
        [Feed::Radar, Feed::Gauges]
            .into_iter()
            .filter(|_| roles.contains(&Role::Ingest))
    };
    let consumers = feeds()
        .map(|feed| Ok((feed, client.consumer(feed)?)))
        .collect::<Result<Vec<_>, KafkaError>>()?;
    // A consumer's own questions would time out behind its joining, and break that off.
    let onlookers = feeds()
        .map(|feed| Ok((feed, Arc::new(client.onlooker(feed)?))))
        .collect::<Result<Vec<_>, KafkaError>>()?;
    let consuming: Vec<_> = consumers
        .iter()
        .map(|(feed, consumer)| consumer::run(service, consumer, *feed, &stop))
        .collect();
    let relaying = roles
        .contains(&Role::Merge)
        .then(|| relay::run(service, client, public_url, &stop));
    let watching = async {
        let failure = stop
            .run_until_cancelled(watch::run(service, client, &consumers, &onlookers))
            .await;
        stop.cancel();
        failure
    };
    let (_, _, failure) = tokio::join!(join_all(consuming), OptionFuture::from(relaying), watching);
    // Closing commits the stored offsets and leaves the group, and blocks while it does. With the broker
    // away it can do neither, and is not waited for.
    tokio::task::spawn_blocking(move || drop(onlookers));
    let closing = join_all(
        consumers
            .into_iter()
            .map(|consumer| tokio::task::spawn_blocking(move || drop(consumer))),
    );
    drop(tokio::time::timeout(CLOSING_TIME, closing).await);
    Ok(failure)
}
