//! Opens the database and brings its tables up to date.

use std::path::Path;
use std::time::Duration;

use sqlx::any::AnyPoolOptions;
use sqlx::{AnyConnection, Connection};
use url::Url;

use super::claims::Claims;
use super::products::recent_gauges;
use super::{Blobs, Result, Store, StoreError, WallClock, random_id};
use crate::config::DatabaseUrl;

pub const SQLITE_FILE: &str = "rainmerge.sqlite";

const PATIENCE: Duration = Duration::from_secs(10);
const POSTGRES_CONNECTIONS: u32 = 12;

impl DatabaseUrl {
    pub fn sqlite_in(folder: &Path) -> Result<Self> {
        std::fs::create_dir_all(folder).map_err(|error| {
            StoreError::Settings(format!("cannot create {}: {error}", folder.display()))
        })?;
        let file = std::path::absolute(folder.join(SQLITE_FILE))
            .ok()
            .and_then(|path| Url::from_file_path(path).ok());
        let file = file.ok_or_else(|| {
            StoreError::Settings(format!("{} is not a usable folder", folder.display()))
        })?;
        Ok(Self::from(format!("sqlite://{}?mode=rwc", file.path())))
    }

    /// Connects once. A pool would hide the cause of a failure behind its own time-out.
    pub async fn reach(&self) -> Result<()> {
        self.check().map_err(StoreError::Settings)?;
        sqlx::any::install_default_drivers();
        let connection =
            tokio::time::timeout(PATIENCE, AnyConnection::connect(self.in_full())).await;
        Ok(connection
            .map_err(|_| StoreError::Away(format!("{self:?} does not answer")))??
            .close()
            .await?)
    }
}

impl Store {
    /// `claims` is how many this process may hold at once.
    pub async fn open(
        url: &DatabaseUrl,
        blobs: Blobs,
        claims: usize,
        clock: WallClock,
    ) -> Result<Self> {
        url.reach().await?;
        let (pool, claims) = if url.is_sqlite() {
            let pool = sqlite_pool().connect(url.in_full()).await?;
            let sql = "SELECT file FROM pragma_database_list WHERE name = 'main'";
            let file: String = sqlx::query_scalar(sql).fetch_one(&pool).await?;
            (pool, Claims::Files(format!("{file}-claims").into()))
        } else {
            let pool = postgres_pool(POSTGRES_CONNECTIONS)
                .connect(url.in_full())
                .await?;
            (
                pool,
                Claims::Postgres(postgres_pool(claims as u32).connect_lazy(url.in_full())?),
            )
        };
        super::migrations::migrator().run(&pool).await.map_err(|error| match error {
            sqlx::migrate::MigrateError::VersionMissing(version) => StoreError::Settings(format!(
                "the database has format {version}, which is newer than this program; upgrade it, or restore a backup"
            )),
            sqlx::migrate::MigrateError::Execute(error) => error.into(),
            other => other.into(),
        })?;
        Ok(Self {
            pool,
            claims,
            process: random_id().into(),
            writers: Default::default(),
            recent_gauges: recent_gauges(),
            clock,
            blobs,
        })
    }

    /// Fails unless the database answers and, if asked, takes writes.
    pub async fn probe(&self, writes: bool) -> Result<()> {
        let sql = if writes {
            "UPDATE store_identity SET only_row = 1"
        } else {
            "SELECT 1"
        };
        sqlx::query(sql).execute(&self.pool).await?;
        Ok(())
    }

    pub async fn close(&self) {
        self.pool.close().await;
        if let Claims::Postgres(pool) = &self.claims {
            pool.close().await;
        }
    }
}

/// SQLite has one writer; queueing for one connection is fairer than its busy polling.
fn sqlite_pool() -> AnyPoolOptions {
    AnyPoolOptions::new()
        .acquire_timeout(6 * PATIENCE)
        .max_connections(1)
        .after_connect(|connection, _| {
            Box::pin(async move {
                for pragma in [
                    "PRAGMA busy_timeout = 30000",
                    "PRAGMA journal_mode = WAL",
                    "PRAGMA synchronous = FULL",
                ] {
                    sqlx::query(pragma).execute(&mut *connection).await?;
                }
                Ok(())
            })
        })
}

fn postgres_pool(connections: u32) -> AnyPoolOptions {
    AnyPoolOptions::new()
        .acquire_timeout(PATIENCE / 2)
        .max_connections(connections)
        .idle_timeout(Duration::from_secs(60))
        // Testing a connection that was just used would double the round trips of a busy service.
        .test_before_acquire(false)
        .before_acquire(|connection, about| {
            Box::pin(async move {
                if about.idle_for > Duration::from_millis(100) {
                    connection.ping().await?;
                }
                Ok(true)
            })
        })
        // A replica that freezes in a transaction must not keep a domain's row locked.
        .after_connect(|connection, _| {
            Box::pin(async move {
                sqlx::query("SET idle_in_transaction_session_timeout = '60s'")
                    .execute(connection)
                    .await
                    .map(drop)
            })
        })
}
