//! Turns the stations' readings into observations on the grid.

use super::StepInputs;
use super::gauge_error::{GaugeModel, Measurement, measure, type_of};
use super::observation::{Instrument, Kind, Observation, Support};
use super::oddity::Oddity;
use super::temperatures::Temperatures;
use super::timing;
use super::totals::{Part, Total, totals};
use crate::geostat::distance;
use crate::model::{GaugeReport, GaugeType, Grid, LonLat, Note, NoteCode, Period, Reading};

/// A gauge farther than this from the grid says nothing about it, and most likely has a wrong position.
const FARTHEST_OFF_GRID_KM: f64 = 100.0;

/// Stations within a metre of each other are one gauge.
const SAME_SITE_KM: f64 = 1e-3;

pub struct Network {
    pub gauges: Vec<Observation>,
    /// One for each station that sent anything, by name.
    pub reports: Vec<GaugeReport>,
    pub notes: Vec<Note>,
}

impl Network {
    pub(super) fn of(inputs: &StepInputs<'_>, models: &[GaugeModel]) -> Self {
        let mut gauges = Vec::new();
        let mut reports = Vec::new();
        let mut uncorrected = 0;
        let temperatures = Temperatures::of(inputs.readings, inputs.grid);
        for Total {
            latest,
            readings,
            parts,
        } in totals(inputs.readings, inputs.period)
        {
            let station = &latest.station;
            let mut report = GaugeReport {
                station: station.name.clone(),
                lon: station.place.lon,
                lat: station.place.lat,
                value: None,
                is_shared: false,
                catch: None,
                radar: None,
                used: false,
                reason: None,
                error_sd: None,
                factor: None,
                withheld: None,
                flags: Vec::new(),
                health: None,
            };
            let temperature_c = temperatures.at(station.place);
            let measured = match &parts {
                Ok(parts) => Ok(measure(latest, parts, temperature_c, models)),
                Err(reason) => shared_out(&readings, inputs, temperature_c, models)
                    .unwrap_or_else(|| Err(reason.clone())),
            };
            let gauge = measured.and_then(
                |Measurement {
                     depth_mm,
                     error_variance,
                     loss,
                 }| {
                    uncorrected += usize::from(loss.is_unknown);
                    report.catch = (loss.mm > 0.0).then(|| 1.0 - loss.mm / depth_mm);
                    report.is_shared = parts.is_err();
                    report.value = Some(depth_mm);
                    report.error_sd = (error_variance > 0.0).then(|| error_variance.sqrt());
                    let support = support_of(inputs, &station.name, station.place)?;
                    let kind = match parts {
                        Ok(_) => Kind::Gauge,
                        Err(_) => Kind::Disaggregated,
                    };
                    Ok(Observation {
                        instrument: Instrument {
                            network: latest.network.clone(),
                            oddity: parts.as_deref().ok().and_then(Oddity::of),
                            temperature_c,
                            is_unheated: type_of(latest, models) == Some(GaugeType::Unheated),
                        },
                        reports: vec![reports.len()],
                        ..Observation::new(
                            &station.name,
                            kind,
                            support,
                            inputs.period,
                            depth_mm,
                            error_variance,
                        )
                    })
                },
            );
            match gauge {
                Ok(gauge) => gauges.push(gauge),
                Err(reason) => report.reason = Some(reason),
            }
            reports.push(report);
        }
        let gauges = join_twins(gauges);
        let notes = twin_note(&gauges)
            .into_iter()
            .chain(sharing_note(&reports))
            .chain(snow_notes(&reports, uncorrected))
            .collect();
        Self {
            gauges,
            reports,
            notes,
        }
    }
}

/// The step's share of a station's longer readings. `None` where they do not cover it.
fn shared_out(
    readings: &[&Reading],
    inputs: &StepInputs<'_>,
    temperature_c: Option<f32>,
    models: &[GaugeModel],
) -> Option<Result<Measurement, String>> {
    let pieces = timing::pieces(readings, inputs.period).filter(|_| !inputs.timing.is_empty())?;
    let add = |mut sum: Measurement, (reading, piece): (&Reading, Period)| {
        let Some(depth_mm) = reading.depth_mm.filter(|mm| *mm > 0.0) else {
            return Ok(sum);
        };
        // Calibrations and error models are those of the whole reading.
        let whole = Part {
            length: reading.period.length(),
            depth_mm,
            error_sd_mm: reading.error_sd_mm,
            conditions: reading.conditions,
        };
        let total = measure(reading, &[whole], temperature_c, models);
        let share = timing::share(reading, piece, inputs.timing)?;
        sum.depth_mm += total.depth_mm * share.mean;
        sum.error_variance +=
            total.error_variance * share.mean.powi(2) + total.depth_mm.powi(2) * share.variance;
        sum.loss.mm += total.loss.mm * share.mean;
        sum.loss.is_unknown |= total.loss.is_unknown;
        Ok(sum)
    };
    Some(pieces.into_iter().try_fold(Measurement::default(), add))
}

