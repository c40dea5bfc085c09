//! Events for Kafka. Each is committed with what it tells of, and removed once the broker has it.

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use sqlx::AnyConnection;

use super::catchments::threshold_key;
use super::{ProductId, Result, Store, ThresholdEvent, now_ms};
use crate::model::{Time, format_time};

/// A Kafka message that was refused, in whole or in some of its rows.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Rejection {
    pub id: String,
    pub time: Time,
    pub domain: String,
    pub topic: String,
    pub partition: i32,
    pub offset: i64,
    pub reason: String,
    /// Readings of the same message that were stored.
    pub accepted: usize,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Event {
    Product(ProductId),
    Rejected(Rejection),
    Threshold(ThresholdEvent),
}

impl Event {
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
    sqlx::query("INSERT INTO outbox (id, created_ms, event) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING")
        .bind(event.id())
        .bind(now_ms())
        .bind(serde_json::to_string(event)?)
        .execute(connection)
        .await?;
    Ok(())
}

impl Store {
    /// Keeps the message, and queues the news of it unless it was refused before.
    pub async fn add_rejection(&self, rejection: &Rejection, message: Bytes) -> Result<()> {
        let blob = self.blobs.put("rejected", rejection.time, message).await?;
        let mut transaction = self.pool.begin().await?;
        let added = sqlx::query(
            "INSERT INTO rejections (id, blob, created_ms, rejection) VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING",
        )
        .bind(&rejection.id)
        .bind(blob)
        .bind(now_ms())
        .bind(serde_json::to_string(rejection)?)
        .execute(&mut *transaction)
        .await?;
        if added.rows_affected() > 0 {
            enqueue(&mut transaction, &Event::Rejected(rejection.clone())).await?;
        }
        Ok(transaction.commit().await?)
    }

    /// Oldest first, except that an event that could not be built goes to the back.
    pub async fn unsent_events(&self, limit: u32) -> Result<Vec<Event>> {
        let sql = "SELECT event FROM outbox ORDER BY failures, created_ms, id LIMIT $1";
        let rows: Vec<String> = sqlx::query_scalar(sql).bind(i64::from(limit)).fetch_all(&self.pool).await?;
        rows.iter().map(|json| Ok(serde_json::from_str(json)?)).collect()
    }

    pub async fn unsent_count(&self) -> Result<i64> {
        Ok(sqlx::query_scalar("SELECT COUNT(*) FROM outbox").fetch_one(&self.pool).await?)
    }

    pub async fn mark_sent(&self, event: &Event) -> Result<()> {
        sqlx::query("DELETE FROM outbox WHERE id = $1").bind(event.id()).execute(&self.pool).await?;
        Ok(())
    }

    pub async fn mark_failed(&self, event: &Event) -> Result<()> {
        sqlx::query("UPDATE outbox SET failures = failures + 1 WHERE id = $1")
            .bind(event.id())
            .execute(&self.pool)
            .await?;
        Ok(())
    }
}
