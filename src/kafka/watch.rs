//! Tells the service whether a broker answers, and how far behind its consumers are.

use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use rdkafka::consumer::Consumer;
use rdkafka::error::KafkaResult;
use rdkafka::producer::Producer;
use rdkafka::{Offset, TopicPartitionList};
use tokio::task::spawn_blocking;

use super::client::StreamConsumer;
use super::{Client, Topic};
use crate::service::{Feed, Service};

const EVERY: Duration = Duration::from_secs(2);

/// Returns only with the reason why a client has failed for good, and must be made anew.
pub async fn run(
    service: &Service,
    client: &Client,
    consumers: &[(Feed, StreamConsumer)],
    onlookers: &[(Feed, Arc<StreamConsumer>)],
) -> String {
    loop {
        let of_consumers = consumers
            .iter()
            .find_map(|(_, consumer)| consumer.client().fatal_error());
        if let Some((_, reason)) = client.producer.client().fatal_error().or(of_consumers) {
            return reason;
        }
        let producer = client.producer.clone();
        let topic = client.topic_name(Topic::Products);
        let ask = move || {
            let answer = producer.client().fetch_metadata(Some(&topic), EVERY);
            answer.is_ok_and(|answer| answer.topics().iter().all(|topic| topic.error().is_none()))
        };
        // A broker may come back without its topics.
        let is_up = (service.kafka_is_up() && spawn_blocking(ask).await.unwrap_or(false)) || {
            service.report_kafka(false);
            client.create_topics(&Topic::ALL).await.is_ok()
        };
        service.report_kafka(is_up);
        // Their reports of an outage would otherwise pile up.
        onlookers
            .iter()
            .for_each(|(_, onlooker)| while onlooker.recv().now_or_never().is_some() {});
        for (feed, onlooker) in onlookers.iter().filter(|_| is_up) {
            let consumer = onlooker.clone();
            let topic = client.topic_name((*feed).into());
            if let Ok(Ok(messages)) = spawn_blocking(move || lag(&consumer, &topic)).await {
                service.metrics.set_consumer_lag(*feed, messages);
            }
        }
        tokio::time::sleep(EVERY).await;
    }
}

/// Of the whole group, from the broker's own figures, so it is right even while a consumer is stuck.
fn lag(consumer: &StreamConsumer, topic: &str) -> KafkaResult<i64> {
    let mut partitions = TopicPartitionList::new();
    for partition in consumer
        .fetch_metadata(Some(topic), EVERY)?
        .topics()
        .iter()
        .flat_map(|topic| topic.partitions())
    {
        partitions.add_partition(topic, partition.id());
    }
    let mut behind = 0;
    for committed in consumer.committed_offsets(partitions, EVERY)?.elements() {
        let (first, end) = consumer.fetch_watermarks(topic, committed.partition(), EVERY)?;
        behind += end
            - if let Offset::Offset(next) = committed.offset() {
                next.max(first).min(end)
            } else {
                first
            };
    }
    Ok(behind)
}
