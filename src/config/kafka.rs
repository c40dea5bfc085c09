//! How to reach Kafka.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use serde::Deserialize;

use super::topics::TopicChoice;
use super::{Age, Feed, Template, Topic};
use crate::model::Span;

#[derive(Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct KafkaConfig {
    /// Without brokers the service runs on HTTP alone.
    pub brokers: Option<String>,
    pub group: String,
    /// A consumer group that gets nowhere for this long fails `/readyz`.
    pub stalled_after: Span,
    /// Topics are named `<prefix>.radar` and so on.
    pub topic_prefix: String,
    /// Other names, or `false` for a topic that is not to be used.
    pub topics: BTreeMap<Topic, TopicChoice>,
    /// Whether topics that are missing are created.
    pub create_topics: bool,
    /// For the topics of fields and ensembles that the service creates.
    pub grid_retention: Age,
    /// Whether a short step's members are sent again once it is scaled to its hour.
    pub resend_members: bool,
    /// The URL of a Schema Registry, for gauge messages in its framing.
    pub schema_registry: Option<Template>,
    /// For the topics that the service creates; -1 is the broker's default.
    pub partitions: i32,
    pub replication: i32,
    /// Passed to librdkafka, for TLS and SASL among others.
    pub properties: BTreeMap<String, String>,
    /// Properties whose values are secrets, and the files that hold them.
    pub property_files: BTreeMap<String, PathBuf>,
}

impl Default for KafkaConfig {
    fn default() -> Self {
        Self {
            brokers: None,
            group: "rainmerge".into(),
            stalled_after: Span::minutes(1),
            topic_prefix: "rainmerge".into(),
            topics: BTreeMap::new(),
            create_topics: true,
            grid_retention: Age(Duration::from_secs(24 * 3600)),
            resend_members: false,
            schema_registry: None,
            partitions: 1,
            replication: -1,
            properties: BTreeMap::new(),
            property_files: BTreeMap::new(),
        }
    }
}

impl KafkaConfig {
    pub fn group_of(&self, feed: Feed) -> String {
        format!("{}.{}", self.group, feed.name())
    }

    pub fn has_classic_groups(&self) -> bool {
        let protocol = self.properties.get("group.protocol");
        !protocol.is_some_and(|name| name.eq_ignore_ascii_case("consumer"))
    }

    /// These settings with the secrets from files and the environment among their properties.
    pub fn with_secrets(&self) -> Result<Self, String> {
        let mut config = self.clone();
        for (property, path) in &self.property_files {
            let secret = std::fs::read_to_string(path).map_err(|error| {
                format!(
                    "property {property}: cannot read {}: {error}",
                    path.display()
                )
            })?;
            config.properties.insert(
                property.clone(),
                secret.trim_end_matches(['\r', '\n']).to_owned(),
            );
        }
        if let Ok(password) = std::env::var("RAINMERGE_KAFKA_PASSWORD") {
            config.properties.insert("sasl.password".into(), password);
        }
        Ok(config)
    }
}
