//! Numbers, periods and positions as they stand in a cell.

use crate::model::{LonLat, Projection, Span};

const MISSING: [&str; 20] = [
    "", "na", "n/a", "#n/a", "n.a.", "nan", "null", "none", "nil", "nd", "m", "miss", "missing",
    "-", "--", "---", "\u{2013}", "***", "///", "////",
];
const TRACE: [&str; 3] = ["t", "tr", "trace"];

pub fn is_trace(text: &str) -> bool {
    TRACE.iter().any(|word| text.eq_ignore_ascii_case(word))
}

/// `5m`, `PT5M`, `00:05`, or the letter that some agencies write for an hour or a day.
pub fn parse_period(text: &str) -> Result<Span, String> {
    let by_clock = || {
        let parts: Vec<u16> = text
            .split(':')
            .map(|part| part.parse().ok())
            .collect::<Option<_>>()?;
        let seconds = parts
            .iter()
            .zip([3600, 60, 1])
            .map(|(count, unit)| i64::from(*count) * unit);
        (2..=3)
            .contains(&parts.len())
            .then(|| Span::from_seconds(seconds.sum()))
    };
    match text.to_ascii_lowercase().as_str() {
        "h" | "hourly" => Ok(Span::hours(1)),
        "d" | "daily" => Ok(Span::DAY),
        _ => text.parse().or_else(|why| by_clock().ok_or(why)),
    }
}

/// `x` and `y` are in the projection's own unit.
pub fn unproject(projection: &Projection, x: f64, y: f64) -> Result<LonLat, String> {
    let metres = projection.metres_in_stated_unit();
    projection
        .unproject(x * metres, y * metres)
        .ok_or_else(|| format!("x {x} and y {y} lie outside the projection"))
}

pub fn may_be_thousands(text: &str) -> bool {
    text.split_once(',')
        .is_some_and(|(whole, rest)| rest.len() == 3 && whole.len() <= 3 && whole != "0")
}

/// No depth or angle reaches a thousand with decimals, so a lone comma is a decimal comma.
pub fn parse_number(text: &str) -> Result<Option<f64>, &str> {
    if MISSING.iter().any(|word| text.eq_ignore_ascii_case(word)) {
        return Ok(None);
    }
    let respelt = || {
        // With both marks, the first groups thousands.
        let marks = text
            .find([',', '.'])
            .zip(text.rfind([',', '.']))
            .map(|(first, last)| (&text[first..=first], &text[last..=last]));
        let plain = marks
            .filter(|(first, last)| first != last)
            .map_or(text.to_owned(), |(first, _)| text.replace(first, ""));
        plain
            .replacen(',', ".", 1)
            .replacen('\u{2212}', "-", 1)
            .replace(['\u{a0}', '\u{202f}'], "")
            .parse::<f64>()
    };
    text.parse()
        .or_else(|_| respelt())
        .ok()
        .filter(|number: &f64| number.is_finite())
        .map(Some)
        .ok_or(text)
}
