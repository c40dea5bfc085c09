//! The fields of one gauge row, whichever format they came in, and the checks on them.

use super::GaugeRow;
use crate::model::{LonLat, Period, Span, parse_time};

const LONGEST_NAME: usize = 200;
const LONGEST_PERIOD: Span = Span::hours(24 * 31);
const MISSING: [&str; 7] = ["", "na", "n/a", "#n/a", "nan", "null", "none"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Field {
    Station,
    Time,
    Period,
    Value,
    Lon,
    Lat,
    ErrorSd,
    Network,
}

impl Field {
    pub const ALL: [Self; 8] =
        [Self::Station, Self::Time, Self::Period, Self::Value, Self::Lon, Self::Lat, Self::ErrorSd, Self::Network];

    pub fn name(self) -> &'static str {
        ["station", "time", "period", "value", "lon", "lat", "error_sd", "network"][self as usize]
    }

    pub fn named(heading: &str) -> Option<Self> {
        match heading.trim().to_lowercase().as_str() {
            "longitude" => Some(Self::Lon),
            "latitude" => Some(Self::Lat),
            heading => Self::ALL.into_iter().find(|field| field.name() == heading),
        }
    }
}

/// The text of each field, indexed by [`Field`]; `None` where the row has no such column or key.
pub type Cells<'a> = [Option<&'a str>; 8];

pub fn parse_row(line: u64, cells: &Cells<'_>) -> Result<GaugeRow, String> {
    let cell = |field: Field| cells[field as usize].map(str::trim);
    let required = |field: Field| {
        cell(field).filter(|text| !text.is_empty()).ok_or_else(|| format!("{} is missing", field.name()))
    };
    let number = |field: Field| {
        parse_number(cell(field).unwrap_or_default())
            .map_err(|text| format!("{} {text:?} is not a number", field.name()))
    };

    let station = required(Field::Station)?;
    if station.len() > LONGEST_NAME || station.contains(char::is_control) {
        return Err(format!("a station name must be one line of at most {LONGEST_NAME} bytes"));
    }
    let place = match (number(Field::Lon)?, number(Field::Lat)?) {
        (None, None) => None,
        (Some(lon), Some(lat)) if (-180.0..=360.0).contains(&lon) && lat.abs() <= 90.0 => Some(LonLat { lon, lat }),
        (Some(lon), Some(lat)) => return Err(format!("lon {lon} and lat {lat} are not a position in degrees")),
        _ => return Err("lon and lat must be given together".into()),
    };
    let station = station.to_owned();
    let network = cell(Field::Network).filter(|name| !name.is_empty()).map(str::to_owned);
    if network.as_ref().is_some_and(|name| name.len() > LONGEST_NAME || name.contains(char::is_control)) {
        return Err(format!("a network name must be one line of at most {LONGEST_NAME} bytes"));
    }
    let error_sd_mm = number(Field::ErrorSd)?;
    if error_sd_mm.is_some_and(|mm| !(0.0..1e4).contains(&mm)) {
        return Err("error_sd must be a depth in mm, of zero or more".into());
    }
    if place.is_some()
        && [Field::Time, Field::Period, Field::Value].iter().all(|&field| cell(field).is_none_or(str::is_empty))
    {
        return Ok(GaugeRow { line, station, place, reading: None, error_sd_mm: None, network });
    }

    let end = parse_time(required(Field::Time)?).map_err(|why| format!("time {why}"))?;
    let length: Span = required(Field::Period)?.parse().map_err(|why| format!("period {why}"))?;
    if length == Span::ZERO || length > LONGEST_PERIOD {
        return Err(format!("period {length} is outside the range from 1s to 31d"));
    }
    cell(Field::Value).ok_or("value is missing; write null where there is none")?;
    let depth_mm = match number(Field::Value)? {
        Some(mm) if mm < 0.0 => return Err(format!("value {mm} is negative; leave it empty where there is none")),
        Some(mm) if mm > world_record_mm(length) => {
            return Err(format!("value {mm} is more rain than has ever fallen in {length}"));
        }
        // The absolute value turns -0.0 into 0.0.
        depth => depth.map(f64::abs),
    };
    Ok(GaugeRow { line, station, place, reading: Some((Period::ending(end, length), depth_mm)), error_sd_mm, network })
}

/// Jennings's envelope of the greatest observed point rainfalls.
fn world_record_mm(length: Span) -> f64 {
    422.0 * length.in_hours().powf(0.475)
}

/// No depth or angle reaches a thousand with decimals, so a lone comma is a decimal comma.
fn parse_number(text: &str) -> Result<Option<f64>, &str> {
    if MISSING.iter().any(|word| text.eq_ignore_ascii_case(word)) {
        return Ok(None);
    }
    let number = text.parse().or_else(|_| text.replacen(',', ".", 1).replacen('\u{2212}', "-", 1).parse::<f64>());
    number.ok().filter(|number| number.is_finite()).map(Some).ok_or(text)
}
