//! librdkafka clients, with the settings that keep them from losing or skipping data.

use std::time::Duration;

use rdkafka::ClientConfig;
use rdkafka::consumer::{Consumer, StreamConsumer};
use rdkafka::error::KafkaError;
use rdkafka::message::{Header, OwnedHeaders};
use rdkafka::producer::{FutureProducer, FutureRecord};

use super::Topic;
use crate::service::config::KafkaConfig;
use crate::service::{Feed, MOST_MESSAGE_BYTES};

/// Room for a message's headers and framing.
pub const MOST_RECORD_BYTES: usize = MOST_MESSAGE_BYTES + (1 << 16);

pub struct Client {
    pub(super) config: KafkaConfig,
    pub(super) producer: FutureProducer,
}

pub struct Outgoing {
    pub topic: Topic,
    /// The key too, so that one domain's messages keep their order.
    pub domain: String,
    pub headers: Vec<(&'static str, String)>,
    pub value: Vec<u8>,
}

pub(super) fn settings(config: &KafkaConfig, own: &[(&str, &str)]) -> ClientConfig {
    let mut settings = ClientConfig::new();
    settings.set("bootstrap.servers", config.brokers.as_deref().unwrap_or_default());
    settings
        .set("client.id", "rainmerge")
        .set("message.max.bytes", MOST_RECORD_BYTES.to_string())
        .set("reconnect.backoff.max.ms", "2000");
    for (key, value) in
        own.iter().copied().chain(config.properties.iter().map(|(key, value)| (key.as_str(), value.as_str())))
    {
        settings.set(key, value);
    }
    settings
}

impl Client {
    pub fn new(config: &KafkaConfig) -> Result<Self, KafkaError> {
        let own = [
            ("enable.idempotence", "true"),
            // The Java client's partitioner, so that all producers agree on a key's partition.
            ("partitioner", "murmur2_random"),
            ("queue.buffering.max.kbytes", "131072"),
            // A batch must fit a topic's default limit of 1 MB.
            ("batch.size", "900000"),
            ("message.timeout.ms", "30000"),
        ];
        // This error would repeat the value, which may be a password.
        let hide_value = |error| match error {
            KafkaError::ClientConfig(_, cause, key, _) => {
                KafkaError::ClientCreation(format!("property {key}: {cause}"))
            }
            other => other,
        };
        Ok(Self { config: config.clone(), producer: settings(config, &own).create().map_err(hide_value)? })
    }

    /// Each feed has a group of its own, so a large radar file never holds up the gauges.
    pub(super) fn consumer(&self, feed: Feed) -> Result<StreamConsumer, KafkaError> {
        let own = [
            ("auto.offset.reset", "earliest"),
            ("queued.max.messages.kbytes", "32768"),
            ("fetch.wait.max.ms", "100"),
            ("fetch.queue.backoff.ms", "20"),
            ("session.timeout.ms", "10000"),
        ];
        let mut settings = settings(&self.config, &own);
        settings
            .set("group.id", format!("{}.{}", self.config.group, feed.name()))
            .set("enable.auto.offset.store", "false");
        let consumer: StreamConsumer = settings.create()?;
        consumer.subscribe(&[&self.topic_name(feed.into())])?;
        Ok(consumer)
    }

    /// Returns once the broker has the message.
    pub async fn send(&self, message: &Outgoing) -> Result<(), KafkaError> {
        let mut headers = OwnedHeaders::new().insert(Header { key: "domain", value: Some(&message.domain) });
        for (key, value) in &message.headers {
            headers = headers.insert(Header { key, value: Some(value) });
        }
        let topic = self.topic_name(message.topic);
        let record = FutureRecord::to(&topic).key(&message.domain).headers(headers).payload(&message.value);
        self.producer.send(record, Duration::from_secs(30)).await.map(drop).map_err(|(error, _)| error)
    }
}
