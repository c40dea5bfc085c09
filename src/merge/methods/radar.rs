//! The radar as it is.

use super::common::scaling::scaled;
use super::ok::OrdinaryKriging;
use super::{Declined, Estimate, Method, MethodRef, Problem, Uses};

pub struct RadarAlone;

impl Method for RadarAlone {
    fn name(&self) -> &'static str {
        "radar"
    }

    fn estimate(&self, problem: &Problem<'_>) -> Result<Estimate, Declined> {
        Ok(scaled(
            problem,
            problem.radar?,
            Uses::None,
            &|_| 1.0,
            &|_| Some(1.0),
        ))
    }

    fn fallbacks(&self) -> &'static [MethodRef] {
        &[&OrdinaryKriging]
    }

    fn uses_gauges(&self) -> bool {
        false
    }
}
