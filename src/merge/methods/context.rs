//! What every method is given and gives back.

use crate::geostat::{Drift, Kriging, KrigingError, Lattice, Observation, Surface};
use crate::merge::gauges::Site;
use crate::merge::rolling::Pools;
use crate::merge::{Settings, note};
use crate::model::{FittedVariogram, Grid, ModelSource, Note, NoteCode, RollingModels};

pub struct Context<'a> {
    pub settings: &'a Settings,
    pub grid: &'a Grid,
    /// The step's depths, or why there are none.
    pub radar: Result<&'a [f32], &'a str>,
    pub sites: &'a [Site],
    pub pools: &'a Pools,
    pub models: &'a RollingModels,
}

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
    All,
}

pub struct Estimate {
    pub surface: Surface,
    pub uses: Uses,
    pub variogram: Option<FittedVariogram>,
    pub notes: Vec<Note>,
}

impl Estimate {
    pub fn plain(surface: Surface, uses: Uses) -> Self {
        Self { surface, uses, variogram: None, notes: Vec::new() }
    }
}

/// A site and the radar's depth in its cell.
pub type Pair<'a> = (&'a Site, f64);

impl Site {
    pub fn observe(&self, value: f64, drift: Drift) -> Observation {
        Observation { at: self.at, value, drift, error_variance: 0.0 }
    }
}

impl<'a> Context<'a> {
    /// The radar, and the sites that have a radar value: at least one.
    pub fn radar_and_pairs(&self) -> Result<(&'a [f32], Vec<Pair<'a>>), Declined> {
        let radar = self.radar?;
        let pairs: Vec<Pair<'a>> = self.some_sites()?.iter().filter_map(|site| Some((site, site.radar_mm?))).collect();
        if pairs.is_empty() {
            return Err("no gauge stands in a cell that has radar".into());
        }
        Ok((radar, pairs))
    }

    pub fn some_sites(&self) -> Result<&'a [Site], Declined> {
        if self.sites.is_empty() { Err("no usable gauge covers the step".into()) } else { Ok(self.sites) }
    }

    /// The user's variogram if there is one, else the rolling one.
    pub fn variogram(&self, rolling: &FittedVariogram) -> FittedVariogram {
        match self.settings.variogram {
            Some(fixed) => FittedVariogram::unfitted(fixed, ModelSource::Fixed),
            None => rolling.clone(),
        }
    }

    /// Predicts every cell that has a drift, and records the model that did it.
    pub fn predict(
        &self,
        kriging: &Kriging,
        mut variogram: FittedVariogram,
        uses: Uses,
        drift: &(dyn Fn(usize) -> Option<Drift> + Sync),
    ) -> Estimate {
        let mut notes = Vec::new();
        if variogram.source == ModelSource::Initial {
            let text = "too few gauge pairs show spatial structure, so a standard variogram was scaled to this step";
            notes.push(note(NoteCode::InitialVariogram, text));
        }
        if kriging.model().nugget > variogram.model.nugget {
            let text = format!(
                "the nugget was raised to {:.3e}: without it the field would swing wildly between gauges",
                kriging.model().nugget
            );
            notes.push(note(NoteCode::NuggetRaised, text));
            variogram.model.nugget = kriging.model().nugget;
        }
        let grid = self.grid;
        let lattice =
            Lattice { width: grid.width(), height: grid.height(), position: &|row, column| grid.point_at(row, column) };
        Estimate { surface: kriging.predict_grid(&lattice, drift), uses, variogram: Some(variogram), notes }
    }
}

pub fn largest(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().fold(0.0, f64::max)
}

/// A field of zeros, when radar and gauges agree that nothing fell.
pub fn all_dry(radar: &[f32], pairs: &[Pair<'_>]) -> Option<Estimate> {
    let dry = pairs.iter().all(|(site, _)| site.depth_mm == 0.0) && !radar.iter().any(|&mm| mm > 0.0);
    dry.then(|| Estimate {
        notes: vec![note(NoteCode::AllDry, "radar and gauges are all dry")],
        ..Estimate::plain(Surface { mean: radar.to_vec(), sd: radar.to_vec() }, Uses::WithRadar)
    })
}
