//! Conditional merging: the kriged gauges, plus the radar's departure from its own kriging at the
//! same points. One variogram, the rain's, kriges both, so it is the differences that are kriged.

use super::common::differences::krige_differences;
use super::common::variograms::{self, Chosen};
use super::problem::TransformedProblem;
use super::{Declined, Estimate, Method, Problem};

pub struct Conditional;

impl Method for Conditional {
    fn name(&self) -> &'static str {
        "conditional"
    }

    fn estimate(&self, problem: &Problem<'_>) -> Result<Estimate, Declined> {
        problem.solve_transformed(&|problem| krige_differences(problem, variogram))
    }

    fn can_run_by_region(&self) -> bool {
        true
    }
}

/// The rain's shape sets the weights, but what is in error has the differences' variance.
fn variogram(problem: &TransformedProblem<'_>) -> Chosen {
    let mut chosen = variograms::of_rain(problem, None);
    if problem.in_mm.settings.variogram.is_none() {
        let of_differences = problem.in_mm.rolling.models.difference.model;
        let model = &mut chosen.fitted.model;
        *model = model.scaled(of_differences.variance() / model.variance());
        chosen.fitted.lags.clear();
    }
    chosen
}
