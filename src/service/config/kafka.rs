//! How to reach Kafka, and what the topics are called.

use std::collections::BTreeMap;

use serde::Deserialize;

#[derive(Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct KafkaConfig {
    /// Without brokers the service runs on HTTP alone.
    pub brokers: Option<String>,
    pub group: String,
    /// Topics are named `<prefix>.radar` and so on.
    pub topic_prefix: String,
    /// For the topics that the service creates; -1 is the broker's default.
    pub partitions: i32,
    pub replication: i32,
    /// Passed to librdkafka, for TLS and SASL among others.
    pub properties: BTreeMap<String, String>,
}

impl Default for KafkaConfig {
    fn default() -> Self {
        Self {
            brokers: None,
            group: "rainmerge".into(),
            topic_prefix: "rainmerge".into(),
            partitions: 1,
            replication: -1,
            properties: BTreeMap::new(),
        }
    }
}
