//! What a user can choose about a merge.

use std::sync::Arc;

use serde::Deserialize;

use super::stages::LONGEST_SLOW_READING;
use super::{Catchments, Covariate, GaugeModel};
use crate::model::{Generator, Method, Shape, Span, Stage, Variogram};

#[derive(Clone, Debug, Default)]
pub struct Settings {
    pub method: Method,
    /// Run the method as published, and repair nothing that it can work without.
    pub textbook: bool,
    /// Replaces every variogram of rain that kriging would fit.
    pub variogram: Option<Variogram>,
    pub variogram_source: VariogramSource,
    /// `None` leaves the choice to the method.
    pub variogram_model: Option<ModelChoice>,
    /// Fit a direction to the radar's FFT variogram.
    pub anisotropy: bool,
    /// The first that matches a station applies.
    pub gauge_models: Vec<GaugeModel>,
    /// Of the standard deviation, in `ked-nsv`.
    pub covariates: Vec<Covariate>,
    pub bias_estimator: BiasEstimator,
    /// Those that are on.
    pub stages: Vec<Stage>,
    pub ensemble: EnsembleSettings,
    pub catchments: Arc<Catchments>,
}

impl Settings {
    /// A wet reading over a longer period is not used.
    pub fn longest_reading(&self, step: Span) -> Span {
        if self.stages.contains(&Stage::CarryOver) {
            step.max(LONGEST_SLOW_READING)
        } else {
            step
        }
    }

    /// With a fixed variogram, or as published, `auto` is KED.
    pub(super) fn first_method(&self) -> Method {
        if self.method == Method::Auto && (self.textbook || self.variogram.is_some()) {
            Method::Ked
        } else {
            self.method
        }
    }

    /// Whether the named kriging methods, and their rolling variograms, work on square roots. A fixed
    /// variogram is of depths, and `auto` has a transform of its own.
    pub(super) fn kriges_roots(&self) -> bool {
        self.stages.contains(&Stage::Transform)
            && self.method != Method::Auto
            && self.variogram.is_none()
    }
}

#[derive(Clone, Debug, Default)]
pub struct EnsembleSettings {
    pub members: usize,
    pub generator: Generator,
    pub seed: u64,
    /// Part of the seed, so that domains do not share their noise.
    pub domain: String,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum VariogramSource {
    #[default]
    Gauges,
    RadarSubset,
    RadarFft,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ModelChoice {
    #[default]
    Exponential,
    Gaussian,
    Spherical,
    /// Whichever fits best.
    Best,
}

impl ModelChoice {
    pub fn shapes(self) -> &'static [Shape] {
        match self {
            Self::Exponential => &[Shape::Exponential],
            Self::Gaussian => &[Shape::Gaussian],
            Self::Spherical => &[Shape::Spherical],
            Self::Best => &Shape::ALL,
        }
    }
}

/// How the Kalman filter's parameters are found.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum BiasEstimator {
    #[default]
    Likelihood,
    Moments,
}
