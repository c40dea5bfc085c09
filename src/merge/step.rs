//! The outline of one step's merge.

use super::accumulate::accumulate;
use super::gap_fill::fill_radar_gaps;
use super::gauges::{Gauges, place_gauges};
use super::methods::{Context, Uses, run_ladder};
use super::rolling::Pools;
use super::{History, Settings, Statistics, note};
use crate::model::{GaugeReport, Grid, NoteCode, Period, Product, Reading, Report, RollingModels, Scan, Summary};

/// The scans and readings that share time with the step. Each scan has a value for every cell.
pub struct StepInputs<'a> {
    pub period: Period,
    pub grid: &'a Grid,
    pub scans: &'a [Scan],
    pub readings: &'a [Reading],
}

pub struct Merged {
    pub product: Product,
    /// This step's share of the rolling statistics.
    pub statistics: Statistics,
    pub models: RollingModels,
}

/// Neither radar nor gauges give anything to make a field from.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct NoProduct(String);

pub fn merge_step(settings: &Settings, inputs: &StepInputs<'_>, history: &History) -> Result<Merged, NoProduct> {
    let StepInputs { period, grid, scans, readings } = *inputs;
    let radar = accumulate(scans, period, grid.cells(), settings.textbook);
    let depth = radar.depth_mm.as_deref().map_err(String::as_str);
    let gauges = place_gauges(readings, period, grid, depth.ok());
    let pools = Pools::new(period.end, period.length(), Statistics::of(&gauges.sites), history);
    let models = pools.models();

    let context = Context { settings, grid, radar: depth, sites: &gauges.sites, pools: &pools, models: &models };
    let (method, mut estimate, reason) = run_ladder(&context).map_err(NoProduct)?;
    let fillers = fill_radar_gaps(&context, &mut estimate);
    let summary = Summary::of(&estimate.surface.mean).ok_or_else(|| NoProduct("no cell has a value".into()))?;

    let reports = account_for_gauges(&gauges, estimate.uses, &fillers);
    let gauges_used = reports.iter().filter(|gauge| gauge.used).count();
    let gauges_rejected = reports.iter().filter(|gauge| gauge.reason.is_some()).count();
    let mut notes = [radar.notes, gauges.notes, estimate.notes].concat();
    if let Some((station, why)) = reports.iter().find_map(|gauge| Some((&gauge.station, gauge.reason.as_ref()?))) {
        let text = format!("{gauges_rejected} of {} gauges were left out, such as {station:?}: {why}", reports.len());
        notes.push(note(NoteCode::GaugesRejected, text));
    }
    let report = Report {
        time: period.end,
        start: period.start,
        method,
        requested_method: settings.method,
        reason,
        notes,
        variogram: estimate.variogram,
        error_statistics: models.error_statistics.clone(),
        radar_coverage: radar.coverage,
        gauges_used,
        gauges_rejected,
        summary,
    };
    let product = Product { report, depth_mm: estimate.surface.mean, sd_mm: estimate.surface.sd, gauges: reports };
    Ok(Merged { product, statistics: pools.current, models })
}

/// `fillers` are the sites that gave values to cells without radar.
fn account_for_gauges(gauges: &Gauges, uses: Uses, fillers: &[usize]) -> Vec<GaugeReport> {
    let mut reports = gauges.reports.clone();
    for (index, site) in gauges.sites.iter().enumerate() {
        let (used, reason) = match (uses, site.cell, site.radar_mm) {
            _ if fillers.contains(&index) => (true, None),
            (Uses::All, ..) | (Uses::WithRadar, _, Some(_)) => (true, None),
            (Uses::None, _, Some(_)) => (false, None),
            (_, None, None) => (false, Some("it is outside the grid")),
            (_, Some(_), None) => (false, Some("the radar is missing at its cell")),
        };
        for &report in &site.reports {
            reports[report].used = used;
            reports[report].reason = reason.map(str::to_owned);
        }
    }
    reports
}
