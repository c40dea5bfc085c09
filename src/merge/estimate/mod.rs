//! Gets a field out of a method: by regions where the network is large, by another method where it declines, and
//! from their edges and gauges in the radar's holes.

mod estimator;
mod fallbacks;
mod gap_fill;
mod holes;
mod regional;

pub use estimator::{Estimator, RegionalVariograms};

use super::methods::{Declined, Estimate, Problem};
use super::prepare::{MeanFieldBias, Unbiased};
use super::regions::MAX_SITES_AT_ONCE;

pub struct Estimation {
    /// The estimator, and then its fallbacks.
    pub chain: Vec<Estimator>,
    pub fills_holes: bool,
}

pub struct Outcome {
    /// What made the field, and why that is not the first of the chain.
    pub estimator: Estimator,
    pub reason: Option<String>,
    pub estimate: Estimate,
    /// The observations that gave values to cells without radar.
    pub gap_fillers: Vec<usize>,
}

impl Estimation {
    pub fn run(
        &self,
        problem: &Problem<'_>,
        bias: Option<MeanFieldBias>,
    ) -> Result<Outcome, Declined> {
        let run = |estimator: Estimator| match bias {
            Some(bias) if estimator.needs_unbiased_radar => without_bias(problem, bias, estimator),
            _ => whole_or_by_region(problem, estimator),
        };
        let fallbacks::Chosen {
            estimator,
            mut estimate,
            reason,
        } = fallbacks::step_down(problem, &self.chain, &run)?;
        let mut gap_fillers = Vec::new();
        if self.fills_holes {
            gap_fillers = gap_fill::fill_radar_gaps(problem, &mut estimate);
        }
        if estimate.surface.mean.iter().all(|mm| mm.is_nan()) {
            return Err("no cell has a value".into());
        }
        Ok(Outcome {
            estimator,
            reason,
            estimate,
            gap_fillers,
        })
    }
}

fn without_bias(
    problem: &Problem<'_>,
    bias: MeanFieldBias,
    estimator: Estimator,
) -> Result<Estimate, Declined> {
    let Unbiased {
        radar_mm,
        observations,
    } = bias.remove_from(problem.radar?, problem.observations);
    let unbiased = Problem {
        radar: Ok(&radar_mm),
        observations: &observations,
        ..*problem
    };
    whole_or_by_region(&unbiased, estimator)
}

fn whole_or_by_region(problem: &Problem<'_>, estimator: Estimator) -> Result<Estimate, Declined> {
    match estimator.regions {
        Some(variograms) if problem.observations.len() > MAX_SITES_AT_ONCE => {
            regional::run(problem, estimator.method, variograms)
        }
        _ => estimator.method.estimate(problem),
    }
}
