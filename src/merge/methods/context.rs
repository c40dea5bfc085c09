//! What every method is given, and the steps that the kriging methods share.

use faer::Mat;

use super::{Declined, ErrorStructure, Estimate, Uses};
use crate::geostat::{Drift, DriftAt, Kriging, Lattice, Observation, Stretch, Surface};
use crate::merge::gauges::Site;
use crate::merge::radar_variogram::{fit_to_field, residual_field};
use crate::merge::rolling::Pools;
use crate::merge::{Memory, Settings, VariogramSource, note};
use crate::model::{
    FittedVariogram, Grid, ModelSource, Note, NoteCode, Period, RollingModels, Variogram, Withheld,
};

#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub settings: &'a Settings,
    pub grid: &'a Grid,
    pub period: Period,
    /// The step's depths, or why there are none.
    pub radar: Result<&'a [f32], &'a str>,
    pub sites: &'a [Site],
    pub pools: &'a Pools,
    pub models: &'a RollingModels,
    pub memory: &'a Memory,
    /// Whether this is one region of a larger network.
    pub is_region: bool,
    /// The share of the gauges in which quality control found rain that did not fall.
    pub false_rain_share: f64,
}

/// A site and the radar's depth in its cell.
pub type Pair<'a> = (&'a Site, f64);

impl Site {
    /// The site's index, and what kriging is to know of it.
    pub fn observe(&self, value: f64, drift: Drift) -> (usize, Observation) {
        (
            self.index,
            Observation {
                at: self.at,
                value,
                drift,
                error_variance: self.error_variance,
            },
        )
    }
}

/// A variogram, and what to say if it is not the one that was asked for.
pub struct Chosen {
    pub fitted: FittedVariogram,
    pub notes: Vec<Note>,
}

impl From<FittedVariogram> for Chosen {
    fn from(fitted: FittedVariogram) -> Self {
        let text = "too few gauge pairs show spatial structure, so a standard variogram was scaled to this step";
        Self {
            notes: (fitted.source == ModelSource::Initial)
                .then(|| note(NoteCode::InitialVariogram, text))
                .into_iter()
                .collect(),
            fitted,
        }
    }
}

impl Chosen {
    /// Records the model that kriging used, whose nugget it may have raised.
    pub fn used_as(mut self, model: Variogram) -> Self {
        if model.nugget > self.fitted.model.nugget {
            let text = format!(
                "the nugget was raised to {:.3e}: without it the field would swing wildly between gauges",
                model.nugget
            );
            self.notes.push(note(NoteCode::NuggetRaised, text));
            self.fitted.model = model;
        }
        self
    }
}

/// A solved kriging system on the step's grid.
pub struct Fit<'a> {
    pub kriging: Kriging,
    chosen: Chosen,
    grid: &'a Grid,
    stretch: Stretch,
    errors: ErrorStructure,
}

impl Fit<'_> {
    pub fn predict(self, drift: DriftAt<'_>) -> Estimate {
        let position = |row, column| self.stretch.apply(self.grid.point_at(row, column));
        let lattice = Lattice {
            width: self.grid.width(),
            height: self.grid.height(),
            position: &position,
        };
        let (surface, others) = rayon::join(
            || self.kriging.predict_grid(&lattice, drift),
            || self.kriging.leave_one_out(),
        );
        let known = self
            .errors
            .anchors
            .iter()
            .map(|anchor| anchor.0)
            .zip(others)
            .filter(|(_, (estimate, _))| estimate.is_finite());
        let withheld = known
            .map(|(site, (estimate, variance))| {
                (
                    site,
                    Withheld {
                        estimate: estimate as f32,
                        sd: variance.sqrt() as f32,
                    },
                )
            })
            .collect();
        Estimate {
            variogram: Some(self.chosen.fitted),
            errors: Some(self.errors),
            notes: self.chosen.notes,
            withheld,
            ..Estimate::plain(surface, Uses::WithRadar)
        }
    }
}

impl<'a> Context<'a> {
    /// The radar, and the sites that have a radar value: at least one.
    pub fn radar_and_pairs(&self) -> Result<(&'a [f32], Vec<Pair<'a>>), Declined> {
        let radar = self.radar?;
        let pairs: Vec<Pair<'a>> = self
            .some_sites()?
            .iter()
            .filter_map(|site| Some((site, site.radar_mm?)))
            .collect();
        if pairs.is_empty() {
            return Err("no gauge stands in a cell that has radar".into());
        }
        Ok((radar, pairs))
    }

