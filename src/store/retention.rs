//! Removes rows that arrived before a cut-off, in wall-clock milliseconds. Their blobs are left to the sweep.
//! Each step has a transaction of its own, so input and merges never wait long.

use sqlx::AssertSqlSafe;

use super::{ProductBlobs, Result, Store, block_sums, steps, time};
use crate::model::{Span, StepClock};

const ROWS_AT_ONCE: i64 = 500;

const DELETE_PRODUCT: &str =
    "DELETE FROM products WHERE domain = $1 AND end_time = $2 AND revision = $3";
const DELETE_RAIN: &str =
    "DELETE FROM catchment_rain WHERE domain = $1 AND end_time = $2 AND revision = $3";

/// Up to format 3, only the product named the maps of its step's memory.
const KEEP_MAP_KEYS: &str = "
    UPDATE step_statistics SET maps = (SELECT blobs FROM products WHERE domain = $1 AND end_time = $2 AND revision = $3)
    WHERE domain = $1 AND end_time = $2 AND revision = $3 AND maps IS NULL";

/// A step's memory is needed for as long as it or the next step has a product, which may yet be revised.
/// This looks at the step $2 and at the one before it.
const FORGET_MEMORY: &str = "
    UPDATE step_statistics SET memory = '{}', maps = NULL
    WHERE domain = $1
      AND end_time IN ($2, (SELECT MAX(end_time) FROM step_statistics WHERE domain = $1 AND end_time < $2))
      AND NOT EXISTS (SELECT 1 FROM products p WHERE p.domain = $1 AND p.end_time IN (step_statistics.end_time, (
          SELECT MIN(end_time) FROM step_statistics later
          WHERE later.domain = $1 AND later.end_time > step_statistics.end_time)))";

