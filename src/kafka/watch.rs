//! Tells the service whether a broker answers and has the topics, and how far behind the consumers are.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use futures::FutureExt;
use rdkafka::consumer::Consumer;
use rdkafka::error::KafkaResult;
use rdkafka::producer::Producer;
use rdkafka::{Offset, TopicPartitionList};
use tokio::task::spawn_blocking;

use super::client::{StreamConsumer, is_refused_login};
use super::topics::Missing;
use super::{Client, Creation, describe};
use crate::service::{Condition, Feed, Service};
use crate::store::Refusal;

const EVERY: Duration = Duration::from_secs(2);
/// A large cluster's list of topics is long, so between surveys only one topic is asked for.
const SURVEY_EVERY: Duration = Duration::from_secs(60);
const SURVEY_WHILE_MISSING: Duration = Duration::from_secs(5);

pub struct Watch<'a> {
    pub service: &'a Service,
    pub client: &'a Client,
    /// `None` while no broker answers.
    survey: Mutex<Option<(Instant, Missing)>>,
}

impl<'a> Watch<'a> {
    pub fn new(service: &'a Service, client: &'a Client) -> Self {
        Self {
            service,
            client,
            survey: Mutex::default(),
        }
    }

    fn last_survey(&self) -> MutexGuard<'_, Option<(Instant, Missing)>> {
        self.survey.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn is_up(&self) -> bool {
        self.last_survey().is_some()
    }

    pub fn lacks(&self, topic: &str) -> bool {
        self.last_survey()
            .as_ref()
            .is_some_and(|(_, missing)| missing.contains_key(topic))
    }

    /// Creates the topics that are missing, since a broker may come back without them.
    pub async fn survey(&self) -> KafkaResult<()> {
        let outcome = self
            .client
            .create_topics(&self.service.config.topics(), Creation::Real)
            .await;
        self.service.report_kafka(match &outcome {
            Ok(missing) if missing.is_empty() => Condition::Working,
            Ok(missing) => Condition::Faulty(describe(missing)),
            Err(error) if is_refused_login(error) => {
                Condition::Faulty(Refusal::Credentials.to_string())
            }
            Err(_) => Condition::Unreachable,
        });
        let before = self.last_survey().take().map(|(_, missing)| missing);
        let missing = outcome?;
        if !missing.is_empty() && before.as_ref() != Some(&missing) {
            tracing::error!("Kafka {}", describe(&missing));
        }
        *self.last_survey() = Some((Instant::now(), missing));
        Ok(())
    }

    /// Returns only with the reason why a client has failed for good, and must be made anew.
    pub async fn run(
        &self,
        consumers: &[(Feed, StreamConsumer)],
        onlookers: &[(Feed, Arc<StreamConsumer>)],
    ) -> String {
        loop {
            let of_consumers = consumers
                .iter()
                .find_map(|(_, consumer)| consumer.client().fatal_error());
            if let Some((_, reason)) = self.client.fatal_error().or(of_consumers) {
                return reason;
            }
            if !self.is_as_surveyed().await {
                drop(self.survey().await);
            }
            for (feed, onlooker) in onlookers {
                // Their reports of an outage would otherwise pile up.
                while onlooker.recv().now_or_never().is_some() {}
                let mut topics = self.service.config.input_topics(*feed);
                topics.retain(|topic| !self.lacks(topic));
                let consumer = onlooker.clone();
                let add_up = move || {
                    topics
                        .iter()
                        .map(|topic| lag(&consumer, topic))
                        .sum::<KafkaResult<i64>>()
                };
                if self.is_up()
                    && let Ok(Ok(messages)) = spawn_blocking(add_up).await
                {
                    self.service.metrics.set_consumer_lag(*feed, messages);
                }
            }
            tokio::time::sleep(EVERY).await;
        }
    }

    async fn is_as_surveyed(&self) -> bool {
        let is_recent = self.last_survey().as_ref().is_some_and(|(at, missing)| {
            at.elapsed()
                < if missing.is_empty() {
                    SURVEY_EVERY
                } else {
                    SURVEY_WHILE_MISSING
                }
        });
        let present = self
            .service
            .config
            .topics()
            .into_iter()
            .find(|(_, name)| !self.lacks(name));
        let Some((_, topic)) = present.filter(|_| is_recent) else {
            return is_recent;
        };
        let producer = self.client.producer.clone();
        let ask = move || {
            let answer = producer.client().fetch_metadata(Some(&topic), EVERY);
            answer.is_ok_and(|answer| answer.topics().iter().all(|topic| topic.error().is_none()))
        };
        spawn_blocking(ask).await.unwrap_or(false)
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
