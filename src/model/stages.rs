//! The stages that `auto` is made of, and what the radar's did in one step.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Stage {
    /// Doubts and rejects gauges.
    Quality,
    /// Removes isolated radar spikes.
    Clutter,
    /// Follows the rain's motion between scans, and across missing ones.
    Advection,
    /// Shifts and smooths the radar to fit the gauges.
    Alignment,
    /// Kriges square roots.
    Transform,
    /// Weighs several covariances by their skill.
    Weighing,
    /// Uses what earlier steps and slower gauges have shown.
    CarryOver,
    /// Lets the radar follow the covariate rasters, as far as the gauges show that the rain does.
    Terrain,
    /// Scales short steps to their hour, and revises the steps that a gauge spoilt before it was found faulty.
    Hindsight,
}

impl Stage {
    pub const ALL: [Self; 9] = [
        Self::Quality,
        Self::Clutter,
        Self::Advection,
        Self::Alignment,
        Self::Transform,
        Self::Weighing,
        Self::CarryOver,
        Self::Terrain,
        Self::Hindsight,
    ];
}

/// Directions are along the grid's x and y.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Preparation {
    pub stages: Vec<Stage>,
    /// The mean over the grid; null where it could not be found.
    pub motion_km_h: Option<[f64; 2]>,
    pub shift_km: Option<[f64; 2]>,
    pub smoothing_km: Option<f64>,
    /// The share of the texture in the radar's long sums that was taken out as error.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lasting_share: Option<f64>,
    /// Where the radar is plainly too low or too high everywhere, the factor that the stages and `auto` start from.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub gross_bias: Option<f64>,
    /// By raster: the factor on the radar where it is one of its standard deviations higher. 1 is no effect.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub terrain: BTreeMap<String, f64>,
}
