//! Gets a field out of a method: by regions where the network is large, with the steps before a short one, by another method where it declines,
//! and from their edges and gauges in the radar's holes.

mod gap_fill;
mod holes;
mod ladder;
mod recent;
mod regional;
mod shortfall;

use super::methods::{Declined, Estimate, MethodRef, Problem};
use super::prepare::GrossBias;
use super::regions::MAX_SITES_AT_ONCE;

pub struct Outcome {
    /// The method that made the field, and why that is not the requested one.
    pub method: MethodRef,
    pub reason: Option<String>,
    pub estimate: Estimate,
    /// The observations that gave values to cells without radar.
    pub gap_fillers: Vec<usize>,
}

pub fn estimate(problem: &Problem<'_>, bias: Option<GrossBias>) -> Result<Outcome, Declined> {
    let run = |method: MethodRef| match bias {
        Some(bias) if method.needs_unbiased_radar() => without_bias(problem, bias, method),
        _ => with_sums(problem, method),
    };
    let ladder::Rung {
        method,
        mut estimate,
        reason,
    } = ladder::step_down(problem, &run)?;
    let gap_fillers = gap_fill::fill_radar_gaps(problem, &mut estimate);
    if estimate.surface.mean.iter().all(|mm| mm.is_nan()) {
        return Err("no cell has a value".into());
    }
    Ok(Outcome {
        method,
        reason,
        estimate,
        gap_fillers,
    })
}

fn without_bias(
    problem: &Problem<'_>,
    bias: GrossBias,
    method: MethodRef,
) -> Result<Estimate, Declined> {
    let radar_mm = bias.correct_field(problem.radar?);
    let mut observations = problem.observations.to_vec();
    for gauge in &mut observations {
        gauge.radar_mm = gauge.radar_mm.map(|mm| bias.correct(mm));
        gauge.radar_variance *= bias.factor;
    }
    let unbiased = Problem {
        radar: Ok(&radar_mm),
        observations: &observations,
        ..*problem
    };
    with_sums(&unbiased, method)
}

fn with_sums(problem: &Problem<'_>, method: MethodRef) -> Result<Estimate, Declined> {
    let mut estimate = whole_or_by_region(problem, method)?;
    if recent::applies(problem, method) {
        recent::blend_in(problem, &mut estimate, &|sums| {
            whole_or_by_region(sums, method)
        })?;
    }
    Ok(estimate)
}

fn whole_or_by_region(problem: &Problem<'_>, method: MethodRef) -> Result<Estimate, Declined> {
    // As published, kriging takes all gauges at once.
    let is_large = problem.observations.len() > MAX_SITES_AT_ONCE && !problem.settings.textbook;
    if is_large && method.can_run_by_region() {
        regional::run(problem, method)
    } else {
        method.estimate(problem)
    }
}
