//! librdkafka clients, with the settings that keep them from losing or skipping data.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use rdkafka::consumer::{Consumer, ConsumerContext};
use rdkafka::error::KafkaError;
use rdkafka::message::{Header, OwnedHeaders};
use rdkafka::producer::{FutureProducer, FutureRecord};
use rdkafka::{ClientConfig, ClientContext};

use super::Topic;
use crate::config::KafkaConfig;
use crate::config::MAX_MESSAGE_BYTES;
use crate::service::Feed;

/// Room for a message's headers and framing.
pub const MAX_RECORD_BYTES: usize = MAX_MESSAGE_BYTES + (1 << 16);

pub(super) type StreamConsumer = rdkafka::consumer::StreamConsumer<SparingLog>;

/// While a broker is away, librdkafka reports it many times a second.
#[derive(Clone)]
pub(super) struct SparingLog;

impl ClientContext for SparingLog {
    fn error(&self, error: KafkaError, reason: &str) {
        log_sparingly(&error, reason);
    }
}

impl ConsumerContext for SparingLog {}

/// Logs each kind of error once in a while.
pub(super) fn log_sparingly(error: &KafkaError, detail: &str) {
    const EVERY: Duration = Duration::from_secs(30);
    static LOGGED: Mutex<BTreeMap<Option<i32>, Instant>> = Mutex::new(BTreeMap::new());
    let kind = error.rdkafka_error_code().map(|code| code as i32);
    let mut logged = LOGGED.lock().unwrap_or_else(PoisonError::into_inner);
    if logged.get(&kind).is_none_or(|last| last.elapsed() > EVERY) {
        logged.insert(kind, Instant::now());
        tracing::warn!(%error, detail, "Kafka reports an error");
    }
}

pub struct Client {
    pub(super) config: KafkaConfig,
    pub(super) producer: FutureProducer<SparingLog>,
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
    settings.set(
        "bootstrap.servers",
        config.brokers.as_deref().unwrap_or_default(),
    );
    settings
        .set("client.id", "rainmerge")
        .set("message.max.bytes", MAX_RECORD_BYTES.to_string())
        .set("reconnect.backoff.max.ms", "2000");
    for (key, value) in own.iter().copied().chain(
        config
            .properties
            .iter()
            .map(|(key, value)| (key.as_str(), value.as_str())),
    ) {
        settings.set(key, value);
    }
    settings
}

/// This error would repeat the value, which may be a password.
fn hide_value(error: KafkaError) -> KafkaError {
    match error {
        KafkaError::ClientConfig(_, cause, key, _) => {
            KafkaError::ClientCreation(format!("property {key}: {cause}"))
        }
        other => other,
    }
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
        let config = config.with_secrets().map_err(KafkaError::ClientCreation)?;
        Ok(Self {
            producer: settings(&config, &own)
                .create_with_context(SparingLog)
                .map_err(hide_value)?,
            config,
        })
    }

    /// Whether librdkafka knows these properties. Connects to nothing.
    pub fn check(config: &KafkaConfig) -> Result<(), KafkaError> {
        let config = config.with_secrets().map_err(KafkaError::ClientCreation)?;
        settings(&config, &[])
            .create_native_config()
            .map(drop)
            .map_err(hide_value)
    }

    pub(super) fn consumer(&self, feed: Feed) -> Result<StreamConsumer, KafkaError> {
        let consumer = self.onlooker(feed)?;
        consumer.subscribe(&[&self.topic_name(feed.into())])?;
        Ok(consumer)
    }

    /// Knows the feed's group without joining it. Each feed has its own, so a large radar file never holds
    /// up the gauges.
    pub(super) fn onlooker(&self, feed: Feed) -> Result<StreamConsumer, KafkaError> {
        let own = [
            ("auto.offset.reset", "earliest"),
            ("queued.max.messages.kbytes", "32768"),
            ("fetch.wait.max.ms", "100"),
            ("fetch.queue.backoff.ms", "20"),
            ("auto.commit.interval.ms", "1000"),
            ("session.timeout.ms", "10000"),
        ];
        let mut settings = settings(&self.config, &own);
        settings
            .set("group.id", format!("{}.{}", self.config.group, feed.name()))
            .set("enable.auto.offset.store", "false");
        settings.create_with_context(SparingLog).map_err(hide_value)
    }

    /// Returns once the broker has the message.
    pub async fn send(&self, message: &Outgoing) -> Result<(), KafkaError> {
        let mut headers = OwnedHeaders::new().insert(Header {
            key: "domain",
            value: Some(&message.domain),
        });
        for (key, value) in &message.headers {
            headers = headers.insert(Header {
                key,
                value: Some(value),
            });
        }
        let topic = self.topic_name(message.topic);
        let record = FutureRecord::to(&topic)
            .key(&message.domain)
            .headers(headers)
            .payload(&message.value);
        self.producer
            .send(record, Duration::from_secs(30))
            .await
            .map(drop)
            .map_err(|(error, _)| error)
    }
}
