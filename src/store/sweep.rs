//! Deletes the blobs that no row names: those of expired rows, and those written just before a crash.

use std::collections::HashSet;
use std::path::Path;

use bytes::Bytes;
use chrono::{NaiveDate, NaiveTime};
use futures::TryStreamExt;
use object_store::path::Path as Key;
use object_store::{ObjectStore, ObjectStoreExt};

use sqlx::AssertSqlSafe;

use super::statistics::MapKeys;
use super::{BlockFields, ProductBlobs, Result, Store, StoreError, random_id};
use crate::model::{Span, Time};

/// Holds an empty blob for each database that has used this object store.
const OWNERS: &str = "databases";

impl Store {
    /// Leaves this database's mark in the object store, and returns the mark's key.
    pub async fn mark_blobs_as_ours(&self) -> Result<String> {
        let sql = "INSERT INTO store_identity (only_row, id) VALUES (1, $1) ON CONFLICT DO NOTHING";
        sqlx::query(sql)
            .bind(random_id())
            .execute(&self.pool)
            .await?;
        let id: String = sqlx::query_scalar("SELECT id FROM store_identity")
            .fetch_one(&self.pool)
            .await?;
        let key = format!("{OWNERS}/{id}");
        self.blobs.write(&key, Bytes::new()).await?;
        Ok(key)
    }

    /// Counts the blobs deleted. A blob precedes its row, so only those written before `before` are judged.
    pub async fn sweep(&self, before: Time) -> Result<usize> {
        let objects = &self.blobs.objects;
        let ours = self.mark_blobs_as_ours().await?;
        let owners: Vec<_> = objects.list(Some(&OWNERS.into())).try_collect().await?;
        if let Some(other) = owners.iter().find(|owner| owner.location.as_ref() != ours) {
            return Err(StoreError::Settings(format!(
                "no blob is swept, since another database has used this object store; if it is gone for good, delete {}",
                other.location
            )));
        }
        let mut deleted = 0;
        for kind in ["scans", "products", "rejected"] {
            // Listings keep a day's folder together, so one day's keys are in memory at a time.
            let mut folder = String::new();
            let mut named = None;
            let mut listing = objects.list(Some(&kind.into()));
            while let Some(blob) = listing.try_next().await? {
                let key = blob.location.as_ref();
                let Some((parent, _)) =
                    key.rsplit_once('/').filter(|_| blob.last_modified < before)
                else {
                    continue;
                };
                if parent != folder {
                    (folder, named) = (parent.to_owned(), self.keys_named_in(parent).await?);
                }
                if named.as_ref().is_some_and(|named| !named.contains(key)) {
                    deleted +=
                        usize::from(self.delete_unless_rewritten(&blob.location, before).await?);
                }
            }
        }
        self.forget_blob_writes(before).await?;
        if let Some(folder) = self.blobs.folder.clone() {
            let removed =
                tokio::task::spawn_blocking(move || remove_half_written(&folder, before)).await;
            deleted += removed.unwrap_or_default();
        }
        Ok(deleted)
    }

    /// The same content may have been written anew since the listing.
    async fn delete_unless_rewritten(&self, key: &Key, before: Time) -> Result<bool> {
        let Some(lock) = self.lock_old_blob(key.as_ref(), before).await? else {
            return Ok(false);
        };
        // A replica of an earlier release takes no lock, and leaves only this sign.
        let is_old = self.blobs.objects.head(key).await?.last_modified < before;
        if is_old {
            self.blobs.objects.delete(key).await?;
        }
        lock.rollback().await?;
        Ok(is_old)
    }

    /// `None` for a folder that this program would not have made.
    async fn keys_named_in(&self, folder: &str) -> Result<Option<HashSet<String>>> {
        if folder.starts_with("rejected/") {
            let query = sqlx::query_scalar("SELECT blob FROM rejections WHERE blob LIKE $1")
                .bind(format!("{folder}/%"));
            return Ok(Some(
                query.fetch_all(&self.pool).await?.into_iter().collect(),
            ));
        }
        let [kind, domain, day] = folder.splitn(3, '/').collect::<Vec<_>>()[..] else {
            return Ok(None);
        };
        let Ok(day) = NaiveDate::parse_from_str(day, "%Y/%m/%d") else {
            return Ok(None);
        };
        let start = day.and_time(NaiveTime::MIN).and_utc().timestamp();
        let of_day = async |table: &str, column: &str| -> Result<Vec<String>> {
            let sql = format!(
                "SELECT {column} FROM {table} WHERE domain = $1 AND end_time >= $2 AND end_time < $3 AND {column} IS NOT NULL"
            );
            let query = sqlx::query_scalar(AssertSqlSafe(sql))
                .bind(domain)
                .bind(start);
            Ok(query
                .bind(start + Span::DAY.seconds())
                .fetch_all(&self.pool)
                .await?)
        };
        let mut keys = HashSet::new();
        if kind == "scans" {
            // A scan that changes tables meanwhile is in one of the three readings.
            let of_radar = ["scans", "withdrawn_scans", "scans"];
            let of_sources = ["source_scans", "withdrawn_source_scans", "source_scans"];
            for table in [of_radar, of_sources].concat() {
                keys.extend(of_day(table, "blob").await?);
            }
            return Ok(Some(keys));
        }
        for json in of_day("products", "blobs").await? {
            keys.extend(serde_json::from_str::<ProductBlobs>(&json)?.all().cloned());
        }
        for json in of_day("step_statistics", "maps").await? {
            keys.extend(serde_json::from_str::<MapKeys>(&json)?.maps.into_values());
        }
        for json in of_day("block_sums", "fields").await? {
            keys.extend(serde_json::from_str::<BlockFields>(&json)?.keys().cloned());
        }
        Ok(Some(keys))
    }
}

/// A folder store writes to `key#1` and then renames. It does not list what a crash leaves of that.
fn remove_half_written(folder: &Path, before: Time) -> usize {
    let remove = |entry: std::fs::DirEntry| {
        let about = entry.metadata().ok()?;
        if about.is_dir() {
            return Some(remove_half_written(&entry.path(), before));
        }
        entry
            .file_name()
            .to_str()?
            .rsplit_once('#')?
            .1
            .parse::<u32>()
            .ok()?;
        (Time::from(about.modified().ok()?) < before && std::fs::remove_file(entry.path()).is_ok())
            .then_some(1)
    };
    std::fs::read_dir(folder)
        .into_iter()
        .flatten()
        .flatten()
        .filter_map(remove)
        .sum()
}
