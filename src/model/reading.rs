//! What rain gauges report.

use super::{Conditions, LonLat, Period, Span};

/// Jennings's envelope of the greatest observed point rainfalls.
pub fn world_record_mm(length: Span) -> f64 {
    422.0 * length.in_hours().powf(0.475)
}

#[derive(Clone, Debug, PartialEq)]
pub struct Station {
    pub name: String,
    pub place: LonLat,
}

/// A station and a period name a reading; a second one with both the same corrects the first.
#[derive(Clone, Debug, PartialEq)]
pub struct Reading {
    pub station: Station,
    pub period: Period,
    /// `None` where the station reports that it has no value.
    pub depth_mm: Option<f64>,
    /// The standard deviation of the depth's error, where the sender states it.
    pub error_sd_mm: Option<f64>,
    /// A name that an error model can refer to.
    pub network: Option<String>,
    pub conditions: Conditions,
}