    pub fn some_sites(&self) -> Result<&'a [Site], Declined> {
        if self.sites.is_empty() {
            Err("no usable gauge covers the step".into())
        } else {
            Ok(self.sites)
        }
    }

    pub fn rain_variogram(&self) -> Chosen {
        self.choose(&self.models.rain, |radar| {
            fit_to_field(self.settings, self.grid, radar, radar)
        })
    }

    pub fn residual_variogram(&self) -> Chosen {
        self.choose(&self.models.residual, |radar| self.fit_to_residuals(radar))
    }

    pub fn difference_variogram(&self) -> Chosen {
        self.choose(&self.models.difference, |radar| {
            self.fit_to_residuals(radar)
        })
    }

    /// The user's variogram, else the radar's if that is asked for and can be had, else the gauges'.
    pub fn choose(
        &self,
        of_gauges: &FittedVariogram,
        of_radar: impl Fn(&[f32]) -> Option<FittedVariogram>,
    ) -> Chosen {
        match (self.settings.variogram, self.settings.variogram_source) {
            (Some(fixed), _) => FittedVariogram::unfitted(fixed, ModelSource::Fixed).into(),
            (None, VariogramSource::Gauges) => of_gauges.clone().into(),
            (None, _) => self
                .radar
                .ok()
                .and_then(of_radar)
                .map(Chosen::from)
                .unwrap_or_else(|| {
                    let mut chosen = Chosen::from(of_gauges.clone());
                    chosen.notes.push(note(
                        NoteCode::FallbackVariogram,
                        "the radar gives no variogram for this step, so the gauges' was used",
                    ));
                    chosen
                }),
        }
    }

    fn fit_to_residuals(&self, radar: &[f32]) -> Option<FittedVariogram> {
        let depths: Vec<_> = self
            .sites
            .iter()
            .map(|site| (site.index, site.depth_mm))
            .collect();
        let kriged = self
            .interpolate(self.rain_variogram().fitted.model, &depths)
            .ok()?;
        fit_to_field(
            self.settings,
            self.grid,
            radar,
            &residual_field(&kriged, radar),
        )
    }

    pub fn fit(
        &self,
        chosen: Chosen,
        observations: Vec<(usize, Observation)>,
        terms: usize,
    ) -> Result<Fit<'a>, Declined> {
        let stretch = Stretch::on(self.grid, chosen.fitted.anisotropy);
        let anchors = observations
            .iter()
            .map(|(site, observation)| (*site, observation.error_variance))
            .collect();
        let observations: Vec<_> = observations
            .into_iter()
            .map(|(_, o)| Observation {
                at: stretch.apply(o.at),
                ..o
            })
            .collect();
        let kriging = Kriging::fit(chosen.fitted.model, &observations, terms)?;
        let errors = ErrorStructure {
            model: kriging.model(),
            anisotropy: chosen.fitted.anisotropy,
            anchors,
            terms: terms.min(1),
        };
        Ok(Fit {
            chosen: chosen.used_as(kriging.model()),
            kriging,
            grid: self.grid,
            stretch,
            errors,
        })
    }

    /// Ordinary kriging of values at sites to every cell, without a variance.
    pub fn interpolate(
        &self,
        model: Variogram,
        values: &[(usize, f64)],
    ) -> Result<Vec<f32>, Declined> {
        let observe = |&(site, value): &(usize, f64)| Observation {
            at: self.sites[site].at,
            value,
            drift: [1.0, 0.0],
            error_variance: 0.0,
        };
        let kriging = Kriging::fit(model, &values.iter().map(observe).collect::<Vec<_>>(), 1)?;
        let lattice = Lattice {
            width: self.grid.width(),
            height: self.grid.height(),
            position: &|row, column| self.grid.point_at(row, column),
        };
        let mut field = [vec![0.0; self.grid.cells()]];
        kriging.add_estimates(
            &lattice,
            &|_| Some([1.0, 0.0]),
            Mat::from_fn(values.len(), 1, |i, _| values[i].1),
            &mut field,
        );
        Ok(std::mem::take(&mut field[0]))
    }
}

pub fn largest(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().fold(0.0, f64::max)
}

/// A field of zeros, when radar and gauges agree that nothing fell.
pub fn all_dry(radar: &[f32], pairs: &[Pair<'_>]) -> Option<Estimate> {
    let dry =
        pairs.iter().all(|(site, _)| site.depth_mm == 0.0) && !radar.iter().any(|&mm| mm > 0.0);
    dry.then(|| Estimate {
        notes: vec![note(NoteCode::AllDry, "radar and gauges are all dry")],
        ..Estimate::plain(
            Surface {
                mean: radar.to_vec(),
                sd: radar.to_vec(),
            },
            Uses::WithRadar,
        )
    })
}
