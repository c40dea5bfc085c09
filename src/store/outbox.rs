//! Events for Kafka. Each is committed with what it tells of, and removed once the broker has it.

use serde::{Deserialize, Serialize};
use sqlx::AnyConnection;

use super::{ProductId, Rejection, Result, Store, ThresholdEvent};
use crate::model::format_time;

/// How long an event rests after it could not be built or was refused.
const REST_MS: i64 = 60_000;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Event {
    Product(ProductId),
    Rejected(Rejection),
    Threshold(ThresholdEvent),
}

impl Event {
    /// Events of one queue go out in order. Rejections share one, since a sender may name any domain.
    pub fn queue(&self) -> &str {
        match self {
            Self::Product(ProductId { domain, .. })
            | Self::Threshold(ThresholdEvent { domain, .. }) => domain,
            Self::Rejected(_) => "",
        }
    }

    /// The same on every delivery, so that a consumer can drop repeats.
    pub fn id(&self) -> String {
        match self {
            Self::Product(id) => format!("{}/{}/{}", id.domain, format_time(id.time), id.revision),
            Self::Rejected(rejection) => rejection.id.clone(),
            Self::Threshold(event) => {
                let window = format!(
                    "{}/{}/{}/{}",
                    event.domain,
                    format_time(event.time),
                    event.revision,
                    event.key()
                );
                match event.number {
                    0 => window,
                    number => format!("{window}/{number}"),
                }
            }
        }
    }
}

/// An event is dated after the others of its queue, whatever the clock says, since that is their order.
pub(super) async fn enqueue(
    connection: &mut AnyConnection,
    event: &Event,
    now_ms: i64,
) -> Result<()> {
    let sql = "INSERT INTO outbox (id, created_ms, event, domain) VALUES ($1, COALESCE(
                   (SELECT MAX(created_ms) + 1 FROM outbox WHERE domain = $4 AND created_ms >= $2), $2), $3, $4)
               ON CONFLICT DO NOTHING";
    sqlx::query(sql)
        .bind(event.id())
        .bind(now_ms)
        .bind(serde_json::to_string(event)?)
        .bind(event.queue())
        .execute(connection)
        .await?;
    Ok(())
}

impl Store {
    /// The oldest few of each domain, so that one's backlog does not hold up the others.
    pub async fn unsent_events(&self, each: u32) -> Result<Vec<Event>> {
        let sql = "SELECT event FROM (
                       SELECT event, ROW_NUMBER() OVER (PARTITION BY domain ORDER BY failures, created_ms, id) AS place
                       FROM outbox WHERE retry_ms <= $2
                   ) AS queued WHERE place <= $1 ORDER BY place";
        let rows: Vec<String> = sqlx::query_scalar(sql)
            .bind(i64::from(each))
            .bind(self.now_ms())
            .fetch_all(&self.pool)
            .await?;
        rows.iter()
            .map(|json| Ok(serde_json::from_str(json)?))
            .collect()
    }

    pub async fn unsent_count(&self) -> Result<i64> {
        Ok(sqlx::query_scalar("SELECT COUNT(*) FROM outbox")
            .fetch_one(&self.pool)
            .await?)
    }

    pub async fn mark_sent(&self, event: &Event) -> Result<()> {
        sqlx::query("DELETE FROM outbox WHERE id = $1")
            .bind(event.id())
            .execute(&self.pool)
            .await?;
        Ok(())
    }

    pub async fn mark_failed(&self, event: &Event) -> Result<()> {
        sqlx::query("UPDATE outbox SET failures = failures + 1, retry_ms = $2 WHERE id = $1")
            .bind(event.id())
            .bind(self.now_ms() + REST_MS)
            .execute(&self.pool)
            .await?;
        Ok(())
    }
}
