//! Decodes and stores messages, from Kafka and HTTP alike. Success means stored durably.

mod gauges;
mod links;
mod scans;
mod unused;

use serde::Serialize;

use super::crashes::{is_short_text, message_task};
use super::{Domain, Feed, Service};
use crate::formats::{FormatError, NamedFile, RowError};
use crate::model::{Period, Span, Time, format_time};
use crate::store::{OnConflict, StoreError, digest};

/// A clock may run this far ahead. A later stamp is a wrong time zone or a forecast.
const MAX_CLOCK_LEAD: Span = Span::minutes(10);

const DECODER_FAILED: &str = "the message made its decoder fail";

const MAX_LISTED_ROWS: usize = 100;

#[derive(Debug, thiserror::Error)]
pub enum IngestError {
    /// The sender's fault; sending it again will not help.
    #[error("{0}")]
    Refused(String),
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl From<FormatError> for IngestError {
    fn from(error: FormatError) -> Self {
        Self::Refused(error.to_string())
    }
}

#[derive(Clone, Debug, Serialize, utoipa::ToSchema)]
pub struct Receipt {
    /// Scans or rows that are now stored.
    pub accepted: usize,
    /// Those of them that no product will use. `notes` says why.
    pub unused: usize,
    /// Those of them that came too late, for steps that have expired.
    #[serde(skip)]
    pub expired: usize,
    /// Rows that were refused.
    pub rejected: usize,
    /// The first 100 of them, and why.
    pub errors: Vec<RowError>,
    /// The same bytes came before, so they overwrote nothing.
    pub repeat: bool,
    /// What was left out or assumed.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub notes: Vec<String>,
}

impl Receipt {
    fn new(accepted: usize, mut errors: Vec<RowError>, on_conflict: OnConflict) -> Self {
        let rejected = errors.len();
        errors.truncate(MAX_LISTED_ROWS);
        Self {
            accepted,
            unused: 0,
            expired: 0,
            rejected,
            errors,
            repeat: on_conflict == OnConflict::Keep,
            notes: Vec::new(),
        }
    }

    /// What its sender should hear of, where there is no answer to put it in.
    pub fn grievance(&self) -> Option<String> {
        match self {
            Self { rejected: 1.., .. } => Some(self.complaint()),
            Self {
                expired: 1..,
                repeat: false,
                ..
            } => Some(self.notes.join("; ")),
            _ => None,
        }
    }

    /// The refused rows in one line.
    pub fn complaint(&self) -> String {
        let listed = self
            .errors
            .iter()
            .take(10)
            .map(RowError::to_string)
            .collect::<Vec<_>>()
            .join("; ");
        format!(
            "{} of {} rows were refused: {listed}",
            self.rejected,
            self.rejected + self.accepted
        )
    }
}

/// Decoding has threads of its own, so that input never queues behind a long merge.
async fn decode<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, IngestError> {
    tokio::task::spawn_blocking(work)
        .await
        .map_err(|_| IngestError::Refused(DECODER_FAILED.into()))
}

fn check_not_ahead(period: Period, now: Time) -> Result<(), String> {
    if period.end > now + MAX_CLOCK_LEAD {
        return Err(format!(
            "the stamp {} is in the future; check the clock and the time zone",
            format_time(period.end)
        ));
    }
    Ok(())
}

impl Service {
    /// One outcome a message. The outer error means that none can be taken as stored.
    pub async fn ingest(
        &self,
        domain: &Domain,
        feed: Feed,
        messages: Vec<NamedFile>,
    ) -> Result<Vec<Result<Receipt, String>>, StoreError> {
        let mut outcomes = Vec::new();
        let mut messages = messages.into_iter().peekable();
        let is_harmless = |message: &NamedFile| feed == Feed::Gauges && is_short_text(message);
        while let Some(first) = messages.next() {
            if is_harmless(&first) {
                let run: Vec<_> = [first]
                    .into_iter()
                    .chain(std::iter::from_fn(|| messages.next_if(is_harmless)))
                    .collect();
                match self.ingest_gauges(domain, run.clone()).await {
                    Err(error) if !error.is_transient() => {
                        for message in run {
                            outcomes.push(self.ingest_one(domain, feed, message).await?);
                        }
                    }
                    together => outcomes.extend(together?),
                }
            } else {
                let task = tokio::task::block_in_place(|| message_task(&first));
                outcomes.push(
                    self.unless_deadly(&task, self.ingest_one(domain, feed, first))
                        .await?
                        .flatten(),
                );
            }
            domain.bell.notify_one();
        }
        outcomes.iter().for_each(|outcome| {
            self.metrics
                .count_message(&domain.name, feed, outcome.as_ref().ok())
        });
        Ok(outcomes)
    }

    async fn ingest_one(
        &self,
        domain: &Domain,
        feed: Feed,
        message: NamedFile,
    ) -> Result<Result<Receipt, String>, StoreError> {
        let outcome = match feed {
            Feed::Radar => self.ingest_radar(domain, message).await,
            Feed::Source => self.ingest_source(domain, message).await,
            Feed::Links => self.ingest_links(domain, message).await,
            Feed::Gauges => match self.ingest_gauges(domain, vec![message]).await {
                Ok(mut outcomes) => outcomes.swap_remove(0).map_err(IngestError::Refused),
                Err(error) => Err(error.into()),
            },
        };
        match outcome {
            Err(IngestError::Store(error)) if error.is_transient() => Err(error),
            // That includes a value which the database refuses: trying again would block the topic for ever.
            outcome => Ok(outcome.map_err(|error| error.to_string())),
        }
    }
}

/// Where names carry the time or the station they count too: two dry scans have the same bytes.
fn message_id(message: &NamedFile, names_count: bool) -> String {
    let content = digest(&message.bytes);
    if names_count {
        digest(format!("{content} {}", message.base_name()).as_bytes())
    } else {
        content
    }
}
