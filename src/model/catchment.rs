//! Catchments, and the rain over them. What is serialised here is stored and served.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Exceedance, Projection, ReturnPeriod};

#[derive(Clone, Debug)]
pub struct Catchment {
    pub name: String,
    pub projection: Projection,
    /// They do not cross, and each outer one is followed by its holes.
    pub rings: Vec<Ring>,
}

#[derive(Clone, Debug)]
pub struct Ring {
    /// As x and y, in either direction.
    pub points: Vec<[f64; 2]>,
    pub is_hole: bool,
}

/// One step's rain over one catchment.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct CatchmentRain {
    pub name: String,
    /// The share of the catchment's area that had data.
    pub coverage: f32,
    /// The estimate's mean over that share; null where there is none.
    pub mean_mm: Option<f32>,
    /// The same for each member; empty where there is no data.
    pub members_mm: Vec<f32>,
    /// The share of its area that lacked a usual radar; null for none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub radar_lost: Option<f32>,
    /// Only in a product's `catchments`, and in the report of `merge`.
    #[serde(skip_deserializing, skip_serializing_if = "Vec::is_empty")]
    pub thresholds: Vec<Exceedance>,
    /// In the same places, for each duration in the table of return periods. The rarest comes first.
    #[serde(skip_deserializing, skip_serializing_if = "Vec::is_empty")]
    pub return_periods: Vec<ReturnPeriod>,
}
