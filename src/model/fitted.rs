//! What is fitted or learnt for a step. Stored and served as JSON, like the product itself.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Anisotropy, Variogram};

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
    /// From a sample of the radar's wet cells.
    RadarSubset,
    /// From every radar cell, by FFT.
    RadarFft,
    /// From the gauges' covariance in time.
    TimeCovariance,
    /// By restricted maximum likelihood on this step's gauges.
    Likelihood,
    /// A standard shape, scaled to the leave-one-out errors.
    LeaveOneOut,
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
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub anisotropy: Option<Anisotropy>,
    pub source: ModelSource,
    pub window_hours: Option<u32>,
    pub pairs: u64,
    /// What the model was fitted to.
    pub lags: Vec<Lag>,
}

impl FittedVariogram {
    pub fn unfitted(model: Variogram, source: ModelSource) -> Self {
        Self {
            model,
            anisotropy: None,
            source,
            window_hours: None,
            pairs: 0,
            lags: Vec::new(),
        }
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

/// The AR(1) model of the radar's bias factor.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct BiasModel {
    pub mean: f64,
    /// From one step to the next.
    pub correlation: f64,
    /// Of what each step adds to the factor: τ².
    pub step_variance: f64,
    /// Of a gauge about factor times radar, in mm²: σ².
    pub gauge_variance: f64,
}

/// The parameters that a method found.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub enum Learnt {
    /// The weight of each candidate covariance.
    Auto { weights: BTreeMap<String, f64> },
    /// One factor on the radar.
    Factor { factor: f64 },
    /// The line from radar to rain.
    Drift { intercept: f64, slope: f64 },
    /// The same, and the standard deviation in mm as a constant plus coefficients on covariates that run from 0 to 1.
    VaryingDrift {
        intercept: f64,
        slope: f64,
        sd_terms: BTreeMap<String, f64>,
    },
    /// The line from rain to radar, and the radar's error about it in mm² of rain.
    Cokriging {
        intercept: f64,
        slope: f64,
        radar_error: Variogram,
    },
    Todini {
        /// The steps with rain that it has learnt from.
        steps: u64,
        /// Radar less gauges, over the field.
        mean_bias_mm: f64,
        /// How far a cell's own bias is trusted over the field's, from 0 to 1.
        cell_bias_weight: f64,
        radar_error: Variogram,
    },
    Kalman {
        model: BiasModel,
        /// Whether the model is estimated from the record, or still the starting one.
        estimated: bool,
        /// The field's factor, or the mean of the gauges' own.
        factor: f64,
        factor_sd: f64,
    },
}