impl Store {
    /// Removes the inputs of some steps whose last input came before the cut-off, and counts those steps.
    pub async fn expire_inputs(&self, domain: &str, step: Span, before_ms: i64) -> Result<usize> {
        let sql = "SELECT end_time FROM settled_steps s WHERE domain = $1 AND received_ms < $2 AND NOT EXISTS (
                       SELECT 1 FROM pending_steps p WHERE p.domain = s.domain AND p.end_time = s.end_time)
                   LIMIT $3";
        let ends: Vec<i64> = sqlx::query_scalar(sql)
            .bind(domain)
            .bind(before_ms)
            .bind(ROWS_AT_ONCE)
            .fetch_all(&self.pool)
            .await?;
        let mut expired = 0;
        for end in ends {
            expired += usize::from(
                self.expire_step_inputs(domain, end - step.seconds(), end, before_ms)
                    .await?,
            );
        }
        Ok(expired)
    }

    async fn expire_step_inputs(
        &self,
        domain: &str,
        start: i64,
        end: i64,
        before_ms: i64,
    ) -> Result<bool> {
        const OF_STEP: &str = "WHERE domain = $1 AND end_time > $2 AND end_time <= $3";
        let mut transaction = self.pool.begin().await?;
        steps::lock(&mut transaction, domain).await?;
        // A long reading or scan also feeds the earlier steps that it reaches into.
        let sql = format!(
            "SELECT MIN(start_time) FROM (SELECT start_time FROM readings {OF_STEP}
                 UNION ALL SELECT start_time FROM scans {OF_STEP}
                 UNION ALL SELECT start_time FROM link_readings {OF_STEP}
                 UNION ALL SELECT start_time FROM source_scans {OF_STEP}) AS inputs"
        );
        let query = sqlx::query_scalar(AssertSqlSafe(sql))
            .bind(domain)
            .bind(start)
            .bind(end);
        let earliest: Option<i64> = query.fetch_one(&mut *transaction).await?;
        let reach = earliest.map_or(start, |earliest| earliest.min(start));
        let sql = format!(
            "UPDATE settled_steps SET received_ms = NULL WHERE domain = $1 AND end_time = $3 AND received_ms < $4
                 AND NOT EXISTS (SELECT 1 FROM pending_steps {OF_STEP})"
        );
        let query = sqlx::query(AssertSqlSafe(sql))
            .bind(domain)
            .bind(reach)
            .bind(end)
            .bind(before_ms);
        if query.execute(&mut *transaction).await?.rows_affected() == 0 {
            return Ok(false);
        }
        for (sql, after) in [
            (format!("UPDATE settled_steps SET lost_inputs = 1 {OF_STEP}"), reach),
            (format!("DELETE FROM readings {OF_STEP}"), start),
            (format!("DELETE FROM scans {OF_STEP}"), start),
            (format!("DELETE FROM link_readings {OF_STEP}"), start),
            (format!("DELETE FROM source_scans {OF_STEP}"), start),
            // A counter's newest sample stays, since its next reading is the difference from it.
            (
                format!(
                    "DELETE FROM gauge_samples {OF_STEP} AND EXISTS (SELECT 1 FROM gauge_samples later WHERE
                         later.domain = $1 AND later.station = gauge_samples.station AND later.end_time > gauge_samples.end_time)"
                ),
                start,
            ),
        ] {
            sqlx::query(AssertSqlSafe(sql)).bind(domain).bind(after).bind(end).execute(&mut *transaction).await?;
        }
        transaction.commit().await?;
        Ok(true)
    }

    /// Forgets which messages have come, so that a repeat of one counts as new.
    pub async fn expire_digests(&self, domain: &str, before_ms: i64) -> Result<()> {
        let sql = "DELETE FROM messages WHERE domain = $1 AND received_ms < $2";
        sqlx::query(sql)
            .bind(domain)
            .bind(before_ms)
            .execute(&self.pool)
            .await?;
        Ok(())
    }

    /// Takes the members from some revisions, and counts those.
    pub async fn expire_members(
        &self,
        domain: &str,
        clock: StepClock,
        before_ms: i64,
    ) -> Result<usize> {
        let sql = "SELECT end_time, revision, blobs FROM products
                   WHERE domain = $1 AND members_expired = 0 AND created_ms < $2 LIMIT $3";
        let query = sqlx::query_as(sql)
            .bind(domain)
            .bind(self.announced_before(before_ms).await?)
            .bind(ROWS_AT_ONCE);
        let rows: Vec<(i64, i64, String)> = query.fetch_all(&self.pool).await?;
        for (end, revision, blobs) in &rows {
            let blobs: ProductBlobs = ProductBlobs {
                members: Vec::new(),
                ..serde_json::from_str(blobs)?
            };
            let sql = "UPDATE products SET members_expired = 1, blobs = $4
                       WHERE domain = $1 AND end_time = $2 AND revision = $3";
            let query = sqlx::query(sql)
                .bind(domain)
                .bind(end)
                .bind(revision)
                .bind(serde_json::to_string(&blobs)?);
            let mut transaction = self.pool.begin().await?;
            steps::lock(&mut transaction, domain).await?;
            query.execute(&mut *transaction).await?;
            block_sums::outdate(&mut transaction, domain, clock, time(*end)?).await?;
            transaction.commit().await?;
        }
        Ok(rows.len())
    }

    /// Removes some revisions, and counts them. The domain's newest step stays, and so do steps that wait.
    /// So does each step's share of the statistics, which also keeps its revisions counting upwards.
    pub async fn expire_products(
        &self,
        domain: &str,
        clock: StepClock,
        before_ms: i64,
    ) -> Result<usize> {
        let sql = "SELECT end_time, revision FROM products p
                   WHERE domain = $1 AND members_expired IN (0, 1) AND created_ms < $2
                     AND end_time < (SELECT MAX(end_time) FROM products WHERE domain = $1)
                     AND NOT EXISTS (SELECT 1 FROM pending_steps w WHERE w.domain = $1 AND w.end_time = p.end_time)
                   ORDER BY created_ms LIMIT $3";
        let query = sqlx::query_as(sql)
            .bind(domain)
            .bind(self.announced_before(before_ms).await?)
            .bind(ROWS_AT_ONCE);
        let rows: Vec<(i64, i64)> = query.fetch_all(&self.pool).await?;
        for &(end, revision) in &rows {
            let mut transaction = self.pool.begin().await?;
            steps::lock(&mut transaction, domain).await?;
            for sql in [
                KEEP_MAP_KEYS,
                DELETE_PRODUCT,
                DELETE_RAIN,
                "DELETE FROM threshold_events WHERE domain = $1 AND end_time = $2 AND revision <= $3",
            ] {
                sqlx::query(sql)
                    .bind(domain)
                    .bind(end)
                    .bind(revision)
                    .execute(&mut *transaction)
                    .await?;
            }
            sqlx::query(FORGET_MEMORY)
                .bind(domain)
                .bind(end)
                .execute(&mut *transaction)
                .await?;
            block_sums::outdate(&mut transaction, domain, clock, time(end)?).await?;
            transaction.commit().await?;
        }
        Ok(rows.len())
    }

    /// Removes some revisions that were superseded before the cut-off, and counts them. Their events stay.
    pub async fn expire_superseded(&self, domain: &str, before_ms: i64) -> Result<usize> {
        let sql = "SELECT end_time, revision FROM products p WHERE domain = $1 AND EXISTS (
                       SELECT 1 FROM products later WHERE later.domain = $1 AND later.end_time = p.end_time
                           AND later.revision > p.revision AND later.created_ms < $2)
                   LIMIT $3";
        let query = sqlx::query_as(sql)
            .bind(domain)
            .bind(self.announced_before(before_ms).await?)
            .bind(ROWS_AT_ONCE);
        let rows: Vec<(i64, i64)> = query.fetch_all(&self.pool).await?;
        for &(end, revision) in &rows {
            let mut transaction = self.pool.begin().await?;
            for sql in [DELETE_PRODUCT, DELETE_RAIN] {
                sqlx::query(sql)
                    .bind(domain)
                    .bind(end)
                    .bind(revision)
                    .execute(&mut *transaction)
                    .await?;
            }
            transaction.commit().await?;
        }
        Ok(rows.len())
    }

    /// Moves a cut-off back to spare the products that Kafka has yet to hear of.
    async fn announced_before(&self, before_ms: i64) -> Result<i64> {
        /// A product's row is written shortly before its event.
        const MARGIN_MS: i64 = 600_000;
        let sql = "SELECT MIN(created_ms) FROM outbox WHERE failures = 0";
        let oldest: Option<i64> = sqlx::query_scalar(sql).fetch_one(&self.pool).await?;
        Ok(oldest.map_or(before_ms, |oldest| before_ms.min(oldest - MARGIN_MS)))
    }

    pub async fn expire_rejections(&self, before_ms: i64) -> Result<usize> {
        let query = sqlx::query("DELETE FROM rejections WHERE created_ms < $1").bind(before_ms);
        Ok(query.execute(&self.pool).await?.rows_affected() as usize)
    }

    pub async fn expire_attempts(&self, before_ms: i64) -> Result<()> {
        sqlx::query("DELETE FROM attempts WHERE started_ms < $1")
            .bind(before_ms)
            .execute(&self.pool)
            .await?;
        Ok(())
    }
}
