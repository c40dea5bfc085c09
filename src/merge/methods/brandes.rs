//! The radar times the gauges' factors, spread with Brandes's weights.

use super::common::factors::{by_brandes, gauge_factors};
use super::{Declined, Estimate, Method, Problem};

pub struct Brandes;

impl Method for Brandes {
    fn name(&self) -> &'static str {
        "brandes"
    }

    fn estimate(&self, problem: &Problem<'_>) -> Result<Estimate, Declined> {
        let (radar, factors) = gauge_factors(problem)?;
        Ok(by_brandes(problem, radar, &factors))
    }
}
