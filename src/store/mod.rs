//! SQL and blobs. Postgres and SQLite run the same statements.

mod alarms;
mod attempts;
mod blobs;
mod block_sums;
mod catchments;
mod claims;
mod clock;
mod database;
mod domains;
mod input_writer;
mod inputs;
mod merges;
mod migrations;
mod outbox;
mod pending;
mod product_blobs;
mod products;
mod rejections;
mod retention;
mod senders;
mod stations;
mod statistics;
mod steps;
mod sweep;
mod withdrawals;

use std::collections::BTreeMap;
use std::sync::Arc;

use sha2::{Digest, Sha256};
use tokio::sync::Mutex;

pub use alarms::{
    AlarmChanges, Review, Spell, Standing, ThresholdEvent, ThresholdState, threshold_key,
};
pub use blobs::{Blobs, pack_fields};
pub use block_sums::{BLOCK_STEPS, Block, BlockFields, BlockTable, NewSums, Summed};
pub use catchments::{CatchmentStep, StepRain};
pub use claims::Claim;
pub use clock::WallClock;
pub use database::SQLITE_FILE;
pub use input_writer::{Obstacle, OnConflict, ReadingObstacles};
pub use inputs::StoredScan;
pub use merges::{FollowUp, MergeRecord, MergeResult, NewState};
pub use outbox::Event;
pub use pending::{Change, PendingStep};
pub use product_blobs::ProductBlobs;
pub use products::{ProductId, ProductQuery, StoredProduct, TimeRange};
pub use rejections::Rejection;
pub use senders::{Sender, SenderKind};
pub use stations::KnownStation;
pub use statistics::StepModels;
pub use steps::{Evidence, StepPast};
pub use withdrawals::{Affected, Origin, Withdrawal};

use crate::model::{Time, time_from_seconds};

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("the database failed: {0}")]
    Database(#[from] sqlx::Error),
    #[error("cannot bring the database up to date: {0}")]
    Migration(#[from] sqlx::migrate::MigrateError),
    #[error("the object store failed: {0}")]
    Blob(#[from] object_store::Error),
    #[error("{0}")]
    Away(String),
    #[error("stored data cannot be read: {0}")]
    Corrupt(String),
    #[error("{0}")]
    Settings(String),
    /// A computation on stored data broke down.
    #[error("{0}")]
    Failed(String),
}

impl StoreError {
    /// Whether the same call can succeed once a server or a disk is back.
    pub fn is_transient(&self) -> bool {
        match self {
            Self::Corrupt(_)
            | Self::Settings(_)
            | Self::Failed(_)
            | Self::Blob(object_store::Error::NotFound { .. }) => false,
            Self::Database(sqlx::Error::ColumnDecode { .. }) => false,
            // The values are at fault: bad data, a broken constraint, or a limit passed.
            _ => !self.is_of_class(&["22", "23", "54"]),
        }
    }

    /// Whether a server is not there yet, as opposed to refusing these settings.
    pub fn is_absence(&self) -> bool {
        matches!(self, Self::Away(_) | Self::Database(sqlx::Error::Io(_) | sqlx::Error::PoolTimedOut))
            // A lost connection, a lack of resources, or a server that is starting or stopping.
            || self.is_of_class(&["08", "53", "57"])
    }

    /// By the first two of the five characters of Postgres's SQLSTATE. SQLite's codes are shorter.
    fn is_of_class(&self, classes: &[&str]) -> bool {
        let Self::Database(sqlx::Error::Database(error)) = self else {
            return false;
        };
        error.code().is_some_and(|code| {
            code.len() == 5 && classes.iter().any(|class| code.starts_with(class))
        })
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
    claims: claims::Claims,
    /// Tells this process's attempts from those of others.
    process: Arc<str>,
    /// Where this process's writers of each domain queue.
    writers: Arc<Mutex<BTreeMap<String, Arc<Mutex<()>>>>>,
    recent_gauges: products::RecentGauges,
    clock: WallClock,
    pub blobs: Blobs,
}

impl Store {
    pub fn now_ms(&self) -> i64 {
        self.clock.now_ms()
    }

    pub fn now(&self) -> Time {
        Time::from_timestamp_millis(self.now_ms()).unwrap_or_default()
    }
}

/// 128 bits of SHA-256, in hexadecimal.
pub fn digest(bytes: &[u8]) -> String {
    Sha256::digest(bytes)[..16]
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect()
}

fn random_id() -> String {
    format!("{:032x}", rand::random::<u128>())
}

fn time(seconds: i64) -> Result<Time> {
    time_from_seconds(seconds)
        .ok_or_else(|| StoreError::Corrupt(format!("{seconds} is not a time")))
}
