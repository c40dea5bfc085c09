//! Which variogram a kriging method gets: the user's, the radar's or the gauges'.

use super::kriging::interpolate;
use super::radar_variogram::{fit_to_field, residual_field};
use crate::merge::methods::problem::TransformedProblem;
use crate::merge::methods::{Problem, VariogramSource};
use crate::merge::transform::{BoxCox, Transformed};
use crate::model::{FittedVariogram, ModelSource, Note, NoteCode, Variogram};

/// A variogram, and what to say if it is not the one that was asked for.
pub struct Chosen {
    pub fitted: FittedVariogram,
    pub notes: Vec<Note>,
}

impl From<FittedVariogram> for Chosen {
    fn from(fitted: FittedVariogram) -> Self {
        let mut notes = Vec::new();
        if fitted.source == ModelSource::Initial {
            let text = "too few gauge pairs show spatial structure, so a standard variogram was scaled to this step";
            notes.push(Note::new(NoteCode::InitialVariogram, text));
        }
        Self { fitted, notes }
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
            self.notes.push(Note::new(NoteCode::NuggetRaised, text));
            self.fitted.model = model;
        }
        self
    }
}

/// Of the rain itself. `of_gauges` is a method's own fit, or else the rolling one.
pub fn of_rain(problem: &TransformedProblem<'_>, of_gauges: Option<&FittedVariogram>) -> Chosen {
    let Problem {
        settings,
        grid,
        rolling,
        ..
    } = &problem.in_mm;
    let of_gauges = of_gauges.unwrap_or(&rolling.models.rain);
    choose(problem, of_gauges, &|radar| {
        fit_to_field(settings, grid, radar, radar)
    })
}

pub fn of_residuals(problem: &TransformedProblem<'_>) -> Chosen {
    let of_gauges = &problem.in_mm.rolling.models.residual;
    choose(problem, of_gauges, &|radar| {
        fit_to_residuals(problem, radar)
    })
}

pub fn of_differences(problem: &TransformedProblem<'_>) -> Chosen {
    let of_gauges = &problem.in_mm.rolling.models.difference;
    choose(problem, of_gauges, &|radar| {
        fit_to_residuals(problem, radar)
    })
}

/// How far a gauge tells of the rain around it.
pub fn rain_range_km(problem: &Problem<'_>) -> f64 {
    let untransformed = TransformedProblem {
        in_mm: *problem,
        box_cox: BoxCox::Identity,
        radar: problem.radar.map(Transformed),
    };
    of_rain(&untransformed, None).fitted.model.range_km
}

/// The user's variogram, else the radar's if that is asked for and can be had, else the gauges'.
fn choose(
    problem: &TransformedProblem<'_>,
    of_gauges: &FittedVariogram,
    of_radar: &dyn Fn(&[f32]) -> Option<FittedVariogram>,
) -> Chosen {
    let settings = &problem.in_mm.settings;
    if let Some(fixed) = settings.variogram {
        return FittedVariogram::unfitted(fixed, ModelSource::Fixed).into();
    }
    if settings.variogram_source == VariogramSource::Gauges {
        return of_gauges.clone().into();
    }
    if let Ok(Transformed(radar)) = problem.radar
        && let Some(fitted) = of_radar(radar)
    {
        return fitted.into();
    }
    let mut chosen = Chosen::from(of_gauges.clone());
    let text = "the radar gives no variogram for this step, so the gauges' was used";
    chosen
        .notes
        .push(Note::new(NoteCode::FallbackVariogram, text));
    chosen
}

fn fit_to_residuals(problem: &TransformedProblem<'_>, radar: &[f32]) -> Option<FittedVariogram> {
    let in_mm = &problem.in_mm;
    let values: Vec<_> = (0..in_mm.observations.len())
        .map(|index| (index, problem.value(index).0))
        .collect();
    let kriged = interpolate(in_mm, of_rain(problem, None).fitted.model, &values).ok()?;
    fit_to_field(
        &in_mm.settings,
        in_mm.grid,
        radar,
        &residual_field(&kriged, radar),
    )
}
