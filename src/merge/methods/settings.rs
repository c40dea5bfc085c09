//! The choices that reach a method.

use serde::Deserialize;

use super::{Covariate, MethodRef};
use crate::merge::transform::BoxCox;
use crate::model::{Shape, Stage, Variogram};

/// The user's settings of the same names.
#[derive(Clone, Copy)]
pub struct MethodSettings<'a> {
    /// The method that was asked for, which another may be standing in for.
    pub requested: MethodRef,
    pub textbook: bool,
    pub stages: &'a [Stage],
    pub variogram: Option<Variogram>,
    pub variogram_source: VariogramSource,
    pub variogram_model: Option<ModelChoice>,
    pub anisotropy: bool,
    pub covariates: &'a [Covariate],
    pub bias_estimator: BiasEstimator,
}

impl MethodSettings<'_> {
    pub fn is_on(&self, stage: Stage) -> bool {
        self.stages.contains(&stage)
    }

    /// The scale of the named kriging methods and of their rolling variograms. A fixed variogram is of depths.
    pub fn box_cox(&self) -> BoxCox {
        if self.is_on(Stage::Transform)
            && !self.requested.has_own_transform()
            && self.variogram.is_none()
        {
            BoxCox::SquareRoot
        } else {
            BoxCox::Identity
        }
    }

    pub fn shapes(&self) -> &'static [Shape] {
        self.variogram_model.unwrap_or_default().shapes()
    }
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
