//! The radar times an AR(1) bias factor, tracked by a Kalman filter (kalman-calibration §2).
//!
//! The memory holds each station's recent wet steps. At every step the parameters are estimated from
//! them, and the filter runs over them again, so that its state agrees with those parameters.

mod estimators;
mod filter;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use self::filter::{Sample, Series, State};
use super::bias::uniform;
use super::factors::{Factors, by_brandes};
use super::radar::{check_radar_saw_rain, limit_factor};
use super::{Context, Declined, Estimate};
use crate::merge::{BiasEstimator, is_wet};
use crate::model::{BiasModel, Learnt};

/// The record is stored with every step, so all stations together keep about this many samples.
const SAMPLES_KEPT: usize = 6000;

/// Four parameters need a record of this many steps with rain.
const FEWEST_STEPS: usize = 8;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct KalmanMemory(BTreeMap<String, Series>);

struct Record {
    memory: KalmanMemory,
    /// The number of this step, counted from 1970.
    now: i64,
    model: BiasModel,
    estimated: bool,
}

impl Record {
    fn of(context: &Context<'_>, shared: bool) -> Result<Self, Declined> {
        check_radar_saw_rain(context)?;
        let now = context
            .period
            .end
            .timestamp()
            .div_euclid(context.period.length().seconds());
        let mut stations = context.memory.kalman.0.clone();
        for (site, radar) in context
            .sites
            .iter()
            .filter_map(|site| Some((site, site.radar_mm.filter(|mm| is_wet(*mm))?)))
        {
            stations.entry(site.name.clone()).or_default().push(Sample(
                now,
                site.depth_mm as f32,
                radar as f32,
            ));
        }
        stations.retain(|name, series| {
            context.memory.stations.contains_key(name)
                || series.last().is_some_and(|last| last.0 == now)
        });
        let most = (SAMPLES_KEPT / stations.len().max(1)).clamp(FEWEST_STEPS, 300);
        stations
            .values_mut()
            .for_each(|series| drop(series.drain(..series.len().saturating_sub(most))));

        let all: Vec<&Series> = stations.values().collect();
        let start = estimators::starting_model(&all, context.period.length())
            .ok_or("no gauge has yet had rain on the radar to start the filter")?;
        let fitted = match context.settings.bias_estimator {
            _ if all.iter().all(|series| series.len() < FEWEST_STEPS) => None,
            BiasEstimator::Likelihood => Some(estimators::by_likelihood(&all, shared, start)),
            BiasEstimator::Moments => estimators::by_moments(&all, start),
        };
        Ok(Self {
            memory: KalmanMemory(stations),
            now,
            model: fitted.unwrap_or(start),
            estimated: fitted.is_some(),
        })
    }

    fn finish(self, estimate: Estimate, state: State) -> Estimate {
        let learnt = Learnt::Kalman {
            model: self.model,
            estimated: self.estimated,
            factor: state.factor,
            factor_sd: state.variance.sqrt(),
        };
        Estimate {
            learnt: Some(learnt),
            remember: Some(Box::new(|next| next.kalman = self.memory)),
            ..estimate
        }
    }
}

pub fn one_factor(context: &Context<'_>) -> Result<Estimate, Declined> {
    let (radar, record) = (context.radar?, Record::of(context, true)?);
    let (state, _) = filter::run(
        &filter::by_step(record.memory.0.values()),
        &record.model,
        record.now,
    );
    // Taking one gauge out of the update is subtracting its share of the information.
    let without = |(site, radar): super::context::Pair<'_>| {
        let weight = if is_wet(radar) {
            radar / record.model.gauge_variance
        } else {
            0.0
        };
        (state.factor / state.variance - weight * site.depth_mm)
            / (1.0 / state.variance - weight * radar)
    };
    let estimate = uniform(context, radar, state.factor, &without);
    Ok(record.finish(estimate, state))
}

/// The gauges' factors are spread with Brandes's weights.
pub fn factor_a_gauge(context: &Context<'_>) -> Result<Estimate, Declined> {
    let ((radar, pairs), record) = (context.radar_and_pairs()?, Record::of(context, false)?);
    let state_of = |name: &str| {
        filter::run(
            &filter::by_step(record.memory.0.get(name)),
            &record.model,
            record.now,
        )
        .0
    };
    let states: Vec<State> = pairs.iter().map(|(site, _)| state_of(&site.name)).collect();
    let factors: Factors = pairs
        .iter()
        .zip(&states)
        .map(|((site, _), state)| (site.index, limit_factor(context, state.factor)))
        .collect();
    let mean = |pick: fn(&State) -> f64| states.iter().map(pick).sum::<f64>() / states.len() as f64;
    let overall = State {
        factor: mean(|state| state.factor),
        variance: mean(|state| state.variance),
    };
    Ok(record.finish(by_brandes(context, radar, &factors), overall))
}
