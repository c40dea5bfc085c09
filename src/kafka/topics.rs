//! The topics, and creating those that are missing.

use std::time::Duration;

use rdkafka::admin::{AdminClient, AdminOptions, NewTopic, TopicReplication};
use rdkafka::client::DefaultClientContext;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::producer::Producer;

use super::client::{Client, MAX_RECORD_BYTES, settings};
use crate::service::Feed;

const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Topic {
    Radar,
    Gauges,
    Products,
    Fields,
    Ensembles,
    Catchments,
    Thresholds,
    Rejected,
}

impl Topic {
    pub const ALL: [Self; 8] = [
        Self::Radar,
        Self::Gauges,
        Self::Products,
        Self::Fields,
        Self::Ensembles,
        Self::Catchments,
        Self::Thresholds,
        Self::Rejected,
    ];
    pub const INPUTS: [Self; 2] = [Self::Radar, Self::Gauges];
}

impl From<Feed> for Topic {
    fn from(feed: Feed) -> Self {
        match feed {
            Feed::Radar => Self::Radar,
            Feed::Gauges => Self::Gauges,
        }
    }
}

impl Client {
    pub(super) fn topic_name(&self, topic: Topic) -> String {
        format!(
            "{}.{}",
            self.config.topic_prefix,
            format!("{topic:?}").to_lowercase()
        )
    }

    /// The names of the topics that the broker has.
    pub async fn topics(&self) -> Result<Vec<String>, KafkaError> {
        let producer = self.producer.clone();
        let list = move || {
            Ok(producer
                .client()
                .fetch_metadata(None, PATIENCE)?
                .topics()
                .iter()
                .map(|topic| topic.name().to_owned())
                .collect())
        };
        tokio::task::spawn_blocking(list)
            .await
            .unwrap_or(Err(KafkaError::Canceled))
    }

    /// Asks only for the missing ones, so an account that may not create topics works where they exist.
    pub async fn create_topics(&self, topics: &[Topic]) -> Result<(), KafkaError> {
        let existing = self.topics().await?;
        let named = topics.iter().map(|&topic| (topic, self.topic_name(topic)));
        let missing: Vec<(Topic, String)> =
            named.filter(|(_, name)| !existing.contains(name)).collect();
        if missing.is_empty() {
            return Ok(());
        }
        let most_bytes = MAX_RECORD_BYTES.to_string();
        let mut requests = Vec::new();
        for (topic, name) in &missing {
            let request = NewTopic::new(
                name,
                self.config.partitions,
                TopicReplication::Fixed(self.config.replication),
            );
            requests.push(if Topic::INPUTS.contains(topic) {
                request.set("max.message.bytes", &most_bytes)
            } else {
                request
            });
        }
        let admin: AdminClient<DefaultClientContext> = settings(&self.config, &[]).create()?;
        let options = AdminOptions::new()
            .request_timeout(Some(2 * PATIENCE))
            .operation_timeout(Some(PATIENCE));
        for outcome in admin.create_topics(&requests, &options).await? {
            match outcome {
                Ok(topic) => tracing::info!(topic, "created"),
                Err((_, RDKafkaErrorCode::TopicAlreadyExists)) => {}
                Err((_, code)) => return Err(KafkaError::AdminOp(code)),
            }
        }
        Ok(())
    }
}
