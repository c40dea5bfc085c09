//! Keeps work that kills the process, by exhausting memory or the stack, from doing so at every start.

use super::Service;
use crate::formats::NamedFile;
use crate::model::Time;
use crate::store::{StoreError, digest};

/// From this many deaths on, a task runs alone, so that it cannot be blamed for another's.
const DEATHS_OF_A_SUSPECT: usize = 2;

pub(super) fn step_task(domain: &str, end: Time) -> String {
    format!("step/{domain}/{}", end.timestamp())
}

pub(super) fn message_task(message: &NamedFile) -> String {
    format!("message/{}", digest(&message.bytes))
}

/// A small table cannot exhaust memory or the stack, and loggers send too many to note each one.
pub(super) fn is_short_text(message: &NamedFile) -> bool {
    const MAX_BYTES: usize = 256 << 10;
    let bytes = &message.bytes;
    bytes.len() <= MAX_BYTES
        && !bytes.contains(&0)
        && std::str::from_utf8(bytes).is_ok_and(|text| !text.contains("</"))
}

impl Service {
    /// Runs `work`, unless too many processes have died in it. The inner error then says so.
    pub(super) async fn unless_deadly<T>(
        &self,
        task: &str,
        work: impl Future<Output = Result<T, StoreError>>,
    ) -> Result<Result<T, String>, StoreError> {
        let deaths = self.store.unfinished_attempts(task).await? as usize;
        if deaths >= self.config.limits.crashes {
            return Ok(Err(format!(
                "the process died {deaths} times while working on it, perhaps out of memory"
            )));
        }
        let _turn = match deaths {
            ..DEATHS_OF_A_SUSPECT => (Some(self.risky_work.read().await), None),
            _ => (None, Some(self.risky_work.write().await)),
        };
        self.store.begin_attempt(task).await?;
        let outcome = work.await;
        if let Err(error) = self.store.clear_attempts(task).await {
            tracing::debug!(task, %error, "the attempt stays on record");
        }
        outcome.map(Ok)
    }

    /// Gives a message that was set aside another chance.
    pub async fn pardon(&self, message: &NamedFile) -> Result<(), StoreError> {
        self.store.clear_attempts(&message_task(message)).await
    }
}
