//! The radar times the mean of the gauges' ratios to it (kalman-calibration §1).

use super::common::factors::gauge_factors;
use super::common::scaling::uniform;
use super::problem::Pair;
use super::{Declined, Estimate, Method, Problem};

pub struct BiasMean;

impl Method for BiasMean {
    fn name(&self) -> &'static str {
        "bias-mean"
    }

    fn estimate(&self, problem: &Problem<'_>) -> Result<Estimate, Declined> {
        let (radar, factors) = gauge_factors(problem)?;
        let count = factors.len() as f64;
        let sum: f64 = factors.values().sum();
        let without = |pair: Pair<'_>| match factors.get(&pair.index) {
            Some(own) => (sum - own) / (count - 1.0),
            None => sum / count,
        };
        Ok(uniform(problem, radar, sum / count, &without))
    }
}
