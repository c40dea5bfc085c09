//! What rain gauges report.

use super::{LonLat, Period};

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
}
