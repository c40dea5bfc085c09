//! Sums each station's readings to one step.

use std::collections::BTreeMap;

use super::cover::best_cover;
use crate::model::{Period, Reading, Span};

/// What one station measured over the step.
pub struct Total<'a> {
    /// Its last reading, which gives its name, position and network.
    pub latest: &'a Reading,
    /// The readings that make up the step, or why they do not cover it.
    pub parts: Result<Vec<Part>, String>,
}

/// A reading, or its share of the step.
#[derive(Clone, Copy, Debug)]
pub struct Part {
    pub length: Span,
    pub depth_mm: f64,
    pub error_sd_mm: Option<f64>,
}

/// One for each station that has a reading, by name.
pub fn totals(readings: &[Reading], step: Period) -> Vec<Total<'_>> {
    let mut stations: BTreeMap<&str, Vec<&Reading>> = BTreeMap::new();
    for reading in readings {
        stations.entry(&reading.station.name).or_default().push(reading);
    }
    let total = |own: Vec<_>| {
        let latest = own.iter().copied().max_by_key(|reading: &&Reading| (reading.period.end, reading.period.start))?;
        Some(Total { latest, parts: parts(&own, step) })
    };
    stations.into_values().filter_map(total).collect()
}

fn parts(readings: &[&Reading], step: Period) -> Result<Vec<Part>, String> {
    let part = |r: &&Reading| {
        Some((r.period, Part { length: r.period.length(), depth_mm: r.depth_mm?, error_sd_mm: r.error_sd_mm }))
    };
    let (periods, parts): (Vec<Period>, Vec<Part>) = readings.iter().filter_map(part).unzip();
    let cover = best_cover(&periods, step);
    let covered = Span::from_seconds(cover.iter().map(|&i| periods[i].length().seconds()).sum());
    if covered == step.length() {
        Ok(cover.iter().map(|&i| parts[i]).collect())
    } else if let Some(across) = periods.iter().find(|&&period| !step.contains(period)) {
        Err(format!("its reading of {across} does not fit in the step"))
    } else {
        Err(format!("its readings cover {covered} of {}", step.length()))
    }
}

/// The stations whose readings cover the step.
pub fn complete_stations(readings: &[Reading], step: Period) -> Vec<&str> {
    let complete = totals(readings, step).into_iter().filter(|total| total.parts.is_ok());
    complete.map(|total| total.latest.station.name.as_str()).collect()
}
