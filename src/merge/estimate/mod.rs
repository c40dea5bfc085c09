//! Gets a field out of a method: by regions where the network is large, by another method where it declines,
//! and from the gauges alone in the radar's holes.

mod gap_fill;
mod ladder;
mod regional;

use super::methods::{Declined, Estimate, MethodRef, Problem};
use super::regions::MAX_SITES_AT_ONCE;
use crate::model::Summary;

pub struct Outcome {
    /// The method that made the field, and why that is not the requested one.
    pub method: MethodRef,
    pub reason: Option<String>,
    pub estimate: Estimate,
    /// The observations that gave values to cells without radar.
    pub gap_fillers: Vec<usize>,
    pub summary: Summary,
}

pub fn estimate(problem: &Problem<'_>) -> Result<Outcome, Declined> {
    // As published, kriging takes all gauges at once.
    let is_large = problem.observations.len() > MAX_SITES_AT_ONCE && !problem.settings.textbook;
    let run = |method: MethodRef| {
        if is_large && method.can_run_by_region() {
            regional::run(problem, method)
        } else {
            method.estimate(problem)
        }
    };
    let ladder::Rung {
        method,
        mut estimate,
        reason,
    } = ladder::step_down(problem, &run)?;
    let gap_fillers = gap_fill::fill_radar_gaps(problem, &mut estimate);
    let summary = Summary::of(&estimate.surface.mean).ok_or("no cell has a value")?;
    Ok(Outcome {
        method,
        reason,
        estimate,
        gap_fillers,
        summary,
    })
}
