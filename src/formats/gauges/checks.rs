//! The checks that make one draft a reading in mm.

use std::sync::Arc;

use super::GaugeRow;
use super::counter::{Counter, Reset};
use super::drafts::{Draft, LONGEST_PERIOD, Measured, tidy};
use super::hints::{Code, GaugeHints, Series};
use super::samples::Sampling;
use super::zones::Zone;
use crate::formats::units::Unit;
use crate::model::{LonLat, Period, Span, world_record_mm};

const LONGEST_NAME: usize = 200;

/// A scale that was zeroed with a full bucket goes this far below zero.
const LOWEST_TOTAL_MM: f64 = -2000.0;

/// Increments come at least this often, unless the layout's period says otherwise.
const USUAL_SILENCE: Span = Span::hours(1);

pub struct Checks<'a> {
    hints: &'a GaugeHints,
    missing: Vec<f32>,
    /// That of the last sample, which the next most likely shares.
    sampling: Option<Arc<Sampling>>,
}

impl<'a> Checks<'a> {
    pub fn new(hints: &'a GaugeHints) -> Self {
        let codes = hints.missing.iter().flatten().filter_map(Code::number);
        Self {
            hints,
            missing: codes
                .chain([-32767.0, -32768.0])
                .map(|code| code as f32)
                .collect(),
            sampling: None,
        }
    }

    /// Gives the station its full name, and the value what a code in it stands for.
    pub fn resolve_codes(&self, row: &mut Draft) {
        if self.hints.strip_zeros == Some(true)
            && row.station.bytes().all(|byte| byte.is_ascii_digit())
        {
            row.station = format!("{:0>1}", row.station.trim_start_matches('0'));
        }
        if let Some(prefix) = &self.hints.prefix {
            row.station.insert_str(0, prefix);
        }
        if let Some(Measured { value, .. }) = &mut row.measured {
            *value = match *value {
                Some(code) if self.is_missing_code(code as f32) => None,
                Some(code) if Some(code) == self.hints.trace => Some(0.0),
                other => other,
            };
        }
    }

    /// Negative numbers made of nines are codes everywhere, as are the least integers.
    fn is_missing_code(&self, value: f32) -> bool {
        let is_of_nines = || value.to_string().bytes().all(|byte| b"-9.".contains(&byte));
        self.missing.contains(&value) || (value <= -9.9 && is_of_nines())
    }

    pub fn row(
        &mut self,
        draft: Draft,
        period: Option<Result<Period, String>>,
    ) -> Result<GaugeRow, String> {
        let mut row = GaugeRow {
            line: draft.line,
            station: draft.station,
            place: draft.place,
            far_end: draft.far_end,
            reading: None,
            error_sd_mm: None,
            network: draft.network.or_else(|| self.hints.network.clone()),
            conditions: draft.conditions,
            sampling: None,
        };
        check_names(&row)?;
        row.place
            .into_iter()
            .chain(row.far_end)
            .try_for_each(check_place)?;
        if let Some((measured, period)) = draft.measured.zip(period.transpose()?) {
            if measured
                .error_sd_mm
                .is_some_and(|mm| !(0.0..1e4).contains(&mm))
            {
                return Err("error_sd must be a depth in mm, of zero or more".into());
            }
            let series = measured.series(self.hints);
            let to_mm = factor_to_mm(measured.unit, series, period.length())?;
            let depth_mm = measured
                .value
                .map(|value| self.depth_mm(value, to_mm, series, period.length()));
            row.reading = Some((period, depth_mm.transpose()?));
            row.error_sd_mm = measured.error_sd_mm;
            row.sampling = self.sampling(series, to_mm);
        }
        Ok(row)
    }

    fn longest_silence(&self) -> Span {
        self.hints.period.unwrap_or(USUAL_SILENCE)
    }

    fn depth_mm(
        &self,
        value: f64,
        to_mm: f64,
        series: Series,
        length: Span,
    ) -> Result<f64, String> {
        let length = match series {
            Series::Periods => length,
            Series::Increments => self.longest_silence(),
            Series::Tips | Series::Counter => Span::minutes(1),
        };
        let (least, most) = match series {
            Series::Counter => (LOWEST_TOTAL_MM, 1e9),
            _ => (0.0, world_record_mm(length)),
        };
        let advice = "if it is a code, set --gauge-missing or --gauge-trace";
        // Adding zero turns -0.0 into 0.0.
        match value * to_mm + 0.0 {
            mm if mm < least => Err(format!("value {value} is negative; {advice}")),
            mm if mm > most => Err(format!(
                "value {value} is more rain than has ever fallen in {}; {advice}",
                length.max(Span::minutes(1))
            )),
            mm if to_mm == 1.0 => Ok(mm),
            mm => Ok(tidy(mm)),
        }
    }

    fn sampling(&mut self, series: Series, count_mm: f64) -> Option<Arc<Sampling>> {
        let hints = self.hints;
        let sampling = match series {
            Series::Periods => return None,
            Series::Tips => Sampling::Tips,
            Series::Increments => Sampling::Increments(self.longest_silence()),
            Series::Counter => Sampling::Counter(Counter {
                count_mm,
                wrap_mm: hints.wrap.map(|count| count * count_mm),
                reset: hints.reset_at.or(hints.reset_every).map(|_| Reset {
                    at: hints.reset_at.unwrap_or(Span::ZERO),
                    every: hints.reset_every.unwrap_or(Span::DAY),
                    zone: hints.zone.unwrap_or(Zone::UTC),
                }),
            }),
        };
        if self.sampling.as_deref() != Some(&sampling) {
            self.sampling = Some(Arc::new(sampling));
        }
        self.sampling.clone()
    }
}

fn check_names(row: &GaugeRow) -> Result<(), String> {
    for (what, name) in [
        ("station", Some(&row.station)),
        ("network", row.network.as_ref()),
    ] {
        if name.is_some_and(|name| {
            name.is_empty() || name.len() > LONGEST_NAME || name.contains(char::is_control)
        }) {
            return Err(format!(
                "a {what} name must be one line of 1 to {LONGEST_NAME} bytes"
            ));
        }
    }
    if row.station.contains(char::REPLACEMENT_CHARACTER) {
        return Err(format!(
            "the name {:?} has a damaged character; --gauge-encoding sets a code page",
            row.station
        ));
    }
    Ok(())
}

fn check_place(LonLat { lon, lat }: LonLat) -> Result<(), String> {
    if (-180.0..=360.0).contains(&lon) && (-90.0..=90.0).contains(&lat) {
        return Ok(());
    }
    let advice = if lon.abs() <= 90.0 && lat.abs() <= 360.0 {
        "they may be swapped"
    } else {
        "name projected ones x and y, and set --gauge-crs"
    };
    Err(format!(
        "lon {lon} and lat {lat} are not a position in degrees; {advice}"
    ))
}

fn factor_to_mm(unit: Unit, series: Series, length: Span) -> Result<f64, String> {
    if series == Series::Periods && (length == Span::ZERO || length > LONGEST_PERIOD) {
        return Err(format!(
            "period {length} is outside the range from 1s to 31d"
        ));
    }
    match unit {
        Unit::Depth(factor) => Ok(factor),
        Unit::Rate(factor) if series == Series::Periods => Ok(factor * length.in_hours()),
        _ => Err("a counter or a tip must be a depth, not a rate".into()),
    }
}
