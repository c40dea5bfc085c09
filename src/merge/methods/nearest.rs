//! The radar times the factor of the nearest gauge.

use super::common::factors::{gauge_factors, spread, tree_of};
use super::{Declined, Estimate, Method, Problem};
use crate::model::Point;

pub struct Nearest;

impl Method for Nearest {
    fn name(&self) -> &'static str {
        "nearest"
    }

    fn estimate(&self, problem: &Problem<'_>) -> Result<Estimate, Declined> {
        let (radar, factors) = gauge_factors(problem)?;
        let tree = tree_of(problem, &factors);
        let at = |point: Point, without: Option<usize>| {
            let nearest = tree
                .nearest_neighbor_iter(&point)
                .find(|gauge| Some(gauge.data) != without)?;
            Some(factors[&nearest.data])
        };
        Ok(spread(problem, radar, &factors, &at))
    }
}
