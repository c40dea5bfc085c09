//! Gauge readings and station lists, recognised by content. A bad row is reported and the rest are kept.

mod delimited;
mod drafts;
mod fews;
mod headings;
mod hints;
mod json;
mod netcdf;
mod places;
mod row;
mod samples;
mod stamps;
#[cfg(test)]
mod tests;
mod timing;

use std::collections::HashMap;

use serde::Serialize;

pub use delimited::write_gauge_csv;
pub use hints::{GaugeHints, Series};
pub use netcdf::is_station_netcdf;
pub use places::{Moves, Stations};

use self::hints::Layouts;
use self::places::Move;
use super::FormatError;
use super::archive::{NamedFile, unpack};
use super::hdf5::is_netcdf;
use super::limits::{MAX_GAUGE_ROWS, check_count, contain_panic};
use super::text::decode_text_or;
use crate::model::{LonLat, Period};

/// A reason quotes the row, which may be of any length.
const LONGEST_REASON: usize = 500;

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

impl RowError {
    fn new(line: u64, mut reason: String) -> Self {
        reason.truncate(reason.floor_char_boundary(LONGEST_REASON));
        Self { line, reason }
    }
}

#[derive(Clone, Debug, Default)]
pub struct GaugeFile {
    pub format: &'static str,
    /// For counters and tips the rows are samples at instants; see [`Series::readings`].
    pub series: Series,
    pub rows: Vec<GaugeRow>,
    pub errors: Vec<RowError>,
    /// What was left out or assumed.
    pub notes: Vec<String>,
    /// The file has our own columns and explicit stamps, so any layout reads its rows, rewritten, as it reads the file.
    pub is_plain: bool,
    moves: Vec<Move>,
}

impl GaugeFile {
    pub fn has_readings(&self) -> bool {
        self.rows.iter().any(|row| row.reading.is_some())
    }

    fn noting_unmatched(mut self, layouts: &Layouts) -> Self {
        if layouts.unmatched && !self.is_plain && self.has_readings() {
            self.notes.push(
                "no configured layout fits the file, so it was read by its own headings".into(),
            );
        }
        self
    }

    /// A logger with a coarse clock gives several tips one stamp.
    fn join_tips(&mut self) {
        let (mut first, mut joined): (HashMap<_, usize>, Vec<GaugeRow>) = Default::default();
        for row in self.rows.drain(..) {
            let index = row.reading.map(|(period, _)| {
                *first
                    .entry((row.station.clone(), period))
                    .or_insert(joined.len())
            });
            match (
                index.and_then(|index| joined.get_mut(index)?.reading.as_mut()),
                row.reading,
            ) {
                (Some((_, sum)), Some((_, depth_mm))) => {
                    *sum = sum.zip(depth_mm).map(|(a, b)| drafts::tidy(a + b))
                }
                _ => joined.push(row),
            }
        }
        self.rows = joined;
    }

    fn append(&mut self, name: &str, other: Self) -> Result<(), FormatError> {
        if other.has_readings() {
            if self.has_readings() && self.series != other.series {
                return Err(
                    "the archive mixes depths, counters and tips; send each kind by itself".into(),
                );
            }
            (self.format, self.series) = (other.format, other.series);
        } else if self.format.is_empty() {
            self.format = other.format;
        }
        self.rows.extend(other.rows);
        self.moves.extend(other.moves);
        self.notes
            .extend(other.notes.iter().map(|note| format!("{name}: {note}")));
        self.errors.extend(
            other
                .errors
                .iter()
                .map(|error| RowError::new(error.line, format!("in {name}: {}", error.reason))),
        );
        check_count(self.rows.len() + self.errors.len(), MAX_GAUGE_ROWS, "rows")
    }
}

/// Each plain file is read by the first of `layouts` that fits it, or else by its own headings.
pub fn read_gauges(file: NamedFile, layouts: &[GaugeHints]) -> Result<GaugeFile, FormatError> {
    layouts.iter().try_for_each(GaugeHints::check)?;
    let files = unpack(file)?;
    if let [only] = &files[..] {
        return read_plain(only, layouts);
    }
    let mut all = GaugeFile::default();
    let mut left_out = Vec::new();
    for file in &files {
        match read_plain(file, layouts).map_err(|error| error.in_member(&file.name)) {
            Ok(part) => all.append(&file.name, part)?,
            Err(error) if error.irrelevant => left_out.push((file.bytes.len(), error)),
            Err(error) => return Err(error),
        }
    }
    all.notes.extend(
        left_out
            .iter()
            .map(|(_, error)| format!("left out {error}")),
    );
    // With no readings, the largest member was most likely meant to give them.
    match left_out.into_iter().max_by_key(|(size, _)| *size) {
        Some((_, error)) if !all.has_readings() => Err(error),
        _ => Ok(all),
    }
}

fn read_plain(file: &NamedFile, layouts: &[GaugeHints]) -> Result<GaugeFile, FormatError> {
    let layouts = Layouts::for_file(layouts, file.base_name());
    let mut file = contain_panic(|| {
        if is_netcdf(&file.bytes) {
            return netcdf::read(file.bytes.clone(), &layouts.general);
        }
        let code_page = layouts
            .mapped
            .iter()
            .chain([&layouts.general])
            .find_map(GaugeHints::code_page);
        let text = decode_text_or(&file.bytes, code_page)
            .map_err(|error| FormatError::irrelevant(error.message))?;
        match text.trim_start().chars().next() {
            None => Err(FormatError::irrelevant("the content is empty".into())),
            Some('{' | '[') => json::read(&text, &layouts),
            Some('<') if text.contains("TimeSeries") => fews::read_xml(&text, &layouts.general),
            Some(_) => delimited::read(&text, &layouts),
        }
    })?;
    if file.series == Series::Tips {
        file.join_tips();
    }
    Ok(file)
}
