//! The default method: the radar, plus its error kriged under a blend of covariances.
//!
//! It works on square roots. The error has parts at three ranges, a slope on the radar that drifts
//! across the region, and a smooth curve in the radar's value. Candidate blends of those are weighed
//! by their leave-one-out skill, and the same errors set how uncertain the field is.

mod constants;
mod covariance;
mod displacement;
mod field;
mod outliers;
mod spread;
mod system;
mod uncertainty;
mod weighing;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use self::constants::AUTO;
use self::spread::SpreadMemory;
use self::system::System;
use self::uncertainty::Uncertainty;
use self::weighing::Blend;
use super::common::checks::{all_dry, check_drift};
use super::{
    Declined, ErrorStructure, Estimate, Method, MethodMemory, MethodRef, MethodSettings, Problem,
    Uses, ked,
};
use crate::merge::learning::fading;
use crate::model::{FittedVariogram, Flag, FlagCode, Learnt, ModelSource, Stage};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
struct AutoMemory {
    /// In Unix seconds.
    time: i64,
    /// Each candidate's log-likelihood.
    skill: Vec<f64>,
    spread: SpreadMemory,
}

pub struct Auto;

impl Method for Auto {
    fn name(&self) -> &'static str {
        "auto"
    }

    fn estimate(&self, problem: &Problem<'_>) -> Result<Estimate, Declined> {
        solve(problem)
    }

    /// It has no published form, and no use for a fixed variogram.
    fn replacement(&self, settings: &MethodSettings<'_>) -> Option<MethodRef> {
        (settings.textbook || settings.variogram.is_some()).then_some(&ked::Ked)
    }

    fn default_stages(&self) -> &'static [Stage] {
        &Stage::ALL
    }

    fn has_own_transform(&self) -> bool {
        true
    }

    fn can_run_by_region(&self) -> bool {
        true
    }
}

fn solve(problem: &Problem<'_>) -> Result<Estimate, Declined> {
    let (radar, pairs) = problem.radar_and_pairs()?;
    if let Some(dry) = all_dry(problem) {
        return Ok(dry);
    }
    // Dry gauges need no slope: they only confirm or damp the radar near them.
    if pairs.len() < AUTO.min_gauges || pairs.iter().any(|pair| pair.gauge.depth_mm > 0.0) {
        check_drift(pairs.iter().map(|pair| pair.radar_mm), true)?;
    }
    let settings = &problem.settings;
    let now = problem.period.end.timestamp();
    let (earlier, memory_note) = problem.memory.recall::<AutoMemory>(Auto.name());
    let kept = if settings.is_on(Stage::CarryOver) {
        fading(earlier.time, now)
    } else {
        0.0
    };

    let system = System::new(problem, radar, &pairs);
    let blend = Blend::weigh(
        &system,
        settings.is_on(Stage::Weighing),
        &earlier.skill,
        kept,
    )?;
    let uncertainty = Uncertainty::fit(&system, &blend, &earlier.spread, kept)?;
    let mut doubts = BTreeMap::new();
    if settings.is_on(Stage::Quality) {
        let usual = uncertainty.usual_spread(&earlier.spread, kept);
        doubts = outliers::find(problem, radar, &system, &blend, &uncertainty, &usual);
    }
    let mut noise = system.noise.clone();
    for (&i, doubt) in &doubts {
        noise[i] += doubt;
    }
    let fit = system.solve(blend.parts, &noise)?;
    let surface = problem.on_lattice(|lattice| {
        field::predict(
            lattice,
            radar,
            &system,
            &uncertainty,
            blend.parts,
            &fit.duals,
        )
    });

    let mut estimate = Estimate::new(surface, Uses::WithRadar);
    let mut errors = ErrorStructure {
        has_unknown_mean: true,
        ..ErrorStructure::free(uncertainty.model)
    };
    for (i, pair) in pairs.iter().enumerate() {
        errors
            .anchors
            .push((pair.index, noise[i] + AUTO.min_anchor_variance));
        estimate.gauges.withheld.insert(
            pair.index,
            uncertainty.withheld(&system, i, fit.left_out_errors[i]),
        );
        if doubts.contains_key(&i) {
            let text = "it is far from the estimate of the other gauges and the radar".into();
            estimate.gauges.flags.insert(
                pair.index,
                Flag {
                    code: FlagCode::Outlier,
                    text,
                },
            );
        }
    }
    let variance = uncertainty.spread.variance(1.0) * system.covariance.unit_variance();
    let variogram =
        FittedVariogram::unfitted(uncertainty.model.scaled(variance), ModelSource::LeaveOneOut);
    let memory = AutoMemory {
        time: now,
        skill: blend.skill,
        spread: uncertainty.spread.memory,
    };
    estimate.distribution = system.box_cox.distribution();
    estimate.errors = Some(errors);
    estimate.account.variogram = Some(variogram);
    estimate.account.learnt = Some(Learnt::Auto {
        weights: blend.weights,
    });
    estimate.account.notes.extend(memory_note);
    estimate.memory = MethodMemory::of(Auto.name(), &memory)?;
    Ok(estimate)
}
