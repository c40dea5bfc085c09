//! Gauge readings and station lists, as CSV or JSON. A bad row is reported and the rest are kept.

mod delimited;
mod json;
mod row;
#[cfg(test)]
mod tests;

use std::collections::HashMap;

use serde::Serialize;

pub use delimited::write_gauge_csv;

use super::FormatError;
use super::text::decode_text;
use crate::model::{LonLat, Period, Reading, Station};

/// The last known position of each station.
pub type Stations = HashMap<String, LonLat>;

/// A reading, a station's position, or both.
#[derive(Clone, Debug, PartialEq)]
pub struct GaugeRow {
    pub line: u64,
    pub station: String,
    pub place: Option<LonLat>,
    /// The period and the depth in mm, which may be reported as missing.
    pub reading: Option<(Period, Option<f64>)>,
    pub error_sd_mm: Option<f64>,
    pub network: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, utoipa::ToSchema, thiserror::Error)]
#[error("line {line}: {reason}")]
pub struct RowError {
    pub line: u64,
    pub reason: String,
}

#[derive(Clone, Debug, Default)]
pub struct GaugeFile {
    pub format: &'static str,
    pub rows: Vec<GaugeRow>,
    pub errors: Vec<RowError>,
}

impl GaugeFile {
    fn push(&mut self, line: u64, row: Result<GaugeRow, String>) {
        match row {
            Ok(row) => self.rows.push(row),
            Err(reason) => self.errors.push(RowError { line, reason }),
        }
    }

    /// Gives each reading its position: its own, else the latest that this file or `stations` has.
    /// `stations` learns this file's positions.
    pub fn into_readings(self, stations: &mut Stations) -> (Vec<Reading>, Vec<RowError>) {
        let (mut readings, mut errors) = (Vec::new(), self.errors);
        for row in &self.rows {
            if let Some(place) = row.place.filter(|_| !stations.contains_key(&row.station)) {
                stations.insert(row.station.clone(), place);
            }
        }
        for GaugeRow { line, station: name, place, reading, error_sd_mm, network } in self.rows {
            let Some(known) = stations.get_mut(&name) else {
                let reason = format!(
                    "station {name:?} has no position; add lon and lat columns or give a station list (--stations)"
                );
                errors.push(RowError { line, reason });
                continue;
            };
            *known = place.unwrap_or(*known);
            readings.extend(reading.map(|(period, depth_mm)| Reading {
                station: Station { name, place: *known },
                period,
                depth_mm,
                error_sd_mm,
                network,
            }));
        }
        errors.sort_by_key(|error| error.line);
        (readings, errors)
    }
}

pub fn is_station_netcdf(_: &bytes::Bytes) -> bool {
    false
}

pub fn read_gauges(bytes: &[u8]) -> Result<GaugeFile, FormatError> {
    let text = decode_text(bytes)?;
    match text.trim_start().chars().next() {
        None => Err("the content is empty".into()),
        Some('{' | '[') => json::read(&text),
        Some(_) => delimited::read(&text),
    }
}
