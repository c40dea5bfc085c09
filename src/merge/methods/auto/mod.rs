//! The default method: the radar, plus its error kriged under a blend of covariances.
//!
//! It works on square roots. The error has parts at three ranges, a slope on the radar that drifts
//! across the region, and a smooth curve in the radar's value. Candidate blends of those are weighed
//! by their leave-one-out skill, and the same errors set how uncertain the field is.

mod covariance;
mod displacement;
mod outliers;
mod problem;
mod spread;
mod weighing;

use std::collections::BTreeMap;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use self::problem::Problem;
use self::spread::{Spread, SpreadMemory};
use self::weighing::Blend;
use super::context::all_dry;
use super::ked::check_drift;
use super::{Context, Declined, ErrorStructure, Estimate, Uses};
use crate::geostat::{Kriging, Lattice, Observation, Surface};
use crate::merge::stages::fading;
use crate::model::{
    FittedVariogram, Flag, FlagCode, Learnt, ModelSource, Stage, Variogram, Withheld,
};

/// Below this depth around a cell, and at the gauges near it, the cell is exactly dry.
const DRY_MM: f32 = 0.005;

/// Errors are cut to this many standard deviations when they set the field's uncertainty.
const WILD: f64 = 4.0;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct AutoMemory {
    /// In Unix seconds.
    time: i64,
    /// Each candidate's log-likelihood.
    skill: Vec<f64>,
    spread: SpreadMemory,
}

/// One plain model gives the shape of the variance, and the leave-one-out errors give its size.
struct Uncertainty {
    model: Variogram,
    plain: Kriging,
    /// At each site, from the others.
    shapes: Vec<f64>,
    /// Each site's squared error over the variance that the shape gives it.
    misses: Vec<f64>,
    spread: Spread,
    /// Of the errors that are not outliers.
    usual: Spread,
}

pub fn run(context: &Context<'_>) -> Result<Estimate, Declined> {
    let (radar, pairs) = context.radar_and_pairs()?;
    if let Some(dry) = all_dry(radar, &pairs) {
        return Ok(dry);
    }
    // Dry gauges need no slope: they only confirm or damp the radar near them.
    if pairs.len() < 3 || pairs.iter().any(|(site, _)| site.depth_mm > 0.0) {
        check_drift(&pairs, true)?;
    }
    let (on, now, memory) = (
        |stage| context.settings.stages.contains(&stage),
        context.period.end.timestamp(),
        &context.memory.auto,
    );
    let kept = if on(Stage::CarryOver) {
        fading(memory.time, now)
    } else {
        0.0
    };

    let problem = Problem::new(context, radar, &pairs, on(Stage::Transform));
    let blend = Blend::weigh(&problem, on(Stage::Weighing), &memory.skill, kept)?;
    let uncertainty = Uncertainty::fit(&problem, &blend, &memory.spread, kept)?;
    let doubts = if on(Stage::Quality) {
        outliers::find(context, radar, &pairs, &problem, &blend, &uncertainty)
    } else {
        BTreeMap::new()
    };
    let noise: Vec<f64> = problem
        .noise
        .iter()
        .enumerate()
        .map(|(i, noise)| noise + doubts.get(&i).unwrap_or(&0.0))
        .collect();
    let fit = problem.solve(blend.parts, &noise)?;
    let surface = field(
        context,
        radar,
        &problem,
        &uncertainty,
        blend.parts,
        &fit.duals,
    );

    let (sites, unit) = (&problem.sites, problem.covariance.unit_variance());
    let withheld = |i: usize| {
        let variance =
            uncertainty.shapes[i] * uncertainty.spread.variance(problem.wetness(&sites[i])) * unit;
        let (estimate, sd) = problem.to_mm(
            (sites[i].depth_mm - fit.left_out_errors[i]) as f32,
            variance,
        );
        (sites[i].index, Withheld { estimate, sd })
    };
    let flag = Flag {
        code: FlagCode::Outlier,
        text: "it is far from the estimate of the other gauges and the radar".into(),
    };
    // No gauge is exact here, so members must not collapse at one that stands on a cell's centre.
    let anchors = sites
        .iter()
        .zip(&noise)
        .map(|(site, noise)| (site.index, noise + 1e-3))
        .collect();
    let variogram = FittedVariogram::unfitted(
        uncertainty
            .model
            .scaled(uncertainty.spread.variance(1.0) * unit),
        ModelSource::LeaveOneOut,
    );
    let memory = AutoMemory {
        time: now,
        skill: blend.skill,
        spread: uncertainty.spread.memory.clone(),
    };
    Ok(Estimate {
        distribution: problem.distribution(),
        errors: Some(ErrorStructure {
            anchors,
            terms: 1,
            ..ErrorStructure::free(uncertainty.model)
        }),
        variogram: Some(variogram),
        learnt: Some(Learnt::Auto {
            weights: blend.weights,
        }),
        withheld: (0..sites.len()).map(withheld).collect(),
        flags: doubts
            .keys()
            .map(|&i| (sites[i].index, flag.clone()))
            .collect(),
        remember: Some(Box::new(|next| next.auto = memory)),
        ..Estimate::plain(surface, Uses::WithRadar)
    })
}

