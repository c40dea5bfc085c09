//! Sums the inputs to the step: scans to a gridded source, and readings to observations.

mod catch;
mod cover;
mod gauge_error;
mod gauges;
mod hours;
mod links;
mod lost_radars;
mod neighbours;
mod observation;
pub mod oddity;
mod overlaps;
mod paired;
mod raster;
mod source;
mod temperatures;
mod timing;
mod totals;

use std::collections::BTreeMap;
use std::sync::Arc;

pub use gauge_error::{GaugeError, GaugeModel};
pub use gauges::{Network, is_near_grid};
pub use hours::{divides_an_hour, hour_of};
pub use links::{Links, path_between};
pub use lost_radars::{RadarMemory, expected_for};
pub use neighbours::nearest_neighbours;
pub use observation::{Kind, Observation, Place, Support};
pub use overlaps::Selection;
pub use paired::Paired;
pub use raster::Raster;
pub use source::{
    Background, NamedSource, NoData, Source, accumulate, radar_coverage, range_around,
};
pub use timing::{LONGEST_SHARED, RainNear, SlowReadings};
pub use totals::{complete_stations, longest_split};

use crate::model::{
    Grid, LinkReading, MissingRadar, Period, RadarPresence, Reading, Scan, SourceScans, Trusted,
    Verdict,
};

/// The scans and readings that share time with the step. Each scan has a value for every cell.
#[derive(Clone, Copy)]
pub struct StepInputs<'a> {
    pub period: Period,
    pub grid: &'a Grid,
    pub scans: &'a [Scan],
    /// Radar totals that overlap were left out, and nothing took their place.
    pub has_unused_totals: bool,
    /// The radars that the scans were combined from.
    pub radars: &'a [RadarPresence],
    pub readings: &'a [Reading],
    pub links: &'a [LinkReading],
    /// By name.
    pub sources: &'a [SourceScans],
    /// For every step that a [slow reading](SlowReadings) reaches into. Without it, none is shared out.
    pub timing: &'a [Arc<RainNear>],
    /// The stations that an operator has taken out of this step, and why.
    pub excluded: &'a BTreeMap<String, String>,
    /// The feed that an operator says is right in this step.
    pub trusted: Option<Trusted>,
    /// The gauges that later steps have shown to be faulty in this one.
    pub verdicts: &'a [Verdict],
}

/// The radar as it came, and the usual ones that it lacks.
pub struct Radar {
    pub source: Source,
    pub missing: Vec<MissingRadar>,
}

/// `source` is the sum of the step's scans.
pub fn radar(
    inputs: &StepInputs<'_>,
    mut source: Source,
    before: &RadarMemory,
) -> (Radar, RadarMemory) {
    if let Err(NoData(why)) = &mut source.depth_mm
        && inputs.has_unused_totals
    {
        "the radar's totals overlap, and neither they nor their differences cover the step"
            .clone_into(why);
    }
    let mut memory = before.clone();
    let missing = memory.follow(inputs, source.depths().ok());
    source
        .notes
        .extend(lost_radars::notes(&missing, inputs.period.end));
    (Radar { source, missing }, memory)
}

/// The further grids.
pub fn sources(inputs: &StepInputs<'_>) -> Vec<NamedSource> {
    let sum = |own: &SourceScans| NamedSource {
        name: own.name.clone(),
        source: accumulate(&own.scans, inputs.period, inputs.grid.cells(), false),
    };
    inputs.sources.iter().map(sum).collect()
}

/// The first of the `models` that matches a station applies to it.
pub fn gauges(inputs: &StepInputs<'_>, models: &[GaugeModel]) -> Network {
    Network::of(inputs, models)
}

/// The name, cell and uncorrected total of each gauge on the grid whose readings cover the step, by name.
pub fn gauges_on_grid(inputs: &StepInputs<'_>) -> Vec<(String, usize, f64)> {
    // A share of a longer total is no measurement of the step.
    let network = Network::of(
        &StepInputs {
            timing: &[],
            ..*inputs
        },
        &[],
    );
    let mut placed = Vec::new();
    for gauge in &network.gauges {
        for report in gauge.reports.iter().map(|&index| &network.reports[index]) {
            if let Some((cell, depth_mm)) = gauge.cell().zip(report.value) {
                placed.push((report.station.clone(), cell, depth_mm));
            }
        }
    }
    placed.sort_by(|a, b| a.0.cmp(&b.0));
    placed
}
