//! How to reach Kafka, and what the topics are called.

use std::collections::BTreeMap;
use std::path::PathBuf;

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
    /// Properties whose values are secrets, and the files that hold them.
    pub property_files: BTreeMap<String, PathBuf>,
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
            property_files: BTreeMap::new(),
        }
    }
}

impl KafkaConfig {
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
