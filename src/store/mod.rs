//! SQL and blobs. Postgres and SQLite run the same statements.

mod blobs;
mod catchments;
mod database;
mod domains;
mod input_writer;
mod inputs;
mod outbox;
mod product_blobs;
mod products;
mod stations;
mod statistics;
mod steps;

use sha2::{Digest, Sha256};

pub use blobs::{Blobs, pack_fields};
pub use catchments::{CatchmentStep, ThresholdEvent};
pub use database::DatabaseUrl;
pub use input_writer::{InputWriter, OnConflict};
pub use inputs::StoredScan;
pub use outbox::{Event, Rejection};
pub use product_blobs::ProductBlobs;
pub use products::{NewProduct, ProductId, ProductQuery, StoredProduct, TimeRange};
pub use stations::KnownStation;
pub use statistics::StepModels;
pub use steps::PendingStep;

use crate::model::{Time, time_from_seconds};

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("the database failed: {0}")]
    Database(#[from] sqlx::Error),
    #[error("cannot bring the database up to date: {0}")]
    Migration(#[from] sqlx::migrate::MigrateError),
    #[error("the object store failed: {0}")]
    Blob(#[from] object_store::Error),
    #[error("stored data cannot be read: {0}")]
    Corrupt(String),
    #[error("{0}")]
    Settings(String),
}

impl StoreError {
    /// Whether the same call can succeed once a server or a disk is back.
    pub fn is_transient(&self) -> bool {
        !matches!(self, Self::Corrupt(_) | Self::Settings(_) | Self::Blob(object_store::Error::NotFound { .. }))
    }
}

impl From<serde_json::Error> for StoreError {
    fn from(error: serde_json::Error) -> Self {
        Self::Corrupt(error.to_string())
    }
}

type Result<T> = std::result::Result<T, StoreError>;

#[derive(Clone)]
pub struct Store {
    pool: sqlx::AnyPool,
    pub blobs: Blobs,
}

/// 128 bits of SHA-256, in hexadecimal.
pub fn digest(bytes: &[u8]) -> String {
    Sha256::digest(bytes)[..16].iter().map(|byte| format!("{byte:02x}")).collect()
}

pub fn now_ms() -> i64 {
    chrono::Utc::now().timestamp_millis()
}

fn time(seconds: i64) -> Result<Time> {
    time_from_seconds(seconds).ok_or_else(|| StoreError::Corrupt(format!("{seconds} is not a time")))
}
