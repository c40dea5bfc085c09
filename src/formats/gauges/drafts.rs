//! Rows as every format first reads them, and the checks that make them readings in mm.

use super::hints::{GaugeHints, Series};
use super::stamps::Written;
use super::timing::{Timing, local_time};
use super::{GaugeFile, GaugeRow, Move, RowError};
use crate::formats::FormatError;
use crate::formats::limits::{MAX_GAUGE_ROWS, check_count};
use crate::formats::units::Unit;
use crate::model::{LonLat, Period, Span, world_record_mm};

const LONGEST_NAME: usize = 200;
pub const LONGEST_PERIOD: Span = Span::hours(24 * 31);

pub struct Draft {
    pub line: u64,
    pub station: String,
    pub place: Option<LonLat>,
    pub since: Option<Written>,
    pub network: Option<String>,
    pub measured: Option<Measured>,
}

#[derive(Clone, Copy)]
pub struct Measured {
    pub start: Option<Written>,
    /// The stamp, which is the end unless the hints say otherwise.
    pub end: Option<Written>,
    pub length: Option<Span>,
    pub value: Option<f64>,
    pub unit: Unit,
    pub error_sd_mm: Option<f64>,
}

impl Draft {
    pub fn new(line: u64, station: &str, place: Option<LonLat>) -> Self {
        Self {
            line,
            station: station.trim().to_owned(),
            place,
            since: None,
            network: None,
            measured: None,
        }
    }
}

#[derive(Default)]
pub struct Drafts {
    rows: Vec<Draft>,
    errors: Vec<RowError>,
}

impl Drafts {
    pub fn push(&mut self, line: u64, row: Result<Draft, String>) -> Result<(), FormatError> {
        match row {
            Ok(row) => self.rows.push(row),
            Err(reason) => self.errors.push(RowError::new(line, reason)),
        }
        check_count(self.rows.len() + self.errors.len(), MAX_GAUGE_ROWS, "rows")
    }

    /// Whether every reading states its period and its offset from UTC.
    pub fn are_explicit(&self) -> bool {
        let mut readings = self.rows.iter().filter_map(|row| row.measured.as_ref());
        readings.all(|reading| {
            reading.length.is_some() && reading.end.is_some_and(|end| end.zone.is_some())
        })
    }

    pub fn finish(
        self,
        format: &'static str,
        hints: &GaugeHints,
    ) -> Result<GaugeFile, FormatError> {
        let Self { mut rows, errors } = self;
        let series = hints.kind.unwrap_or_default();
        for row in &mut rows {
            if hints.strip_zeros == Some(true)
                && row.station.bytes().all(|byte| byte.is_ascii_digit())
            {
                row.station = format!("{:0>1}", row.station.trim_start_matches('0'));
            }
            if let Some(Measured { value, .. }) = &mut row.measured {
                *value = value.filter(|&value| !is_missing_code(value, hints));
                *value = value.map(|value| {
                    if Some(value) == hints.trace {
                        0.0
                    } else {
                        value
                    }
                });
            }
        }
        let Timing {
            periods,
            order,
            notes,
        } = Timing::of(&rows, hints)?;
        let mut file = GaugeFile {
            format,
            series,
            errors,
            notes,
            ..GaugeFile::default()
        };
        for (draft, period) in rows.into_iter().zip(periods) {
            let line = draft.line;
            let since = draft
                .since
                .map(|since| local_time(since, order, None))
                .transpose();
            match since.and_then(|since| Ok((since, check(draft, period, hints)?))) {
                Ok((since, row)) => {
                    let moved = |(since, place): (chrono::NaiveDateTime, _)| Move {
                        station: row.station.clone(),
                        since: since.and_utc(),
                        place,
                    };
                    file.moves.extend(since.zip(row.place).map(moved));
                    file.rows.push(row);
                }
                Err(reason) => file.errors.push(RowError::new(line, reason)),
            }
        }
        file.errors.sort_by_key(|error| error.line);
        Ok(file)
    }
}

