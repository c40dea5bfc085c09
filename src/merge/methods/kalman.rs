//! The radar times one bias factor, which a Kalman filter tracks (kalman-calibration §2).

use super::common::bias_filter::BiasFilter;
use super::common::scaling::uniform;
use super::problem::Pair;
use super::{Declined, Estimate, Method, Problem};
use crate::merge::rain::is_wet;

pub struct Kalman;

impl Method for Kalman {
    fn name(&self) -> &'static str {
        "kalman"
    }

    fn estimate(&self, problem: &Problem<'_>) -> Result<Estimate, Declined> {
        let radar = problem.radar?;
        let filter = BiasFilter::fit(problem, true)?;
        let state = filter.shared_state();
        // Taking one gauge out of the update is subtracting its share of the information.
        let without = |pair: Pair<'_>| {
            let weight = if is_wet(pair.radar_mm) {
                pair.radar_mm / filter.model.gauge_variance
            } else {
                0.0
            };
            let information = 1.0 / state.variance - weight * pair.radar_mm;
            (state.factor / state.variance - weight * pair.gauge.depth_mm) / information
        };
        let estimate = uniform(problem, radar, state.factor, &without);
        filter.finish(estimate, state)
    }
}
