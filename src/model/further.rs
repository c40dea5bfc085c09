//! Microwave links and further grids of rain, and what each gave to a product.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Flag, LonLat, Reading, Scan, Withheld};

const LONGEST_SOURCE_NAME: usize = 64;

/// The mean depth along a link's path. The reading's station is the link, placed at its first end.
#[derive(Clone, Debug, PartialEq)]
pub struct LinkReading {
    pub reading: Reading,
    pub far_end: LonLat,
}

/// A further grid's scans, on the domain's grid.
#[derive(Clone, Debug)]
pub struct SourceScans {
    pub name: String,
    pub scans: Vec<Scan>,
}

pub fn check_source_name(name: &str) -> Result<(), String> {
    let is_allowed = |c: char| c.is_ascii_alphanumeric() || matches!(c, '-' | '_' | '.');
    let starts_well = name.starts_with(|c: char| c.is_ascii_alphanumeric());
    if starts_well && name.len() <= LONGEST_SOURCE_NAME && name.chars().all(is_allowed) {
        return Ok(());
    }
    Err(format!(
        "a source's name is a letter or digit, then more of those or of - _ . up to {LONGEST_SOURCE_NAME} in all"
    ))
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct LinkReport {
    pub link: String,
    pub lon_a: f64,
    pub lat_a: f64,
    pub lon_b: f64,
    pub lat_b: f64,
    /// The mean depth along the path over the step, in mm, as it came.
    pub value: Option<f64>,
    /// The radar's mean along the path, in mm.
    pub radar: Option<f64>,
    pub used: bool,
    /// Why the link was not used.
    pub reason: Option<String>,
    /// What has been learnt of it: the factor on its value, and the standard deviation in mm after that.
    pub factor: Option<f64>,
    pub error_sd: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub withheld: Option<Withheld>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub flags: Vec<Flag>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct SourceReport {
    pub name: String,
    /// The share of the step's time that its scans cover.
    pub coverage: f64,
    /// Over the cells where it has a value, as it came.
    pub mean_mm: Option<f64>,
    /// Its share of the blend where there is radar too, from 0 to 1.
    pub weight: f64,
    /// The share of the domain's cells that it has and the radar lacks, and where it was used.
    pub stands_in: f64,
    /// The gauges' rain over its own.
    pub factor: f64,
    /// The share of the variance between the gauges that it explains alone, from 0 to 1.
    pub skill: f64,
    /// Why it had no part in the field.
    pub reason: Option<String>,
}
