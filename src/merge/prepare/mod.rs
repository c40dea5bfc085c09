//! What is done to radar and observations before any method sees them: a list of stages.

mod findings;
mod memory;
mod motion;
mod pipeline;
mod prepared;
mod stage;

pub use advection::{Advection, Followed, follow_rain};
pub use alignment::Unsmoothed;
pub use cross_check::{CrossCheck, ScanDigests};
pub use mean_field_bias::{MeanFieldBias, Unbiased};
pub use memory::{PreparationMemory, StoredPasts};
pub use pipeline::{NewPasts, Pipeline};
pub use prepared::Prepared;
pub use quality::{Burst, false_rain_share};
pub use stage::{Answer, Context, Lesson, Maps, Switches};

/// Declares each module, and lists its stage.
macro_rules! stages {
    ($($module:ident :: $stage:ident),* $(,)?) => {
        $(mod $module;)*
        /// In the order in which they run.
        static STAGES: &[&dyn stage::AnyStage] = &[$(&$module::$stage),*];
    };
}

stages![
    advection::Advection,
    clutter::Clutter,
    cross_check::CrossCheck,
    climatological_bias::ClimatologicalBias,
    impossible::Impossible,
    frost::Frost,
    mean_field_bias::BiasEstimation,
    quality::Quality,
    auxiliary::AuxiliaryProducts,
    terrain::Terrain,
    alignment::Alignment,
    slow_gauges::SlowGauges,
    background::BackgroundAsRadar,
    link_quality::LinkQuality,
    link_calibration::LinkCalibration,
];