/// Negative numbers made of nines are codes everywhere, as are the least integers.
fn is_missing_code(value: f64, hints: &GaugeHints) -> bool {
    let single = value as f32;
    let nines = || {
        single <= -9.9
            && single
                .to_string()
                .bytes()
                .all(|byte| b"-9.".contains(&byte))
    };
    hints
        .missing
        .iter()
        .flatten()
        .any(|&code| code as f32 == single)
        || nines()
        || [-32767.0, -32768.0].contains(&value)
}

fn check(
    draft: Draft,
    period: Option<Result<Period, String>>,
    hints: &GaugeHints,
) -> Result<GaugeRow, String> {
    let Draft {
        line,
        station,
        place,
        network,
        measured,
        ..
    } = draft;
    let network = network.or_else(|| hints.network.clone());
    for (what, name) in [("station", Some(&station)), ("network", network.as_ref())] {
        if name.is_some_and(|name| {
            name.is_empty() || name.len() > LONGEST_NAME || name.contains(char::is_control)
        }) {
            return Err(format!(
                "a {what} name must be one line of 1 to {LONGEST_NAME} bytes"
            ));
        }
    }
    if station.contains(char::REPLACEMENT_CHARACTER) {
        return Err(format!(
            "the name {station:?} has a damaged character; --gauge-encoding sets a code page"
        ));
    }
    if let Some(LonLat { lon, lat }) =
        place.filter(|p| !(-180.0..=360.0).contains(&p.lon) || !(-90.0..=90.0).contains(&p.lat))
    {
        let swapped = lon.abs() <= 90.0 && lat.abs() <= 360.0;
        let advice = if swapped {
            "they may be swapped"
        } else {
            "name projected ones x and y, and set --gauge-crs"
        };
        return Err(format!(
            "lon {lon} and lat {lat} are not a position in degrees; {advice}"
        ));
    }
    let Some((measured, period)) = measured.zip(period.transpose()?) else {
        return Ok(GaugeRow {
            line,
            station,
            place,
            reading: None,
            error_sd_mm: None,
            network,
        });
    };
    let Measured {
        value,
        unit,
        error_sd_mm,
        ..
    } = measured;
    if error_sd_mm.is_some_and(|mm| !(0.0..1e4).contains(&mm)) {
        return Err("error_sd must be a depth in mm, of zero or more".into());
    }
    let series = hints.kind.unwrap_or_default();
    let length = period.length();
    if series == Series::Periods && (length == Span::ZERO || length > LONGEST_PERIOD) {
        return Err(format!(
            "period {length} is outside the range from 1s to 31d"
        ));
    }
    let to_mm = match unit {
        Unit::Depth(factor) => factor,
        Unit::Rate(factor) if series == Series::Periods => factor * length.in_hours(),
        _ => return Err("a counter or a tip must be a depth, not a rate".into()),
    };
    let most = match series {
        Series::Periods => world_record_mm(length),
        Series::Tips => world_record_mm(Span::minutes(1)),
        Series::Counter => 1e9,
    };
    let advice = "if it is a code, set --gauge-missing or --gauge-trace";
    let depth_mm = match value {
        Some(value) if value < 0.0 => return Err(format!("value {value} is negative; {advice}")),
        Some(value) if value * to_mm > most => {
            return Err(format!(
                "value {value} is more rain than has ever fallen in {}; {advice}",
                length.max(Span::minutes(1))
            ));
        }
        // The absolute value turns -0.0 into 0.0.
        value => value.map(|value| {
            if to_mm == 1.0 {
                value.abs()
            } else {
                tidy(value.abs() * to_mm)
            }
        }),
    };
    Ok(GaugeRow {
        line,
        station,
        place,
        reading: Some((period, depth_mm)),
        error_sd_mm,
        network,
    })
}

/// Drops the tail that arithmetic leaves, so that 3 × 0.1 mm is 0.3 mm.
pub fn tidy(mm: f64) -> f64 {
    (mm * 1e9).round() / 1e9
}
