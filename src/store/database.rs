//! Opens the database and brings its tables up to date.

use std::fmt;
use std::path::Path;
use std::str::FromStr;
use std::time::Duration;

use serde::Deserialize;
use sqlx::any::AnyPoolOptions;
use url::Url;

use super::{Blobs, Result, Store, StoreError};

/// A connection string. It never shows its password.
#[derive(Clone, Deserialize)]
#[serde(from = "String")]
pub struct DatabaseUrl(String);

impl DatabaseUrl {
    pub fn sqlite_in(folder: &Path) -> Result<Self> {
        let file =
            std::path::absolute(folder.join("rainmerge.sqlite")).ok().and_then(|path| Url::from_file_path(path).ok());
        let file = file.ok_or_else(|| StoreError::Settings(format!("{} is not a usable folder", folder.display())))?;
        Ok(Self(format!("sqlite://{}?mode=rwc", file.path())))
    }
}

impl From<String> for DatabaseUrl {
    fn from(text: String) -> Self {
        Self(text)
    }
}

impl FromStr for DatabaseUrl {
    type Err = std::convert::Infallible;

    fn from_str(text: &str) -> std::result::Result<Self, Self::Err> {
        Ok(Self(text.to_owned()))
    }
}

impl fmt::Debug for DatabaseUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Ok(url) = Url::parse(&self.0) else { return f.write_str("a malformed URL") };
        let port = url.port().map(|port| format!(":{port}")).unwrap_or_default();
        write!(f, "{}://{}{port}{}", url.scheme(), url.host_str().unwrap_or_default(), url.path())
    }
}

impl Store {
    pub async fn open(url: &DatabaseUrl, blobs: Blobs) -> Result<Self> {
        sqlx::any::install_default_drivers();
        let options = AnyPoolOptions::new().acquire_timeout(Duration::from_secs(10));
        let options = match Url::parse(&url.0).as_ref().map(Url::scheme) {
            Ok("postgres" | "postgresql") => options.max_connections(16),
            // SQLite has one writer; queueing for one connection is fairer than its busy polling.
            Ok("sqlite") => options.max_connections(1).after_connect(|connection, _| {
                Box::pin(async move {
                    sqlx::query("PRAGMA journal_mode = WAL").execute(&mut *connection).await?;
                    sqlx::query("PRAGMA synchronous = FULL").execute(connection).await.map(drop)
                })
            }),
            _ => {
                return Err(StoreError::Settings(
                    "the database URL must look like postgres://user@host/name or sqlite://path".into(),
                ));
            }
        };
        let pool = options.connect(&url.0).await?;
        sqlx::migrate!().run(&pool).await?;
        Ok(Self { pool, blobs })
    }

    pub async fn ping(&self) -> Result<()> {
        sqlx::query("SELECT 1").execute(&self.pool).await?;
        Ok(())
    }

    pub async fn close(&self) {
        self.pool.close().await;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_hides_its_password() {
        let url: DatabaseUrl = "postgres://rain:hunter2@localhost:5432/rain?password=hunter2".parse().unwrap();
        assert_eq!(format!("{url:?}"), "postgres://localhost:5432/rain");
    }
}
