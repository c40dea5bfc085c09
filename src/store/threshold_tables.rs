//! Each domain's table of thresholds. Every replica judges by the one that is here.

use serde_json::to_string as json;

use super::sql::{Json, sql};
use super::{DomainStore, Result, Write, digest};
use crate::model::Threshold;

/// It rises with each new table, from 0 for none.
pub async fn version(store: &DomainStore) -> Result<i64> {
    let sql = "SELECT COALESCE(MAX(version), 0) FROM threshold_tables WHERE domain = $1";
    sql!(store, sql).value().await
}

/// With its version.
pub async fn table(store: &DomainStore) -> Result<(i64, Vec<Threshold>)> {
    let sql = "SELECT version, thresholds FROM threshold_tables WHERE domain = $1";
    let row: Option<(i64, Json<Vec<Threshold>>)> = sql!(store, sql).first().await?;
    Ok(row.map_or((0, Vec::new()), |(version, table)| (version, table.0)))
}

pub async fn replace(store: &DomainStore, table: &[Threshold]) -> Result<()> {
    let sql = "INSERT INTO threshold_tables (domain, version, is_from_file, thresholds) VALUES ($1, 1, 0, $2)
               ON CONFLICT (domain) DO UPDATE SET version = threshold_tables.version + 1, is_from_file = 0, thresholds = $2";
    sql!(store, sql, json(table)?).await
}

/// Takes the configured file's table, unless that is as it was at the last start. `table` is empty without a file:
/// then the table of an earlier file goes, and one that was sent stays. Returns whether the table was replaced.
pub async fn follow_file(store: &DomainStore, table: &[Threshold]) -> Result<bool> {
    if table.is_empty() {
        let sql =
            "UPDATE threshold_tables SET version = version + 1, is_from_file = 0, thresholds = '[]'
                   WHERE domain = $1 AND is_from_file = 1";
        let emptied = sql!(store, sql).count().await?;
        let sql =
            "UPDATE threshold_tables SET file_digest = '' WHERE domain = $1 AND file_digest <> ''";
        sql!(store, sql).await?;
        return Ok(emptied > 0);
    }
    let table = json(table)?;
    let sql = "INSERT INTO threshold_tables (domain, version, file_digest, is_from_file, thresholds) VALUES ($1, 1, $2, 1, $3)
               ON CONFLICT (domain) DO UPDATE
               SET version = threshold_tables.version + 1, file_digest = $2, is_from_file = 1, thresholds = $3
               WHERE threshold_tables.file_digest <> $2";
    let file_digest = digest(table.as_bytes());
    Ok(sql!(store, sql, file_digest, table).count().await? > 0)
}

/// Whether the current windows have yet to be judged by it. Without a grid there are none.
pub async fn awaits_judgement(store: &DomainStore) -> Result<bool> {
    let sql = "SELECT COUNT(*) FROM threshold_tables JOIN domains ON name = domain
               WHERE domain = $1 AND judged_version < version AND grid IS NOT NULL";
    Ok(sql!(store, sql).value::<i64>().await? > 0)
}

pub(super) async fn mark_judged(write: &mut Write, version: i64) -> Result<()> {
    let sql = "UPDATE threshold_tables SET judged_version = $2 WHERE domain = $1";
    sql!(write, sql, version).await
}
