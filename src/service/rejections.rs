//! Keeps input that was refused and whose sender cannot be told.

use chrono::SubsecRound;

use super::{Feed, Receipt, Service};
use crate::formats::NamedFile;
use crate::store::{Rejection, StoreError};

/// A reason quotes the input, which may be of any length.
const LONGEST_REASON: usize = 8000;

/// Where a message came from.
pub struct Provenance {
    /// The same whenever this message is read again.
    pub id: String,
    /// A topic, a folder or a URL.
    pub place: String,
    pub partition: i32,
    pub offset: i64,
}

impl Service {
    /// Does nothing where the outcome gives no cause for complaint.
    pub async fn keep_if_refused(
        &self,
        domain: &str,
        feed: Feed,
        message: &NamedFile,
        outcome: Result<Receipt, String>,
        provenance: impl FnOnce() -> Provenance,
    ) -> Result<(), StoreError> {
        let accepted = outcome.as_ref().map_or(0, |receipt| receipt.accepted);
        let Some(mut reason) = outcome.map_or_else(Some, |receipt| receipt.grievance()) else {
            return Ok(());
        };
        reason.truncate(reason.floor_char_boundary(LONGEST_REASON));
        let Provenance {
            id,
            place,
            partition,
            offset,
        } = provenance();
        tracing::warn!(?domain, place, partition, offset, name = ?message.name, ?reason, "message refused");
        let rejection = Rejection {
            id,
            time: chrono::Utc::now().trunc_subsecs(0),
            domain: domain.to_owned(),
            topic: place,
            partition,
            offset,
            filename: message.name.clone(),
            feed: feed.name().into(),
            reason,
            accepted,
        };
        let announce = self.config.kafka.brokers.is_some();
        self.store
            .add_rejection(&rejection, message.bytes.clone(), announce)
            .await?;
        self.outbox_bell.notify_one();
        Ok(())
    }
}
