//! What a user can choose about a merge.

use std::sync::Arc;

use super::catchments::Catchments;
use super::ensemble::EnsembleSettings;
use super::methods::{
    BiasEstimator, Covariate, MethodRef, MethodSettings, ModelChoice, VariogramSource,
};
use super::observe::GaugeModel;
use super::prepare::LONGEST_SLOW_READING;
use crate::model::{Span, Stage, Variogram};

#[derive(Clone, Debug, Default)]
pub struct Settings {
    pub method: MethodRef,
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

    pub(super) fn for_methods(&self) -> MethodSettings<'_> {
        MethodSettings {
            requested: self.method,
            textbook: self.textbook,
            stages: &self.stages,
            variogram: self.variogram,
            variogram_source: self.variogram_source,
            variogram_model: self.variogram_model,
            anisotropy: self.anisotropy,
            covariates: &self.covariates,
            bias_estimator: self.bias_estimator,
        }
    }
}
