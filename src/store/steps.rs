//! The steps that wait for a merge, and those that gave no product.

use sqlx::AnyConnection;

use super::{Result, Store, TimeRange, now_ms, time};
use crate::model::Time;

#[derive(Clone, Copy, Debug)]
pub struct PendingStep {
    pub end: Time,
    pub input_version: i64,
    pub changed_ms: i64,
    /// When input from the step's end or later was first seen.
    pub closed_ms: Option<i64>,
}

pub struct StepPast {
    /// The newest that it has had, even if that has expired; 0 for none.
    pub revision: u32,
    /// Retention has removed some of what it was merged from.
    pub lost_inputs: bool,
}

impl Store {
    pub async fn step_past(&self, domain: &str, end: Time) -> Result<StepPast> {
        past(&mut *self.pool.acquire().await?, domain, end).await
    }

    /// The ends of the steps that have had input, in order, and whether some of it has expired.
    pub async fn steps_with_input(
        &self,
        domain: &str,
        range: TimeRange,
    ) -> Result<Vec<(Time, bool)>> {
        let [from, to, limit] = range.bounds();
        let sql = "SELECT end_time, MAX(lost_inputs) FROM (
                       SELECT end_time, lost_inputs FROM settled_steps WHERE domain = $1
                       UNION ALL SELECT end_time, 0 FROM pending_steps WHERE domain = $1
                   ) AS steps WHERE end_time BETWEEN $2 AND $3 GROUP BY end_time ORDER BY end_time LIMIT $4";
        let rows: Vec<(i64, i64)> = sqlx::query_as(sql)
            .bind(domain)
            .bind(from)
            .bind(to)
            .bind(limit)
            .fetch_all(&self.pool)
            .await?;
        rows.into_iter()
            .map(|(end, lost)| Ok((time(end)?, lost != 0)))
            .collect()
    }

    /// The step as a merge takes it, whether or not it waits for one.
    pub async fn as_pending(&self, domain: &str, end: Time) -> Result<PendingStep> {
        let sql = "SELECT input_version, changed_ms FROM pending_steps WHERE domain = $1 AND end_time = $2";
        let row = sqlx::query_as(sql)
            .bind(domain)
            .bind(end.timestamp())
            .fetch_optional(&self.pool)
            .await?;
        let (input_version, changed_ms) = row.unwrap_or_default();
        Ok(PendingStep {
            end,
            input_version,
            changed_ms,
            closed_ms: None,
        })
    }

    /// In time order.
    pub async fn pending_steps(&self, domain: &str) -> Result<Vec<PendingStep>> {
        let sql = "SELECT end_time, input_version, changed_ms, closed_ms FROM pending_steps WHERE domain = $1 ORDER BY end_time";
        let rows: Vec<(i64, i64, i64, Option<i64>)> = sqlx::query_as(sql)
            .bind(domain)
            .fetch_all(&self.pool)
            .await?;
        let step = |(end, input_version, changed_ms, closed_ms)| {
            Ok(PendingStep {
                end: time(end)?,
                input_version,
                changed_ms,
                closed_ms,
            })
        };
        rows.into_iter().map(step).collect()
    }

    pub async fn pending_count(&self, domain: &str) -> Result<i64> {
        Ok(
            sqlx::query_scalar("SELECT COUNT(*) FROM pending_steps WHERE domain = $1")
                .bind(domain)
                .fetch_one(&self.pool)
                .await?,
        )
    }

    /// Sets the step aside until its inputs change again.
    pub async fn skip_step(&self, domain: &str, step: &PendingStep, reason: &str) -> Result<()> {
        let mut transaction = self.pool.begin().await?;
        lock(&mut transaction, domain).await?;
        settle(&mut transaction, domain, step).await?;
        sqlx::query("INSERT INTO skipped_steps (domain, end_time, reason, created_ms) VALUES ($1, $2, $3, $4)")
            .bind(domain)
            .bind(step.end.timestamp())
            .bind(reason.replace('\0', " "))
            .bind(now_ms())
            .execute(&mut *transaction)
            .await?;
        Ok(transaction.commit().await?)
    }

    pub async fn skip_reason(&self, domain: &str, end: Time) -> Result<Option<String>> {
        let sql = "SELECT reason FROM skipped_steps WHERE domain = $1 AND end_time = $2";
        Ok(sqlx::query_scalar(sql)
            .bind(domain)
            .bind(end.timestamp())
            .fetch_optional(&self.pool)
            .await?)
    }
}

/// Keeps other writers of the domain out until the transaction ends.
pub(super) async fn lock(connection: &mut AnyConnection, domain: &str) -> Result<()> {
    let sql = "UPDATE domains SET input_version = input_version WHERE name = $1";
    sqlx::query(sql).bind(domain).execute(connection).await?;
    Ok(())
}

pub(super) async fn past(
    connection: &mut AnyConnection,
    domain: &str,
    end: Time,
) -> Result<StepPast> {
    let sql = "SELECT (SELECT revision FROM step_statistics WHERE domain = $1 AND end_time = $2),
                      (SELECT lost_inputs FROM settled_steps WHERE domain = $1 AND end_time = $2)";
    let (revision, lost): (Option<i64>, Option<i64>) = sqlx::query_as(sql)
        .bind(domain)
        .bind(end.timestamp())
        .fetch_one(connection)
        .await?;
    Ok(StepPast {
        revision: revision.unwrap_or(0) as u32,
        lost_inputs: lost == Some(1),
    })
}

/// Ends the step's wait, under the domain's lock. If input came during the merge, the step stays pending
/// and waits anew.
pub(super) async fn settle(
    connection: &mut AnyConnection,
    domain: &str,
    step: &PendingStep,
) -> Result<()> {
    for (sql, third) in [
        (
            "INSERT INTO settled_steps (domain, end_time, received_ms) VALUES ($1, $2, $3)
             ON CONFLICT (domain, end_time) DO UPDATE SET received_ms = $3 WHERE COALESCE(settled_steps.received_ms, 0) < $3",
            step.changed_ms,
        ),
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
