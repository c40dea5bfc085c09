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
mod totals;

pub use accumulate::radar_coverage;
pub use catchments::Catchments;
pub use covariates::{Covariate, Raster};
pub use ensemble::{Marginal, summary};
pub use gauge_error::{GaugeError, GaugeModel};
pub use history::History;
pub use memory::Memory;
pub use settings::{BiasEstimator, EnsembleSettings, ModelChoice, Settings, VariogramSource};
pub use statistics::Statistics;
pub use step::{Merged, StepInputs, gauges_on_grid, merge_step};
pub use totals::complete_stations;

use crate::model::{Note, NoteCode};

/// The least depth that counts as rain: one tip of a usual gauge.
pub const WET_MM: f64 = 0.1;

/// Whether a depth reaches [`WET_MM`], allowing for the rounding of a sum of tips.
pub fn is_wet(mm: f64) -> bool {
    mm >= WET_MM - 1e-6
}

fn note(code: NoteCode, text: impl Into<String>) -> Note {
    Note {
        code,
        text: text.into(),
    }
}