impl Uncertainty {
    fn fit(
        problem: &Problem,
        blend: &Blend,
        earlier: &SpreadMemory,
        kept: f64,
    ) -> Result<Self, Declined> {
        let (sites, model) = (&problem.sites, problem.covariance.plain_model());
        let observe = |i: usize| Observation {
            at: sites[i].at,
            value: 0.0,
            drift: [1.0, 0.0],
            error_variance: model.nugget + problem.noise[i],
        };
        let plain = Kriging::fit(
            Variogram {
                nugget: 0.0,
                ..model
            },
            &(0..sites.len()).map(observe).collect::<Vec<_>>(),
            1,
        )?;
        let shapes: Vec<f64> = plain
            .leave_one_out()
            .iter()
            .map(|(_, variance)| variance + model.nugget)
            .collect();
        let miss = |i: usize| {
            // A dry gauge agrees with any estimate below zero.
            let error = if sites[i].depth_mm == 0.0 {
                blend.left_out[i].min(0.0)
            } else {
                blend.left_out[i]
            };
            error * error / (shapes[i] + problem.noise[i]) / problem.covariance.unit_variance()
        };
        let misses: Vec<f64> = (0..sites.len()).map(miss).collect();
        // Gauges far from any rain are right by default, and say nothing of the error in rain.
        let near_rain = f64::from(problem.lift(DRY_MM / 2.0));
        let telling = sites.iter().zip(&misses).filter(|(site, _)| {
            site.doubt == 0.0
                && !site.reports.is_empty()
                && site.depth_mm.max(problem.wetness(site) * problem.level) > near_rain
        });
        let errors: Vec<(f64, f64)> = telling
            .map(|(site, miss)| (*miss, problem.wetness(site)))
            .collect();
        let [spread, usual] =
            [WILD, outliers::USUAL].map(|limit| Spread::robust(&errors, earlier, kept, limit));
        Ok(Self {
            model,
            plain,
            shapes,
            misses,
            spread,
            usual,
        })
    }
}

fn field(
    context: &Context<'_>,
    radar: &[f32],
    problem: &Problem,
    uncertainty: &Uncertainty,
    parts: [f64; 4],
    duals: &[f64],
) -> Surface {
    let (grid, covariance, around) = (context.grid, &problem.covariance, &problem.around);
    let lattice = Lattice {
        width: grid.width(),
        height: grid.height(),
        position: &|row, column| grid.point_at(row, column),
    };
    let drift: Vec<f32> = radar.par_iter().map(|&mm| problem.lift(mm)).collect();
    let (mean, gauge_rain) = covariance.predict(&lattice, &drift, parts, duals);
    let dry = problem.lift(DRY_MM);
    let wet_share = |cell: usize| {
        (around[cell].max(mean[cell].min(gauge_rain[cell])) / dry - 1.0).clamp(0.0, 1.0)
    };
    let shape = uncertainty
        .plain
        .predict_grid(&lattice, &|cell| {
            (!radar[cell].is_nan() && wet_share(cell) > 0.0).then_some([1.0, 0.0])
        })
        .sd;
    let in_cell = |cell: usize| match wet_share(cell) {
        _ if radar[cell].is_nan() => (f32::NAN, f32::NAN),
        0.0 => (0.0, 0.0),
        share => {
            let size = uncertainty
                .spread
                .variance(f64::from(around[cell]) / problem.level)
                * covariance.unit_variance();
            let variance = (f64::from(shape[cell]).powi(2) + uncertainty.model.nugget) * size;
            let (mm, sd) = problem.to_mm(
                mean[cell],
                variance + covariance.unsampled_variance(f64::from(drift[cell])),
            );
            (share * mm, share * sd)
        }
    };
    let (mean, sd) = (0..radar.len()).into_par_iter().map(in_cell).unzip();
    Surface { mean, sd }
}
