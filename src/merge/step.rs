//! The outline of one step's merge.

use std::collections::BTreeMap;

use super::gap_fill::fill_radar_gaps;
use super::gauges::{Gauges, place_gauges};
use super::methods::{Context, Estimate, Uses, run_ladder};
use super::rolling::Pools;
use super::stages::{Prepared, false_rain_share, prepare};
use super::{CatchmentFields, History, Memory, Settings, Statistics, ensemble, lost_radars, note};
use crate::model::{
    GaugeReport, Grid, Layer, Note, NoteCode, Period, Product, RadarPresence, Reading, Report,
    RollingModels, Scan, Summary,
};

/// The scans and readings that share time with the step. Each scan has a value for every cell.
#[derive(Clone, Copy)]
pub struct StepInputs<'a> {
    pub period: Period,
    pub grid: &'a Grid,
    pub scans: &'a [Scan],
    /// The radars that the scans were combined from.
    pub radars: &'a [RadarPresence],
    pub readings: &'a [Reading],
}

pub struct Merged {
    pub product: Product,
    /// This step's share of the rolling statistics.
    pub statistics: Statistics,
    pub models: RollingModels,
    /// What the next step is to start from.
    pub memory: Memory,
}

/// Neither radar nor gauges give anything to make a field from.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct NoProduct(String);

pub fn merge_step(
    settings: &Settings,
    inputs: &StepInputs<'_>,
    history: &History,
) -> Result<Merged, NoProduct> {
    let (StepInputs { period, grid, .. }, mut memory) = (*inputs, history.memory.clone());
    let Prepared {
        raw,
        radar,
        gauges,
        stand_ins,
        report: preparation,
        mut notes,
    } = prepare(settings, inputs, history, &mut memory);
    let statistics = Statistics::of(&gauges.sites, settings.kriges_roots());
    let pools = Pools::new(
        period.end,
        period.length(),
        statistics,
        history,
        settings.variogram_model.unwrap_or_default().shapes(),
    );
    let (models, sites) = (pools.models(), [&gauges.sites[..], &stand_ins].concat());
    let radar = radar
        .as_deref()
        .map_or(raw.depth_mm.as_deref().map_err(String::as_str), Ok);

    let context = Context {
        settings,
        grid,
        period,
        radar,
        sites: &sites,
        pools: &pools,
        models: &models,
        memory: &history.memory,
        is_region: false,
        false_rain_share: false_rain_share(&gauges.reports),
    };
    let (method, mut estimate, reason) = run_ladder(&context).map_err(NoProduct)?;
    let fillers = fill_radar_gaps(&context, &mut estimate);
    let summary = Summary::of(&estimate.surface.mean)
        .ok_or_else(|| NoProduct("no cell has a value".into()))?;
    let (members, ensemble) = ensemble::generate(&context, &estimate, &mut notes);
    let missing_radars = memory.radars.follow(inputs, raw.depth_mm.as_deref().ok());
    let fields = CatchmentFields {
        depth_mm: &estimate.surface.mean,
        members: &members,
        radar_lost: &memory.radars.lost,
    };
    let mut catchments = settings.catchments.rain(grid, fields);
    settings
        .catchments
        .judge(&mut catchments, period, &history.catchments, members.len());
    let reports = account_for_gauges(&gauges, &estimate, &fillers);

    memory.note_stations(period.end, &gauges.sites);
    memory.persistence.learn(
        period,
        &gauges.sites,
        &estimate.withheld,
        &mut memory.stations,
    );
    if let Some(remember) = estimate.remember {
        remember(&mut memory);
    }
    let report = Report {
        time: period.end,
        start: period.start,
        method,
        requested_method: settings.method,
        reason,
        notes: [
            raw.notes,
            lost_radars::notes(&missing_radars, period.end),
            gauges.notes,
            notes,
            estimate.notes,
            gauge_notes(&reports),
        ]
        .concat(),
        preparation,
        variogram: estimate.variogram,
        error_statistics: models.error_statistics.clone(),
        learnt: estimate.learnt,
        distribution: estimate.distribution,
        ensemble,
        scores: None,
        radar_coverage: raw.coverage,
        missing_radars,
        gauges_used: reports.iter().filter(|gauge| gauge.used).count(),
        gauges_rejected: reports
            .iter()
            .filter(|gauge| gauge.reason.is_some())
            .count(),
        summary,
    };
    let layers = raw
        .depth_mm
        .ok()
        .map(|depth| (Layer::Radar, depth))
        .into_iter()
        .chain(estimate.layer)
        .collect();
    let product = Product {
        report,
        depth_mm: estimate.surface.mean,
        sd_mm: estimate.surface.sd,
        layers,
        members,
        catchments,
        gauges: reports,
    };
    Ok(Merged {
        product,
        statistics: pools.current,
        models,
        memory,
    })
}

