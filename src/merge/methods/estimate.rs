//! What a method gives back.

use std::collections::BTreeMap;

use crate::geostat::{KrigingError, Surface};
use crate::merge::Memory;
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

/// Writes what a method has learnt into the next step's memory.
pub type Remember = Box<dyn FnOnce(&mut Memory) + Send + Sync>;

/// How the errors of a field hang together: as what kriging from the anchors leaves of a random field.
#[derive(Clone, Debug)]
pub struct ErrorStructure {
    pub model: Variogram,
    pub anisotropy: Option<Anisotropy>,
    /// Sites, with their error variances in the model's unit.
    pub anchors: Vec<(usize, f64)>,
    /// One where the mean is unknown, else zero.
    pub terms: usize,
}

impl ErrorStructure {
    pub fn free(model: Variogram) -> Self {
        Self {
            model,
            anisotropy: None,
            anchors: Vec::new(),
            terms: 0,
        }
    }
}

pub struct Estimate {
    pub surface: Surface,
    pub distribution: Distribution,
    /// `None` for a method that only scales the radar.
    pub errors: Option<ErrorStructure>,
    pub uses: Uses,
    pub variogram: Option<FittedVariogram>,
    pub notes: Vec<Note>,
    pub learnt: Option<Learnt>,
    pub layer: Option<(Layer, Vec<f32>)>,
    /// By site: its own factor on the radar, its estimate from the other sites, and any doubt about it.
    pub factors: BTreeMap<usize, f64>,
    pub withheld: BTreeMap<usize, Withheld>,
    pub flags: BTreeMap<usize, Flag>,
    pub remember: Option<Remember>,
}

impl Estimate {
    pub fn plain(surface: Surface, uses: Uses) -> Self {
        let (factors, withheld, flags) = Default::default();
        Self {
            surface,
            distribution: Distribution::Normal,
            errors: None,
            uses,
            variogram: None,
            notes: Vec::new(),
            learnt: None,
            layer: None,
            factors,
            withheld,
            flags,
            remember: None,
        }
    }
}
