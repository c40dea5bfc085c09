//! The outbox for webhooks and mail, and what each receiver has been told. A digest commits with the note that it
//! is told, so a crash loses none, and two replicas never both write it.

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::to_string as json;

use super::sql::{Json, sql};
use super::{DomainStore, Result, Store, random_id};

/// A digest that waits for its receiver.
pub struct Notification<T> {
    /// The same at every attempt.
    pub id: String,
    pub created_ms: i64,
    pub digest: T,
}

/// With its version. `None` for a receiver that is new to the domain.
pub async fn told<T>(store: &DomainStore, receiver: &str) -> Result<Option<(i64, T)>>
where
    T: DeserializeOwned + Send + 'static,
{
    let sql = "SELECT version, state FROM told WHERE domain = $1 AND receiver = $2";
    let row: Option<(i64, Json<T>)> = sql!(store, sql, receiver).first().await?;
    Ok(row.map(|(version, state)| (version, state.0)))
}

/// Stores nothing where another process has stored since `version`, which is 0 for a new receiver, was read.
pub async fn tell(
    store: &DomainStore,
    receiver: &str,
    version: i64,
    told: &impl Serialize,
    digest: Option<&impl Serialize>,
) -> Result<()> {
    let mut transaction = store.pool.begin().await?;
    let sql = "INSERT INTO told (domain, receiver, version, state) VALUES ($1, $2, $3, $4)
               ON CONFLICT (domain, receiver) DO UPDATE SET version = $3, state = $4 WHERE told.version = $3 - 1";
    let next = version + 1;
    let stored = sql!(transaction, sql, &store.name, receiver, next, json(told)?);
    if stored.count().await? > 0
        && let Some(digest) = digest
    {
        let sql = "INSERT INTO notifications (domain, receiver, version, id, created_ms, digest) VALUES ($1, $2, $3, $4, $5, $6)";
        let (id, now_ms) = (new_id(), store.now_ms());
        sql!(
            transaction,
            sql,
            &store.name,
            receiver,
            next,
            id,
            now_ms,
            json(digest)?
        )
        .await?;
    }
    Ok(transaction.commit().await?)
}

pub fn new_id() -> String {
    format!("msg_{}", random_id())
}

/// The oldest. Those of one domain keep their order whatever the clock says.
pub async fn next<T>(store: &Store, receiver: &str) -> Result<Option<Notification<T>>>
where
    T: DeserializeOwned + Send + 'static,
{
    let sql = "SELECT id, created_ms, digest FROM notifications n WHERE receiver = $1
                   AND version = (SELECT MIN(version) FROM notifications m WHERE m.receiver = $1 AND m.domain = n.domain)
               ORDER BY created_ms LIMIT 1";
    let row: Option<(String, i64, Json<T>)> = sql!(store.pool, sql, receiver).first().await?;
    Ok(row.map(|(id, created_ms, digest)| Notification {
        id,
        created_ms,
        digest: digest.0,
    }))
}

pub async fn remove(store: &Store, id: &str) -> Result<()> {
    sql!(store.pool, "DELETE FROM notifications WHERE id = $1", id).await
}

pub async fn count(store: &Store, receiver: &str) -> Result<i64> {
    let sql = "SELECT COUNT(*) FROM notifications WHERE receiver = $1";
    sql!(store.pool, sql, receiver).value().await
}

/// Counts them.
pub async fn expire(store: &Store, before_ms: i64) -> Result<usize> {
    let sql = "DELETE FROM notifications WHERE created_ms < $1";
    sql!(store.pool, sql, before_ms).count().await
}
