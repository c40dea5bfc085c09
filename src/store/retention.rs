//! Removes rows that arrived before a cut-off, in wall-clock milliseconds. Their blobs are left to the sweep.
//! Each step has a transaction of its own, so input and merges never wait long.

use sqlx::FromRow;

use super::sql::{Json, Seconds, sql};
use super::steps::{self, Which};
use super::{DomainStore, InputKind, ProductBlobs, Result, Store, Write, block_sums};
use crate::merge::PastStatistics;
use crate::model::{Span, Time};
use crate::steps::{Event, Loss};

const ROWS_AT_ONCE: i64 = 500;

#[derive(FromRow)]
struct Revision {
    #[sqlx(try_from = "Seconds")]
    end_time: Time,
    #[sqlx(try_from = "i64")]
    revision: u32,
    blobs: Json<ProductBlobs>,
}

/// Removes the inputs of some steps whose last input came before the cut-off, and counts those steps.
pub async fn expire_inputs(store: &DomainStore, before_ms: i64) -> Result<usize> {
    let sql = "SELECT end_time FROM steps WHERE domain = $1 AND received_ms < $2 AND is_pending = 0 LIMIT $3";
    let mut expired = 0;
    for end in sql!(store, sql, before_ms, ROWS_AT_ONCE).times().await? {
        expired += usize::from(expire_inputs_of(store, end, before_ms).await?);
    }
    Ok(expired)
}

async fn expire_inputs_of(store: &DomainStore, end: Time, before_ms: i64) -> Result<bool> {
    let mut write = store.write().await?;
    let start = end - store.clock.length();
    // A long reading or scan also feeds the earlier steps that it reaches into.
    let mut earliest = start;
    for kind in InputKind::ALL {
        let rows = kind.rows();
        let mut sql =
            format!("DELETE FROM {rows} AND end_time > $2 AND end_time <= $3 AND withdrawal = 0");
        if kind == InputKind::Sample {
            // A counter's newest sample stays, since its next reading is the difference from it.
            sql += " AND EXISTS (SELECT 1 FROM readings later WHERE later.domain = $1 AND later.kind = 'sample'
                         AND later.name = readings.name AND later.end_time > readings.end_time)";
        }
        let query = sql!(write, sql + " RETURNING start_time", start, end);
        earliest = query.times().await?.into_iter().fold(earliest, Time::min);
    }
    let fed = earliest + Span::of_seconds(1)..=end;
    let mut steps = steps::load(&mut write, Which::All, fed).await?;
    let received_ms = steps.range(end..).find_map(|own| own.received_ms);
    let is_old = received_ms.is_some_and(|ms| ms < before_ms);
    if !is_old || steps.range(..).any(|fed| fed.state.is_pending()) {
        return Ok(false);
    }
    steps.apply_to(.., &Event::Expired(Loss::Inputs), write.now_ms);
    steps.forget_arrival(end);
    steps::save(&mut write, &steps).await?;
    write.commit().await?;
    Ok(true)
}

/// Forgets which messages have come, so that a repeat of one counts as new.
pub async fn expire_digests(store: &DomainStore, before_ms: i64) -> Result<()> {
    let sql = "DELETE FROM messages WHERE domain = $1 AND received_ms < $2";
    sql!(store, sql, before_ms).await
}

/// Some of the domain's revisions. `condition` has the cut-off as `$2`, which spares what Kafka has yet to hear of.
async fn revisions(store: &DomainStore, condition: &str, before_ms: i64) -> Result<Vec<Revision>> {
    /// A product's row is written shortly before its event.
    const MARGIN_MS: i64 = 600_000;
    let sql = "SELECT MIN(created_ms) FROM outbox WHERE failures = 0";
    let unsent_ms: Option<i64> = sql!(store.pool, sql).value().await?;
    let before_ms = unsent_ms.map_or(before_ms, |oldest| before_ms.min(oldest - MARGIN_MS));
    let sql = format!(
        "SELECT end_time, revision, blobs FROM products p WHERE domain = $1 AND {condition} LIMIT $3"
    );
    sql!(store, sql, before_ms, ROWS_AT_ONCE).all().await
}

/// Deletes the revision's rows in the tables, and those of earlier ones.
async fn delete_up_to(write: &mut Write, row: &Revision, tables: &[&str]) -> Result<()> {
    for table in tables {
        let sql =
            format!("DELETE FROM {table} WHERE domain = $1 AND end_time = $2 AND revision <= $3");
        sql!(write, sql, row.end_time, row.revision).await?;
    }
    Ok(())
}

/// Takes the members from some revisions, and counts those.
pub async fn expire_members(store: &DomainStore, before_ms: i64) -> Result<usize> {
    let mut rows = revisions(store, "members_expired = 0 AND created_ms < $2", before_ms).await?;
    for row in &mut rows {
        let mut write = store.write().await?;
        remove_members(&mut write, row).await?;
        block_sums::outdate(&mut write, row.end_time).await?;
        write.commit().await?;
    }
    Ok(rows.len())
}

/// The same for revisions of short steps that a settled one replaced before the cut-off. No total has those.
pub async fn expire_replaced_members(store: &DomainStore, before_ms: i64) -> Result<usize> {
    let condition = "members_expired = 0 AND EXISTS (
        SELECT 1 FROM products later WHERE later.domain = $1 AND later.end_time = p.end_time
        AND later.revision > p.revision AND later.hour_time IS NOT NULL AND later.created_ms < $2)";
    let mut rows = revisions(store, condition, before_ms).await?;
    for row in &mut rows {
        let mut write = store.write().await?;
        remove_members(&mut write, row).await?;
        write.commit().await?;
    }
    Ok(rows.len())
}

