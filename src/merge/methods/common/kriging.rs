//! Kriges a step's observations onto its grid.

use faer::Mat;

use super::variograms::{self, Chosen};
use crate::geostat::{CONSTANT, Datum, Kriging, Lattice, Stretch, Targets};
use crate::merge::methods::problem::TransformedProblem;
use crate::merge::methods::{Declined, ErrorStructure, Estimate, Problem, Uses};
use crate::merge::transform::Transformed;
use crate::model::{Grid, Variogram, Withheld};

/// A datum, with the index of the observation that it is made from.
pub type Indexed = (usize, Datum);

pub fn datum(
    problem: &TransformedProblem<'_>,
    index: usize,
    value: Transformed,
    drifts: Vec<f64>,
) -> Indexed {
    let support = problem.in_mm.observations[index].support.in_space();
    (
        index,
        Datum {
            support,
            value: value.0,
            drifts,
            error_variance: problem.error_variance(index),
        },
    )
}

/// A solved kriging system on the step's grid.
pub struct Fit<'a> {
    kriging: Kriging,
    chosen: Chosen,
    grid: &'a Grid,
    stretch: Stretch,
    errors: ErrorStructure,
}

impl<'a> Fit<'a> {
    pub fn new(grid: &'a Grid, chosen: Chosen, data: Vec<Indexed>) -> Result<Self, Declined> {
        let anisotropy = chosen.fitted.anisotropy;
        let stretch = Stretch::on(grid, anisotropy);
        let anchors = data
            .iter()
            .map(|(index, datum)| (*index, datum.error_variance))
            .collect();
        let mut data: Vec<Datum> = data.into_iter().map(|(_, datum)| datum).collect();
        for node in data.iter_mut().flat_map(|datum| &mut datum.support.nodes) {
            *node = stretch.apply(*node);
        }
        let kriging = Kriging::fit(chosen.fitted.model, &data)?;
        let has_unknown_mean = !kriging.coefficients().is_empty();
        let errors = ErrorStructure {
            model: kriging.model(),
            anisotropy,
            anchors,
            has_unknown_mean,
            grain_km: None,
        };
        Ok(Self {
            chosen: chosen.used_as(kriging.model()),
            kriging,
            grid,
            stretch,
            errors,
        })
    }

    /// Of the drift at this place among the data's.
    pub fn coefficient(&self, drift: usize) -> f64 {
        self.kriging.coefficients()[drift]
    }

    pub fn coefficient_sd(&self, drift: usize) -> f64 {
        self.kriging.coefficient_sd(drift)
    }

    pub fn predict(self, targets: Targets<'_>) -> Transformed<Estimate> {
        let position = |row, column| self.stretch.apply(self.grid.point_at(row, column));
        let lattice = Lattice {
            width: self.grid.width(),
            height: self.grid.height(),
            position: &position,
        };
        let (surface, from_others) = rayon::join(
            || self.kriging.predict_grid(&lattice, targets),
            || self.kriging.leave_one_out(),
        );
        let mut estimate = Estimate::new(surface, Uses::WithRadar);
        for (&(index, _), (mean, variance)) in self.errors.anchors.iter().zip(from_others) {
            if mean.is_finite() {
                let withheld = Withheld {
                    estimate: mean as f32,
                    sd: variance.sqrt() as f32,
                };
                estimate.gauges.withheld.insert(index, withheld);
            }
        }
        estimate.errors = Some(self.errors);
        estimate.account.variogram = Some(self.chosen.fitted);
        estimate.account.notes = self.chosen.notes;
        Transformed(estimate)
    }
}

/// Ordinary kriging of the observations alone (quics-2017 §4.2).
pub fn krige_gauges(
    problem: &Problem<'_>,
    is_wanted: &(dyn Fn(usize) -> bool + Sync),
) -> Result<Estimate, Declined> {
    let count = problem.some_observations()?.len();
    let mut estimate = problem.solve_transformed(&|problem| {
        let data = (0..count).map(|index| datum(problem, index, problem.value(index), vec![1.0]));
        let fit = Fit::new(
            problem.in_mm.grid,
            variograms::of_rain(problem, None),
            data.collect(),
        )?;
        Ok(fit.predict(Targets {
            is_wanted,
            drifts: &[CONSTANT],
        }))
    })?;
    estimate.gauges.uses = Uses::All;
    Ok(estimate)
}

/// Ordinary kriging of any values, given by the observations' indices, to every cell. It gives no variance.
pub fn interpolate(
    problem: &Problem<'_>,
    model: Variogram,
    values: &[(usize, f64)],
) -> Result<Vec<f32>, Declined> {
    let exact = |&(index, value): &(usize, f64)| Datum {
        support: problem.observations[index].support.in_space(),
        value,
        drifts: vec![1.0],
        error_variance: 0.0,
    };
    let kriging = Kriging::fit(model, &values.iter().map(exact).collect::<Vec<_>>())?;
    let column = Mat::from_fn(values.len(), 1, |i, _| values[i].1);
    let targets = Targets {
        is_wanted: &|_| true,
        drifts: &[CONSTANT],
    };
    let mut fields = [vec![0.0; problem.grid.cells()]];
    problem.on_lattice(|lattice| kriging.add_estimates(lattice, targets, column, &mut fields));
    let [field] = fields;
    Ok(field)
}
