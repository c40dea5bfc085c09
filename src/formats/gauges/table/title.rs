//! What the lines above a header say: `#station_no;4711`, `Time zone: UTC+1`, or a TOA5 logger's name.

use super::header::is_toa5;
use super::split::{SEPARATORS, split};
use crate::formats::gauges::cells::parse_number;
use crate::formats::gauges::headings::Heading;
use crate::formats::gauges::hints::parse_unit;
use crate::formats::gauges::meaning::Stated;
use crate::formats::gauges::parameters::{is_among, words};
use crate::formats::gauges::zones::Zone;
use crate::model::LonLat;

/// Best first.
const STATION_KEYS: &str =
    "stationno stationnumber stationid stationcode siteno siteid station tsid stationname";

pub fn read(lines: &[&str]) -> Stated {
    let facts: Vec<(String, &str)> = lines.iter().filter_map(|line| fact_in(line)).collect();
    let find = |keys: &str| {
        let of_key = |key| {
            facts
                .iter()
                .find(|(own, _)| own == key)
                .map(|(_, value)| *value)
        };
        keys.split(' ').find_map(of_key)
    };
    let degrees = |keys| parse_number(find(keys)?).ok().flatten();
    let lon = degrees("longitude stationlongitude lon");
    let lat = degrees("latitude stationlatitude lat");
    // Metres are more often a height than rain.
    let unit = find("tsunitsymbol tsunitname unit units einheit").filter(|text| *text != "m");
    let zone = find("timezone tz zeitzone").map(|text| {
        Zone::by_offset(text)
            .or_else(|| Zone::by_name(text))
            .ok_or(text.to_owned())
    });
    let prose = |is_telling: fn(&str) -> bool| {
        lines
            .iter()
            .find(|line| is_telling(line))
            .map(|line| line.chars().take(80).collect::<String>())
    };
    Stated {
        station: lines
            .iter()
            .find_map(|line| logger_in(line))
            .or(find(STATION_KEYS).map(str::to_owned)),
        place: lon.zip(lat).map(|(lon, lat)| LonLat { lon, lat }),
        parameter: find("parametertypename stationparametername parameter").map(str::to_owned),
        unit: unit
            .and_then(|text| parse_unit(text).ok())
            .map(Ok)
            .or(prose(speaks_of_a_unit).map(Err)),
        zone: zone.or(prose(speaks_of_a_zone).map(Err)),
    }
}

fn fact_in(line: &str) -> Option<(String, &str)> {
    let (key, value) = line
        .trim_start_matches('#')
        .split_once([';', ',', '\t', '|', ':', '='])?;
    let value = value.trim_matches(|c: char| c.is_whitespace() || ";,|\"".contains(c));
    let is_one_cell = !value.is_empty()
        && !value.contains([';', '\t', '|', '"'])
        && (!value.contains(',') || parse_number(value).is_ok());
    is_one_cell.then(|| (Heading::new(key).word, value))
}

fn logger_in(line: &str) -> Option<String> {
    let mut rows = SEPARATORS
        .into_iter()
        .filter(|_| is_toa5(line))
        .map(|separator| split(line, separator));
    Some(rows.find(|cells| cells.len() > 2)?[1].to_string()).filter(|name| !name.is_empty())
}

fn speaks_of_a_unit(line: &str) -> bool {
    let words = words(line);
    let is_tenths = line.contains("1/10") && words.iter().any(|word| word == "mm");
    is_tenths
        || words
            .iter()
            .any(|word| is_among(word, "inches tenths hundredths"))
}

/// The time at which a file was made has a year beside it, and says nothing of its stamps.
fn speaks_of_a_zone(line: &str) -> bool {
    let words = words(line);
    let has = |list| words.iter().any(|word| is_among(word, list));
    let is_other_zone = |word: &String| {
        word.len() > 2
            && !is_among(word, "wet west")
            && Zone::of_a_stamp(word, true).is_some_and(|zone| zone != Zone::UTC)
    };
    let is_not_utc = match Zone::within(line) {
        Some((_, zone)) => zone != Zone::UTC && Some(zone) != Zone::minutes_east(0),
        None => has("local lst") || words.iter().any(is_other_zone),
    };
    is_not_utc
        && has("time times timestamps zeit")
        && !words
            .iter()
            .any(|word| word.len() == 4 && word.starts_with("20"))
}
