//! Ordinary kriging of the gauges alone (quics-2017 §4.2).

use super::bias::Bias;
use super::common::kriging::krige_gauges;
use super::radar::RadarAlone;
use super::{Declined, Estimate, Method, MethodRef, Problem};

pub struct OrdinaryKriging;

impl Method for OrdinaryKriging {
    fn name(&self) -> &'static str {
        "ok"
    }

    fn estimate(&self, problem: &Problem<'_>) -> Result<Estimate, Declined> {
        krige_gauges(problem, &|_| true)
    }

    fn fallbacks(&self) -> &'static [MethodRef] {
        &[&Bias, &RadarAlone]
    }

    fn can_run_by_region(&self) -> bool {
        true
    }

    fn uses_radar(&self) -> bool {
        false
    }
}
