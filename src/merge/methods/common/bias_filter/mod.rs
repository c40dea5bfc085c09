//! An AR(1) bias factor on the radar, tracked by a Kalman filter (kalman-calibration §2).
//!
//! The memory holds each station's recent wet steps. At every step the parameters are estimated from
//! them, and the filter runs over them again, so that its state agrees with those parameters.

mod estimators;
mod filter;

use std::collections::BTreeMap;

pub use self::filter::State;
use self::filter::{Sample, Series};
use super::scaling::check_radar_saw_rain;
use crate::merge::methods::{BiasEstimator, Declined, Estimate, MethodMemory, Problem};
use crate::merge::rain::is_wet;
use crate::model::{BiasModel, Learnt, Note};

struct Constants {
    /// The record is stored with every step, so all stations together keep about this many samples.
    samples_kept: usize,
    max_samples_a_station: usize,
    /// Four parameters need a record of this many steps with rain.
    min_steps: usize,
    /// A radar's bias changes with the weather, over some hours, and by about a third.
    usual_hours: f64,
    usual_spread: f64,
    /// From one step to the next.
    max_correlation: f64,
}

const KALMAN: Constants = Constants {
    samples_kept: 6000,
    max_samples_a_station: 300,
    min_steps: 8,
    usual_hours: 6.0,
    usual_spread: 0.3,
    max_correlation: 0.995,
};

/// Both Kalman methods keep the same record.
const MEMORY_KEY: &str = "kalman";

pub struct BiasFilter {
    /// By name, with this step.
    stations: BTreeMap<String, Series>,
    /// The number of this step, counted from 1970.
    now: i64,
    pub model: BiasModel,
    estimated: bool,
    note: Option<Note>,
}

impl BiasFilter {
    /// With `shared`, all stations see one factor.
    pub fn fit(problem: &Problem<'_>, shared: bool) -> Result<Self, Declined> {
        check_radar_saw_rain(problem)?;
        let step = problem.period.length();
        let now = problem.period.end.timestamp().div_euclid(step.seconds());
        let (mut stations, note) = problem
            .memory
            .recall::<BTreeMap<String, Series>>(MEMORY_KEY);
        for pair in problem.pairs().filter(|pair| is_wet(pair.radar_mm)) {
            let sample = Sample(now, pair.gauge.depth_mm as f32, pair.radar_mm as f32);
            stations
                .entry(pair.gauge.name.clone())
                .or_default()
                .push(sample);
        }
        stations.retain(|name, series| {
            problem.stations.get(name).is_some() || series.last().is_some_and(|last| last.0 == now)
        });
        let share = KALMAN.samples_kept / stations.len().max(1);
        let kept = share.clamp(KALMAN.min_steps, KALMAN.max_samples_a_station);
        for series in stations.values_mut() {
            series.drain(..series.len().saturating_sub(kept));
        }

        let all: Vec<&Series> = stations.values().collect();
        let start = estimators::starting_model(&all, step)
            .ok_or("no gauge has yet had rain on the radar to start the filter")?;
        let fitted = match problem.settings.bias_estimator {
            _ if all.iter().all(|series| series.len() < KALMAN.min_steps) => None,
            BiasEstimator::Likelihood => Some(estimators::by_likelihood(&all, shared, start)),
            BiasEstimator::Moments => estimators::by_moments(&all, start),
        };
        Ok(Self {
            stations,
            now,
            model: fitted.unwrap_or(start),
            estimated: fitted.is_some(),
            note,
        })
    }

    /// Of the factor that all stations share.
    pub fn shared_state(&self) -> State {
        filter::run(
            &filter::by_step(self.stations.values()),
            &self.model,
            self.now,
        )
        .0
    }

    pub fn state_of(&self, station: &str) -> State {
        filter::run(
            &filter::by_step(self.stations.get(station)),
            &self.model,
            self.now,
        )
        .0
    }

    /// Gives the estimate what has been learnt.
    pub fn finish(self, mut estimate: Estimate, state: State) -> Result<Estimate, Declined> {
        estimate.account.learnt = Some(Learnt::Kalman {
            model: self.model,
            estimated: self.estimated,
            factor: state.factor,
            factor_sd: state.variance.sqrt(),
        });
        estimate.account.notes.extend(self.note);
        estimate.memory = MethodMemory::of(MEMORY_KEY, &self.stations)?;
        Ok(estimate)
    }
}