async fn remove_members(write: &mut Write, row: &mut Revision) -> Result<()> {
    row.blobs.0.members.clear();
    let blobs = serde_json::to_string(&row.blobs.0)?;
    let sql = "UPDATE products SET members_expired = 1, blobs = $4 WHERE domain = $1 AND end_time = $2 AND revision = $3";
    sql!(write, sql, row.end_time, row.revision, blobs).await
}

/// Removes some revisions, and counts them. The domain's newest step stays, and so do steps that wait.
pub async fn expire_products(store: &DomainStore, before_ms: i64) -> Result<usize> {
    let condition = "members_expired IN (0, 1) AND created_ms < $2
        AND end_time < (SELECT MAX(end_time) FROM products WHERE domain = $1)
        AND NOT EXISTS (SELECT 1 FROM steps s WHERE s.domain = $1 AND s.end_time = p.end_time AND is_pending = 1)
        ORDER BY created_ms";
    let rows = revisions(store, condition, before_ms).await?;
    for row in &rows {
        let (mut write, end) = (store.write().await?, row.end_time);
        let mut steps = steps::load(&mut write, Which::All, end..=end).await?;
        if steps.state(end).is_pending() {
            continue;
        }
        let newest = steps.state(end).published();
        if newest.is_some_and(|newest| newest.revision == row.revision) {
            steps.apply(end, Event::Expired(Loss::Product), write.now_ms);
            steps::save(&mut write, &steps).await?;
        }
        delete_up_to(&mut write, row, &["products", "catchment_rain"]).await?;
        delete_up_to(&mut write, row, &["step_models", "threshold_events"]).await?;
        block_sums::outdate(&mut write, end).await?;
        write.commit().await?;
    }
    Ok(rows.len())
}

/// Removes some revisions that were superseded before the cut-off, and counts them. Their events stay.
pub async fn expire_superseded(store: &DomainStore, before_ms: i64) -> Result<usize> {
    let condition = "EXISTS (SELECT 1 FROM products later WHERE later.domain = $1 AND later.end_time = p.end_time
                         AND later.revision > p.revision AND later.created_ms < $2)";
    let rows = revisions(store, condition, before_ms).await?;
    for row in &rows {
        let mut write = store.write().await?;
        delete_up_to(&mut write, row, &["products", "catchment_rain"]).await?;
        write.commit().await?;
    }
    Ok(rows.len())
}

/// Removes the statistics and memories that no step within `horizon` of the newest draws on, nor one that waits. Each
/// day's last stay while there are products after them, for input that comes later still.
pub async fn thin_statistics(store: &DomainStore, horizon: Span) -> Result<()> {
    let sql = "SELECT MIN(end_time), MAX(end_time), (SELECT MIN(end_time) FROM steps WHERE domain = $1 AND is_pending = 1)
               FROM products WHERE domain = $1";
    let ends = sql!(store, sql).one().await?;
    let (Seconds(Some(oldest)), Seconds(Some(newest)), Seconds(first_pending)) = ends else {
        return Ok(());
    };
    let first_open = (newest - horizon).min(first_pending.unwrap_or(newest));
    let first_needed = |end: Time| PastStatistics::day_of(PastStatistics::steps_for(end).start);
    // Old steps that came after the newer ones, and within the last hour, may be a backlog that is still being sent.
    let sql = "SELECT MIN(end_time) FROM steps WHERE domain = $1 AND end_time < $2 AND received_ms > $3
                   AND received_ms > (SELECT MIN(received_ms) FROM steps WHERE domain = $1 AND end_time >= $2)";
    let hour_ago_ms = store.now_ms() - Span::hours(1).millis();
    let backlog = sql!(store, sql, first_needed(first_open), hour_ago_ms);
    let keep_from = first_needed(backlog.times().await?.pop().unwrap_or(first_open));

    let sql = "DELETE FROM step_statistics WHERE domain = $1 AND end_time < $2 AND end_time NOT IN (
                   SELECT MAX(end_time) FROM step_statistics WHERE domain = $1 AND end_time < $2 GROUP BY end_time / 86400)";
    sql!(store, sql, keep_from).await?;
    let sql = "DELETE FROM step_statistics WHERE domain = $1
                   AND end_time < (SELECT MAX(end_time) FROM step_statistics WHERE domain = $1 AND end_time < $2)";
    sql!(store, sql, oldest.min(keep_from)).await?;
    let sql = "DELETE FROM day_statistics WHERE domain = $1 AND start_time < $2";
    let days = PastStatistics::days_for(oldest.min(first_open));
    sql!(store, sql, days.start).await
}

pub async fn expire_rejections(store: &Store, before_ms: i64) -> Result<usize> {
    let sql = "DELETE FROM rejections WHERE created_ms < $1";
    sql!(store.pool, sql, before_ms).count().await
}

pub async fn expire_attempts(store: &Store, before_ms: i64) -> Result<()> {
    let sql = "DELETE FROM attempts WHERE started_ms < $1";
    sql!(store.pool, sql, before_ms).await
}
