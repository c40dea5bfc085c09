//! Tables of depths by catchment and duration: thresholds, and return periods. They are spelt as freely as gauge files.

mod cells;
mod error;
mod return_periods;
mod thresholds;

pub use cells::DepthTable;
pub use error::TableError;
pub use return_periods::read_return_periods;
pub use thresholds::{read_thresholds, write_thresholds};
