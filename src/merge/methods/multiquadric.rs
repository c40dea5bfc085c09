//! The radar times a surface through the gauges' factors (kalman-calibration §1).
//!
//! It is Hardy's multiquadric in its cone form. That equals kriging with a linear variogram, which an
//! exponential one of enormous range is.

use super::common::factors::{gauge_factors, with_factors};
use super::common::kriging::interpolate;
use super::common::scaling::{limit_factor, scaled};
use super::{Declined, Estimate, Method, Problem, Uses};
use crate::geostat::distance;
use crate::model::{Shape, Variogram};

pub struct Multiquadric;

impl Method for Multiquadric {
    fn name(&self) -> &'static str {
        "multiquadric"
    }

    fn estimate(&self, problem: &Problem<'_>) -> Result<Estimate, Declined> {
        let (radar, factors) = gauge_factors(problem)?;
        let grid = problem.grid;
        let diagonal_km = distance(grid.point_of_cell(0), grid.point_of_cell(grid.cells() - 1));
        let linear = Variogram {
            shape: Shape::Exponential,
            nugget: 0.0,
            sill: 1.0,
            range_km: 1e4 * diagonal_km,
        };
        let surface = interpolate(problem, linear, &Vec::from_iter(factors.clone()))?;
        let in_cell = |cell: usize| limit_factor(problem, f64::from(surface[cell]));
        let estimate = scaled(problem, radar, Uses::WithRadar, &in_cell, &|_| None);
        Ok(with_factors(problem, estimate, &factors))
    }
}