/// The name, cell and uncorrected total of each gauge on the grid whose readings cover the step.
pub fn gauges_on_grid(inputs: &StepInputs<'_>) -> Vec<(String, usize, f64)> {
    let Gauges { sites, reports, .. } = place_gauges(
        inputs.readings,
        inputs.period,
        inputs.grid,
        None,
        &[],
        &BTreeMap::new(),
    );
    let placed = sites.iter().flat_map(|site| {
        site.reports
            .iter()
            .map(|&report| (&reports[report], site.cell))
    });
    let mut gauges: Vec<_> = placed
        .filter_map(|(report, cell)| Some((report.station.clone(), cell?, report.value?)))
        .collect();
    gauges.sort_by(|a, b| a.0.cmp(&b.0));
    gauges
}

/// `fillers` are the sites that gave values to cells without radar.
fn account_for_gauges(gauges: &Gauges, estimate: &Estimate, fillers: &[usize]) -> Vec<GaugeReport> {
    let mut reports = gauges.reports.clone();
    for (index, site) in gauges.sites.iter().enumerate() {
        let (used, reason) = match (estimate.uses, site.cell, site.radar_mm) {
            _ if fillers.contains(&index) => (true, None),
            (Uses::All, ..) | (Uses::OnGrid, Some(_), _) | (Uses::WithRadar, _, Some(_)) => {
                (true, None)
            }
            (Uses::None, _, Some(_)) => (false, None),
            (_, None, _) => (false, Some("it is outside the grid")),
            (_, Some(_), None) => (false, Some("the radar is missing at its cell")),
        };
        for &report in &site.reports {
            let report = &mut reports[report];
            (report.used, report.reason) = (used, reason.map(str::to_owned));
            (report.factor, report.withheld) = (
                estimate.factors.get(&index).copied(),
                estimate.withheld.get(&index).copied(),
            );
            report.flags.extend(
                estimate
                    .flags
                    .get(&index)
                    .filter(|_| site.doubt == 0.0)
                    .cloned(),
            );
        }
    }
    reports
}

fn gauge_notes(reports: &[GaugeReport]) -> Vec<Note> {
    let summarise = |code, what: &str, why: fn(&GaugeReport) -> Option<&String>| {
        let (station, first) = reports
            .iter()
            .find_map(|gauge| Some((&gauge.station, why(gauge)?)))?;
        Some(note(
            code,
            format!(
                "{} of {} gauges {what}, such as {station:?}: {first}",
                reports.iter().filter_map(why).count(),
                reports.len()
            ),
        ))
    };
    let rejected = summarise(NoteCode::GaugesRejected, "were left out", |gauge| {
        gauge.reason.as_ref()
    });
    let doubted = summarise(NoteCode::GaugesDoubted, "are in doubt", |gauge| {
        gauge
            .flags
            .first()
            .filter(|_| gauge.used)
            .map(|flag| &flag.text)
    });
    rejected.into_iter().chain(doubted).collect()
}
