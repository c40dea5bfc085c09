//! A merged field and the account of how it was made. These types are stored and served as JSON,
//! so a field is never renamed or removed, and a new one needs a default.

use std::fmt;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Period, Time, Variogram};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Method {
    #[default]
    Auto,
    Radar,
    Ok,
    Ked,
    Differences,
    Bias,
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

#[derive(Clone, Debug)]
pub struct Product {
    pub report: Report,
    /// The expected depth in each cell; NaN is missing.
    pub depth_mm: Vec<f32>,
    pub sd_mm: Vec<f32>,
    pub gauges: Vec<GaugeReport>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Report {
    /// The end of the step, which names it.
    #[schema(value_type = String, format = DateTime)]
    pub time: Time,
    #[schema(value_type = String, format = DateTime)]
    pub start: Time,
    /// The method that made the field.
    pub method: Method,
    pub requested_method: Method,
    /// Why the requested method was not used; null when it was.
    pub reason: Option<String>,
    /// Everything else that departed from the plain method.
    pub notes: Vec<Note>,
    /// The model that kriging used; null when nothing was kriged.
    pub variogram: Option<FittedVariogram>,
    /// The radar's error against the gauges; null until both have seen rain.
    pub error_statistics: Option<ErrorStatistics>,
    /// The share of the step's time that radar scans cover.
    pub radar_coverage: f64,
    pub gauges_used: usize,
    pub gauges_rejected: usize,
    pub summary: Summary,
}

impl Report {
    pub fn period(&self) -> Period {
        Period { start: self.start, end: self.time }
    }

    /// The reason for a fallback, then the notes.
    pub fn remarks(&self) -> Vec<&str> {
        self.reason.iter().chain(self.notes.iter().map(|note| &note.text)).map(String::as_str).collect()
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Note {
    pub code: NoteCode,
    pub text: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub enum NoteCode {
    AllDry,
    AssumedError,
    BiasLimited,
    Extrapolated,
    FewGauges,
    GapFilled,
    GaugesRejected,
    InitialVariogram,
    NuggetRaised,
    RadarIncomplete,
    RadarSplit,
    RateInterval,
    SharedPosition,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct GaugeReport {
    pub station: String,
    pub lon: f64,
    pub lat: f64,
    /// The gauge's total over the step, in mm.
    pub value: Option<f64>,
    /// The radar's total in the gauge's cell, in mm.
    pub radar: Option<f64>,
    pub used: bool,
    /// Why the gauge was not used.
    pub reason: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub enum ModelSource {
    /// Set by the user.
    Fixed,
    /// Pooled over a backward window.
    Window,
    /// Pooled over the past year.
    LongRun,
    /// A standard shape scaled to this step, while there is too little history.
    Initial,
}

/// One distance class of an empirical variogram.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Lag {
    pub distance_km: f64,
    pub semivariance: f64,
    pub pairs: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct FittedVariogram {
    #[serde(flatten)]
    pub model: Variogram,
    pub source: ModelSource,
    pub window_hours: Option<u32>,
    pub pairs: u64,
    /// What the model was fitted to.
    pub lags: Vec<Lag>,
}

impl FittedVariogram {
    pub fn unfitted(model: Variogram, source: ModelSource) -> Self {
        Self { model, source, window_hours: None, pairs: 0, lags: Vec::new() }
    }
}

/// Statistics of 10 log10(gauge / radar) where both are wet.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct ErrorStatistics {
    pub mean_db: f64,
    pub sd_db: f64,
    pub samples: u64,
    /// In dB². The mean and spread come from the same window.
    pub variogram: FittedVariogram,
}

/// The time-varying models of one step, whichever method ran.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct RollingModels {
    /// Of the gauges' residuals from a line through the radar, for KED. In mm².
    pub residual: FittedVariogram,
    /// Of gauge minus radar, for kriged differences. In mm².
    pub difference: FittedVariogram,
    /// Of the gauges, for ordinary kriging. In mm².
    pub rain: FittedVariogram,
    pub error_statistics: Option<ErrorStatistics>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Summary {
    /// Cells with a value, dry ones included.
    pub valid_cells: usize,
    pub mean_mm: f64,
    pub max_mm: f64,
}

impl Summary {
    pub fn of(field: &[f32]) -> Option<Self> {
        let (mut valid_cells, mut sum, mut max) = (0, 0.0, 0.0_f32);
        for &value in field.iter().filter(|value| !value.is_nan()) {
            valid_cells += 1;
            sum += f64::from(value);
            max = max.max(value);
        }
        (valid_cells > 0).then(|| Self { valid_cells, mean_mm: sum / valid_cells as f64, max_mm: f64::from(max) })
    }
}
