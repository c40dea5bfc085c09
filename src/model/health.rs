//! What a gauge's past says of it. These types are stored and served as JSON.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Flag, Period, Span};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct GaugeHealth {
    /// The chance that it is neither dead, blocked nor on a wrong clock, by the steps up to this one.
    pub sound: f32,
    /// What it usually catches, over what the radar and its neighbours give.
    pub lasting_ratio: f32,
}

/// A step has shown that a gauge was already faulty in earlier ones.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Verdict {
    pub station: String,
    pub spoilt: Period,
    pub flag: Flag,
}

impl Verdict {
    /// How far back from a step's end its verdicts go.
    pub fn reach(step: Span) -> Span {
        Span::DAY.max(step.times(3))
    }
}
