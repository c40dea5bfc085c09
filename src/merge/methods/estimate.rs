//! What a method gives back.

use std::collections::BTreeMap;

use super::MethodMemory;
use crate::geostat::{KrigingError, Surface};
use crate::merge::observe::NoData;
use crate::model::{
    Anisotropy, Distribution, FittedVariogram, Flag, Layer, Learnt, Note, Variogram, Withheld,
};

/// Why a method cannot give a sound field for this step.
#[derive(Debug)]
pub struct Declined(pub String);

impl From<&str> for Declined {
    fn from(reason: &str) -> Self {
        Self(reason.to_owned())
    }
}

impl From<&NoData> for Declined {
    fn from(why: &NoData) -> Self {
        Self(why.0.clone())
    }
}

impl From<KrigingError> for Declined {
    fn from(error: KrigingError) -> Self {
        Self(error.to_string())
    }
}

/// Which of the step's gauges shaped a field.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Uses {
    None,
    WithRadar,
    OnGrid,
    All,
}

/// How the errors of a field hang together: as what kriging from the anchors leaves of a random field.
#[derive(Clone, Debug)]
pub struct ErrorStructure {
    pub model: Variogram,
    pub anisotropy: Option<Anisotropy>,
    /// The indices of observations, with their error variances in the model's unit.
    pub anchors: Vec<(usize, f64)>,
    pub has_unknown_mean: bool,
    /// The range that members give the nugget. Without one it is white.
    pub grain_km: Option<f64>,
}

impl ErrorStructure {
    pub fn free(model: Variogram) -> Self {
        Self {
            model,
            anisotropy: None,
            anchors: Vec::new(),
            has_unknown_mean: false,
            grain_km: None,
        }
    }
}

/// What came of the observations. The maps go by their indices.
pub struct GaugeResults {
    pub uses: Uses,
    /// Its own factor on the radar.
    pub factors: BTreeMap<usize, f64>,
    /// Its estimate from the others.
    pub withheld: BTreeMap<usize, Withheld>,
    pub flags: BTreeMap<usize, Flag>,
}

impl GaugeResults {
    pub fn of(uses: Uses) -> Self {
        Self {
            uses,
            factors: BTreeMap::new(),
            withheld: BTreeMap::new(),
            flags: BTreeMap::new(),
        }
    }
}

/// What the product tells of how the field was made.
#[derive(Default)]
pub struct Account {
    pub variogram: Option<FittedVariogram>,
    pub learnt: Option<Learnt>,
    pub layer: Option<(Layer, Vec<f32>)>,
    pub notes: Vec<Note>,
}

pub struct Estimate {
    pub surface: Surface,
    pub distribution: Distribution,
    /// `None` for a method that only scales the radar.
    pub errors: Option<ErrorStructure>,
    pub gauges: GaugeResults,
    pub account: Account,
    /// What the next step is to get in place of this method's part.
    pub memory: MethodMemory,
}

impl Estimate {
    pub fn new(surface: Surface, uses: Uses) -> Self {
        Self {
            surface,
            distribution: Distribution::Normal,
            errors: None,
            gauges: GaugeResults::of(uses),
            account: Account::default(),
            memory: MethodMemory::default(),
        }
    }
}
