//! Merges one step. Pure: no I/O, clock or async, so files and the service get the same field.

mod accumulate;
mod catchments;
mod covariates;
mod cover;
mod ensemble;
mod gap_fill;
mod gauge_error;
mod gauges;
mod history;
mod lost_radars;
mod memory;
mod methods;
mod oddity;
mod radar_variogram;
mod regions;
mod rolling;
mod settings;
mod stages;
mod statistics;
mod step;
#[cfg(test)]
mod tests;
mod thresholds;
mod totals;

pub use accumulate::radar_coverage;
pub use catchments::{CatchmentFields, Catchments};
pub use covariates::{Covariate, Raster};
pub use ensemble::{Marginal, summary};
pub use gauge_error::{GaugeError, GaugeModel};
pub use gauges::is_near_grid;
pub use history::History;
pub use memory::Memory;
pub use settings::{BiasEstimator, EnsembleSettings, ModelChoice, Settings, VariogramSource};
pub use statistics::Statistics;
pub use step::{Merged, StepInputs, gauges_on_grid, merge_step};
pub use thresholds::RunningTotals;
pub use totals::complete_stations;

use crate::model::{Note, NoteCode, Span};

/// The least depth that counts as rain: one tip of a usual gauge.
pub const WET_MM: f64 = 0.1;

/// Whether a depth reaches [`WET_MM`], allowing for the rounding of a sum of tips.
pub fn is_wet(mm: f64) -> bool {
    mm >= WET_MM - 1e-6
}

/// How long a silent radar or gauge is still expected: a usual repair, or a few long steps.
pub fn expected_for(step: Span) -> Span {
    Span::hours(72).max(step.times(3))
}

fn note(code: NoteCode, text: impl Into<String>) -> Note {
    Note {
        code,
        text: text.into(),
    }
}
