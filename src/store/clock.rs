//! The time of day, as a value, so that a simulation can stand in for it.

use std::sync::Arc;

#[derive(Clone)]
pub struct WallClock(Arc<dyn Fn() -> i64 + Send + Sync>);

impl WallClock {
    /// `read` gives Unix milliseconds.
    pub fn new(read: impl Fn() -> i64 + Send + Sync + 'static) -> Self {
        Self(Arc::new(read))
    }

    pub fn system() -> Self {
        Self::new(|| chrono::Utc::now().timestamp_millis())
    }

    pub fn now_ms(&self) -> i64 {
        self.0()
    }
}
