//! What has been taken from each watched folder and polled URL, so that no restart or replica takes it again.

use std::collections::BTreeMap;

use super::{Result, Store};

impl Store {
    /// The version of each item.
    pub async fn fetched(&self, source: &str) -> Result<BTreeMap<String, String>> {
        let query =
            sqlx::query_as("SELECT item, version FROM fetched WHERE source = $1").bind(source);
        Ok(query.fetch_all(&self.pool).await?.into_iter().collect())
    }

    pub async fn note_fetched(&self, source: &str, item: &str, version: &str) -> Result<()> {
        let sql = "INSERT INTO fetched (source, item, version) VALUES ($1, $2, $3)
                   ON CONFLICT (source, item) DO UPDATE SET version = excluded.version";
        let query = sqlx::query(sql).bind(source).bind(item).bind(version);
        query.execute(&self.pool).await?;
        Ok(())
    }

    pub async fn forget_fetched(&self, source: &str, item: &str) -> Result<()> {
        sqlx::query("DELETE FROM fetched WHERE source = $1 AND item = $2")
            .bind(source)
            .bind(item)
            .execute(&self.pool)
            .await?;
        Ok(())
    }
}
