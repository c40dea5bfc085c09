//! The steps that wait for a merge, and those that gave no product.

use sqlx::AnyConnection;

use super::{Result, Store, now_ms, time};
use crate::model::Time;

#[derive(Clone, Copy, Debug)]
pub struct PendingStep {
    pub end: Time,
    pub input_version: i64,
    pub changed_ms: i64,
    /// When input from the step's end or later was first seen.
    pub closed_ms: Option<i64>,
}

impl Store {
    /// In time order.
    pub async fn pending_steps(&self, domain: &str) -> Result<Vec<PendingStep>> {
        let sql = "SELECT end_time, input_version, changed_ms, closed_ms FROM pending_steps WHERE domain = $1 ORDER BY end_time";
        let rows: Vec<(i64, i64, i64, Option<i64>)> = sqlx::query_as(sql).bind(domain).fetch_all(&self.pool).await?;
        let step = |(end, input_version, changed_ms, closed_ms)| {
            Ok(PendingStep { end: time(end)?, input_version, changed_ms, closed_ms })
        };
        rows.into_iter().map(step).collect()
    }

    pub async fn pending_count(&self, domain: &str) -> Result<i64> {
        Ok(sqlx::query_scalar("SELECT COUNT(*) FROM pending_steps WHERE domain = $1")
            .bind(domain)
            .fetch_one(&self.pool)
            .await?)
    }

    /// Sets the step aside until its inputs change again.
    pub async fn skip_step(&self, domain: &str, step: &PendingStep, reason: &str) -> Result<()> {
        let mut transaction = self.pool.begin().await?;
        settle(&mut transaction, domain, step).await?;
        sqlx::query("INSERT INTO skipped_steps (domain, end_time, reason, created_ms) VALUES ($1, $2, $3, $4)")
            .bind(domain)
            .bind(step.end.timestamp())
            .bind(reason)
            .bind(now_ms())
            .execute(&mut *transaction)
            .await?;
        Ok(transaction.commit().await?)
    }

    pub async fn skip_reason(&self, domain: &str, end: Time) -> Result<Option<String>> {
        let sql = "SELECT reason FROM skipped_steps WHERE domain = $1 AND end_time = $2";
        Ok(sqlx::query_scalar(sql).bind(domain).bind(end.timestamp()).fetch_optional(&self.pool).await?)
    }
}

/// Ends the step's wait. If input came during the merge, the step stays pending and waits anew.
/// Holds the domain's lock until the transaction ends.
pub(super) async fn settle(connection: &mut AnyConnection, domain: &str, step: &PendingStep) -> Result<()> {
    sqlx::query("UPDATE domains SET input_version = input_version WHERE name = $1")
        .bind(domain)
        .execute(&mut *connection)
        .await?;
    for (sql, third) in [
        ("DELETE FROM pending_steps WHERE domain = $1 AND end_time = $2 AND input_version = $3", step.input_version),
        (
            "UPDATE pending_steps SET closed_ms = $3 WHERE domain = $1 AND end_time = $2 AND closed_ms IS NOT NULL",
            now_ms(),
        ),
    ] {
        sqlx::query(sql).bind(domain).bind(step.end.timestamp()).bind(third).execute(&mut *connection).await?;
    }
    sqlx::query("DELETE FROM skipped_steps WHERE domain = $1 AND end_time = $2")
        .bind(domain)
        .bind(step.end.timestamp())
        .execute(connection)
        .await?;
    Ok(())
}
