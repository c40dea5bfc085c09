//! Merges one step. Pure: no I/O, clock or async, so files and the service get the same field.

mod accumulate;
mod cover;
mod gap_fill;
mod gauges;
mod history;
mod methods;
mod rolling;
mod settings;
mod statistics;
mod step;
#[cfg(test)]
mod tests;
mod totals;

pub use accumulate::radar_coverage;
pub use history::History;
pub use settings::Settings;
pub use statistics::Statistics;
pub use step::{Merged, StepInputs, merge_step};
pub use totals::complete_stations;

use crate::model::{Note, NoteCode};

/// The least depth that counts as rain: one tip of a usual gauge.
const WET_MM: f64 = 0.1;

fn note(code: NoteCode, text: impl Into<String>) -> Note {
    Note { code, text: text.into() }
}
