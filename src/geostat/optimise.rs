//! Minimises a function of a few parameters without derivatives.

use argmin::core::{CostFunction, Error, Executor};
use argmin::solver::neldermead::NelderMead;

struct Cost<'a>(&'a dyn Fn(&[f64]) -> f64);

impl CostFunction for Cost<'_> {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, parameters: &Vec<f64>) -> Result<f64, Error> {
        // Where the cost is undefined the simplex must turn back.
        Ok(Some(self.0(parameters))
            .filter(|cost| cost.is_finite())
            .unwrap_or(1e100))
    }
}

/// Nelder and Mead's simplex from `start`, with first steps of `step`, until the costs at its
/// corners agree within `tolerance`.
pub fn minimise(
    cost: &dyn Fn(&[f64]) -> f64,
    start: &[f64],
    step: f64,
    tolerance: f64,
) -> Vec<f64> {
    let corner = |k: usize| {
        start
            .iter()
            .enumerate()
            .map(|(i, value)| if i == k { value + step } else { *value })
            .collect()
    };
    let search = || {
        let solver = NelderMead::new((0..=start.len()).map(corner).collect())
            .with_sd_tolerance(tolerance)?;
        Executor::new(Cost(cost), solver)
            .configure(|state| state.max_iters(100 * start.len() as u64))
            .run()
    };
    search()
        .ok()
        .and_then(|found| found.state.best_param)
        .unwrap_or_else(|| start.to_vec())
}
