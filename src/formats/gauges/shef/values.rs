//! SHEF's parameter codes and values, and the settings that apply to those that follow.

use super::clock::{Clock, Step};
use crate::formats::gauges::drafts::Measured;
use crate::formats::gauges::hints::Series;
use crate::formats::units::Unit;
use crate::model::Span;

/// The third letter of a code, in minutes.
const DURATIONS: [(u8, u32); 15] = [
    (b'U', 1),
    (b'E', 5),
    (b'G', 10),
    (b'C', 15),
    (b'J', 30),
    (b'H', 60),
    (b'B', 120),
    (b'T', 180),
    (b'F', 240),
    (b'Q', 360),
    (b'A', 480),
    (b'K', 720),
    (b'L', 1080),
    (b'D', 1440),
    (b'W', 10_080),
];

/// Bad, flagged by the sensor, questionable and rejected.
const BAD_QUALIFIERS: &str = "BFQR";

#[derive(Clone, Copy)]
pub struct State {
    pub clock: Clock,
    pub interval: Option<Step>,
    is_metric: bool,
    qualifier: Option<char>,
    variable_duration: Option<Span>,
}

/// Whether it is observed rain: a total (PC), an increment (PP), or the day's up to 7 in the morning (PY).
pub fn is_rain(code: &str) -> bool {
    let letter = |at: usize| code.as_bytes().get(at).copied().unwrap_or(b'Z');
    ["PC", "PP", "PY"]
        .iter()
        .any(|element| code.starts_with(element))
        && matches!(letter(3), b'R' | b'P' | b'H' | b'Z' | b'1'..=b'9')
        && letter(5) == b'Z'
        && letter(6) == b'Z'
}

impl State {
    pub fn new(clock: Clock) -> Self {
        Self {
            clock,
            interval: None,
            is_metric: false,
            qualifier: None,
            variable_duration: None,
        }
    }

    /// Applies an element that starts with D.
    pub fn set(&mut self, element: &str) -> Result<(), String> {
        let known = match element.split_at_checked(2).unwrap_or_default() {
            ("DC", _) | ("DV", "Z") => Some(()),
            ("DU", system @ ("E" | "S")) => {
                self.is_metric = system == "S";
                Some(())
            }
            ("DQ", letter) => letter
                .parse()
                .ok()
                .map(|letter| self.qualifier = Some(letter)),
            ("DI", step) => Step::parse(step).map(|step| self.interval = Some(step)),
            ("DV", step) => Step::parse(step)
                .map(|step| self.variable_duration = step.seconds().map(Span::from_seconds)),
            _ => element.get(1..).and_then(|time| self.clock.set(time)),
        };
        known.ok_or_else(|| format!("{element:?} is not a SHEF time or setting"))
    }

    /// `further` is how far the value lies along its series. The flag says if a qualifier made it missing.
    pub fn measured(
        &self,
        code: &str,
        text: &str,
        further: Option<Step>,
    ) -> Result<(Measured, bool), String> {
        let mut end = self
            .clock
            .time(further)
            .ok_or("the date or the time does not exist")?;
        let morning = || {
            self.clock.morning_before(end).ok_or(format!(
                "{code} counts from 7 in the morning, so it needs a local zone"
            ))
        };
        let letter = code.as_bytes().get(2).copied().unwrap_or(b'Z');
        let mut kind = Series::Periods;
        let length = match (&code[..2], letter) {
            ("PC", _) => {
                kind = Series::Counter;
                None
            }
            ("PY", _) => {
                end = morning()?;
                Some(Span::DAY)
            }
            (_, b'Z') => Some(Span::DAY),
            (_, b'V') => Some(self.variable_duration.ok_or(format!(
                "{code} needs a DV element in hours, minutes or days"
            ))?),
            (_, b'P') => Some(Span::between(morning()?, end)).map(|since| {
                if since == Span::ZERO {
                    Span::DAY
                } else {
                    since
                }
            }),
            _ => {
                let known = DURATIONS.iter().find(|(own, _)| *own == letter);
                Some(Span::minutes(
                    known
                        .ok_or(format!(
                            "the duration of {code} is not one of a minute to a week"
                        ))?
                        .1,
                ))
            }
        };
        let (value, qualifier) = self.value(text)?;
        let is_bad = qualifier
            .or(self.qualifier)
            .is_some_and(|letter| BAD_QUALIFIERS.contains(letter));
        let measured = Measured {
            end: Some(end.into()),
            length,
            value: value.filter(|_| !is_bad),
            unit: Unit::Depth(if self.is_metric { 1.0 } else { 25.4 }),
            kind: Some(kind),
            ..Measured::default()
        };
        Ok((measured, is_bad))
    }

    /// With its own qualifier.
    fn value(&self, text: &str) -> Result<(Option<f64>, Option<char>), String> {
        // A comment in quotes may follow.
        let text = text.split(['"', '\'']).next().unwrap_or_default().trim();
        let number = text.trim_end_matches(|c: char| c.is_ascii_alphabetic());
        let letters = &text[number.len()..];
        match (number, letters) {
            ("", "M" | "MM" | "MSG") | ("+" | "-" | "-9999" | "-9002", _) => Ok((None, None)),
            ("", "T") => Ok((Some(0.0), None)),
            _ => {
                let parsed = number
                    .parse::<f64>()
                    .ok()
                    .filter(|value| value.is_finite() && letters.len() <= 1);
                let value = parsed.ok_or_else(|| format!("value {text:?} is not a number"))?;
                // Inches without a point are hundredths.
                let is_whole = self.is_metric || number.contains('.');
                Ok((
                    Some(if is_whole { value } else { value / 100.0 }),
                    letters.chars().next(),
                ))
            }
        }
    }
}
