//! A Kalman-filtered bias factor for each gauge (kalman-calibration §2), spread with Brandes's weights.

use super::common::bias_filter::{BiasFilter, State};
use super::common::factors::{Factors, by_brandes};
use super::common::scaling::limit_factor;
use super::{Declined, Estimate, Method, Problem};

pub struct KalmanLocal;

impl Method for KalmanLocal {
    fn name(&self) -> &'static str {
        "kalman-local"
    }

    fn estimate(&self, problem: &Problem<'_>) -> Result<Estimate, Declined> {
        let (radar, pairs) = problem.radar_and_pairs()?;
        let filter = BiasFilter::fit(problem, false)?;
        let states: Vec<State> = pairs
            .iter()
            .map(|pair| filter.state_of(&pair.gauge.name))
            .collect();
        let mut factors = Factors::new();
        for (pair, state) in pairs.iter().zip(&states) {
            factors.insert(pair.index, limit_factor(problem, state.factor));
        }
        let mean =
            |pick: fn(&State) -> f64| states.iter().map(pick).sum::<f64>() / states.len() as f64;
        let overall = State {
            factor: mean(|state| state.factor),
            variance: mean(|state| state.variance),
        };
        filter.finish(by_brandes(problem, radar, &factors), overall)
    }
}