fn snow_notes(reports: &[GaugeReport], uncorrected: usize) -> Vec<Note> {
    let mut notes = Vec::new();
    let corrected = reports
        .iter()
        .filter(|report| report.catch.is_some())
        .count();
    if corrected > 0 {
        let text = format!("{corrected} gauges were corrected for what the wind kept out of them");
        notes.push(Note::new(NoteCode::SnowCorrected, text));
    }
    if uncorrected > 0 {
        let text = format!(
            "{uncorrected} gauges may have caught too little snow; give their wind and gauge_type to correct that"
        );
        notes.push(Note::new(NoteCode::SnowUncorrected, text));
    }
    notes
}

fn sharing_note(reports: &[GaugeReport]) -> Option<Note> {
    let count = reports.iter().filter(|report| report.is_shared).count();
    let text =
        format!("{count} gauges have a share of a longer total, by when the radar saw the rain");
    (count > 0).then(|| Note::new(NoteCode::SlowGauges, text))
}

/// The error says why the station is left out.
fn support_of(inputs: &StepInputs<'_>, name: &str, place: LonLat) -> Result<Support, String> {
    if let Some(why) = inputs.excluded.get(name) {
        return Err(format!("an operator has excluded it: {why}"));
    }
    match inputs.grid.locate(place) {
        Some(position) if is_near(inputs.grid, position) => {
            Ok(Support::through(inputs.grid, &[position]))
        }
        _ => Err("it is far outside the grid; check its lon and lat".into()),
    }
}

/// Whether a gauge at this place can say anything about the grid.
pub fn is_near_grid(grid: &Grid, place: LonLat) -> bool {
    grid.locate(place).is_some_and(|index| is_near(grid, index))
}

fn is_near(grid: &Grid, (row, column): (f64, f64)) -> bool {
    let edge = grid.point_at(
        row.clamp(0.0, (grid.height() - 1) as f64),
        column.clamp(0.0, (grid.width() - 1) as f64),
    );
    grid.cell_at(row, column).is_some()
        || distance(grid.point_at(row, column), edge) <= FARTHEST_OFF_GRID_KM
}

/// Two rows of a kriging system at one position make it singular.
fn join_twins(mut gauges: Vec<Observation>) -> Vec<Observation> {
    gauges.sort_by(|a, b| a.at()[0].total_cmp(&b.at()[0]));
    let mut joined: Vec<Observation> = Vec::with_capacity(gauges.len());
    for gauge in gauges {
        let at = gauge.at();
        let earlier = joined.iter_mut().rev();
        let mut beside = earlier.take_while(|other| at[0] - other.at()[0] < SAME_SITE_KM);
        match beside.find(|other| distance(other.at(), at) < SAME_SITE_KM) {
            Some(twin) => absorb(twin, gauge),
            None => joined.push(gauge),
        }
    }
    joined
}

/// Each counts by its precision, and stations without an error count alike.
fn absorb(own: &mut Observation, twin: Observation) {
    own.reports.extend(twin.reports);
    own.instrument.is_unheated |= twin.instrument.is_unheated;
    let both = own.error_variance + twin.error_variance;
    let weight = if both > 0.0 {
        own.error_variance / both
    } else {
        1.0 / own.reports.len() as f64
    };
    own.depth_mm += weight * (twin.depth_mm - own.depth_mm);
    own.error_variance *= 1.0 - weight;
    if twin.kind == Kind::Gauge {
        own.kind = Kind::Gauge;
    }
}

fn twin_note(gauges: &[Observation]) -> Option<Note> {
    let counts = gauges.iter().map(|gauge| gauge.reports.len());
    let twins: usize = counts.filter(|&count| count > 1).sum();
    let text =
        format!("{twins} gauges share a position with another; each position takes their mean");
    (twins > 0).then(|| Note::new(NoteCode::SharedPosition, text))
}
