//! Events for Kafka. Each is committed with what it tells of, and removed once the broker has it.

use serde::{Deserialize, Serialize};
use sqlx::AnyConnection;

use super::catchments::threshold_key;
use super::{ProductId, Rejection, Result, Store, ThresholdEvent, now_ms};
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
            Self::Threshold(event) => format!(
                "{}/{}/{}/{}",
                event.domain,
                format_time(event.time),
                event.revision,
                threshold_key(&event.catchment, &event.exceedance)
            ),
        }
    }
}

pub(super) async fn enqueue(connection: &mut AnyConnection, event: &Event) -> Result<()> {
    sqlx::query("INSERT INTO outbox (id, created_ms, event, domain) VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING")
        .bind(event.id())
        .bind(now_ms())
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
            .bind(now_ms())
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
            .bind(now_ms() + REST_MS)
            .execute(&self.pool)
            .await?;
        Ok(())
    }
}
