//! The radar plus the kriged differences between gauges and radar: KED with a slope of one.

use super::common::differences::krige_differences;
use super::common::variograms;
use super::{Declined, Estimate, Method, Problem};

pub struct Differences;

impl Method for Differences {
    fn name(&self) -> &'static str {
        "differences"
    }

    fn estimate(&self, problem: &Problem<'_>) -> Result<Estimate, Declined> {
        problem.solve_transformed(&|problem| krige_differences(problem, variograms::of_differences))
    }

    fn can_run_by_region(&self) -> bool {
        true
    }
}
