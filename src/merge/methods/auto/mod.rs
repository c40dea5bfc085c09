//! The default method: the radar, plus its error kriged under a blend of covariances.
//!
//! It works on square roots. The error has parts at three ranges, a slope on the radar that drifts
//! across the region, and a smooth curve in the radar's value. Candidate blends of those are weighed
//! by their leave-one-out skill, and the same errors set how uncertain the field is.

mod covariance;
mod displacement;
mod problem;
mod spread;
mod weighing;

use std::collections::BTreeMap;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use self::problem::Problem;
use self::spread::{Spread, SpreadMemory};
use self::weighing::Blend;
use super::context::{Pair, all_dry};
use super::ked::check_drift;
use super::{Context, Declined, ErrorStructure, Estimate, Uses};
use crate::geostat::{Kriging, Lattice, Observation, Plane, Surface};
use crate::merge::stages::{fading, radar_around};
use crate::model::{FittedVariogram, Flag, FlagCode, Learnt, ModelSource, Stage, Variogram, Withheld};

/// Below this depth around a cell, and at the gauges near it, the cell is exactly dry.
const DRY_MM: f32 = 0.005;

/// A gauge further than this many standard deviations from the others' estimate counts for less. Most
/// faults lose rain, and most true surprises are showers, so more is allowed above than below.
const OUTLYING_BELOW: f64 = 3.0;
const OUTLYING_ABOVE: f64 = 6.0;

/// A bucket holds back up to a tip, so a miss of a few is no sign of a fault.
const LEAST_OUTLYING_MM: f64 = 0.5;

/// Rain heavier than this in an hour is never an outlier where the radar has a third of it nearby.
const CLOUDBURST_MM: f64 = 10.0;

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
    let (on, now, memory) =
        (|stage| context.settings.stages.contains(&stage), context.period.end.timestamp(), &context.memory.auto);
    let kept = if on(Stage::CarryOver) { fading(memory.time, now) } else { 0.0 };

    let problem = Problem::new(context, radar, &pairs, on(Stage::Transform));
    let blend = Blend::weigh(&problem, on(Stage::Weighing), &memory.skill, kept)?;
    let uncertainty = Uncertainty::fit(&problem, &blend, &memory.spread, kept)?;
    let doubts = if on(Stage::Quality) {
        outliers(context, radar, &pairs, &problem, &blend, &uncertainty)
    } else {
        BTreeMap::new()
    };
    let noise: Vec<f64> =
        problem.noise.iter().enumerate().map(|(i, noise)| noise + doubts.get(&i).unwrap_or(&0.0)).collect();
    let fit = problem.solve(blend.parts, &noise)?;
    let surface = field(context, radar, &problem, &uncertainty, blend.parts, &fit.duals);

    let (sites, unit) = (&problem.sites, problem.covariance.unit_variance());
    let withheld = |i: usize| {
        let variance = uncertainty.shapes[i] * uncertainty.spread.variance(problem.wetness(&sites[i])) * unit;
        let (estimate, sd) = problem.to_mm((sites[i].depth_mm - fit.left_out_errors[i]) as f32, variance);
        (sites[i].index, Withheld { estimate, sd })
    };
    let flag =
        Flag { code: FlagCode::Outlier, text: "it is far from the estimate of the other gauges and the radar".into() };
    // No gauge is exact here, so members must not collapse at one that stands on a cell's centre.
    let anchors = sites.iter().zip(&noise).map(|(site, noise)| (site.index, noise + 1e-3)).collect();
    let variogram = FittedVariogram::unfitted(
        uncertainty.model.scaled(uncertainty.spread.variance(1.0) * unit),
        ModelSource::LeaveOneOut,
    );
    let memory = AutoMemory { time: now, skill: blend.skill, spread: uncertainty.spread.memory.clone() };
    Ok(Estimate {
        distribution: problem.distribution(),
        errors: Some(ErrorStructure { anchors, terms: 1, ..ErrorStructure::free(uncertainty.model) }),
        variogram: Some(variogram),
        learnt: Some(Learnt::Auto { weights: blend.weights }),
        withheld: (0..sites.len()).map(withheld).collect(),
        flags: doubts.keys().map(|&i| (sites[i].index, flag.clone())).collect(),
        remember: Some(Box::new(|next| next.auto = memory)),
        ..Estimate::plain(surface, Uses::WithRadar)
    })
}

impl Uncertainty {
    fn fit(problem: &Problem, blend: &Blend, earlier: &SpreadMemory, kept: f64) -> Result<Self, Declined> {
        let (sites, model) = (&problem.sites, problem.covariance.plain_model());
        let observe = |i: usize| Observation {
            at: sites[i].at,
            value: 0.0,
            drift: [1.0, 0.0],
            error_variance: model.nugget + problem.noise[i],
        };
        let plain =
            Kriging::fit(Variogram { nugget: 0.0, ..model }, &(0..sites.len()).map(observe).collect::<Vec<_>>(), 1)?;
        let shapes: Vec<f64> = plain.leave_one_out().iter().map(|(_, variance)| variance + model.nugget).collect();
        let miss = |i: usize| {
            // A dry gauge agrees with any estimate below zero.
            let error = if sites[i].depth_mm == 0.0 { blend.left_out[i].min(0.0) } else { blend.left_out[i] };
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
        let spread =
            Spread::fit(&telling.map(|(site, miss)| (*miss, problem.wetness(site))).collect::<Vec<_>>(), earlier, kept);
        Ok(Self { model, plain, shapes, misses, spread })
    }
}

/// The noise to add to each site that is far from the others' estimate.
fn outliers(
    context: &Context<'_>,
    radar: &[f32],
    pairs: &[Pair<'_>],
    problem: &Problem,
    blend: &Blend,
    uncertainty: &Uncertainty,
) -> BTreeMap<usize, f64> {
    let (plane, heavy_mm) = (Plane::of(context.grid), CLOUDBURST_MM * context.period.length().in_hours().sqrt());
    let doubt = |(i, (site, _)): (usize, &Pair<'_>)| {
        let limit = if blend.left_out[i] > 0.0 { OUTLYING_ABOVE } else { OUTLYING_BELOW };
        let excess =
            uncertainty.misses[i] / uncertainty.spread.variance(problem.wetness(&problem.sites[i])) / limit.powi(2)
                - 1.0;
        let is_seen = |cell| 3.0 * radar_around(&plane, radar, cell).1 >= site.depth_mm;
        let is_cloudburst = || blend.left_out[i] > 0.0 && site.depth_mm >= heavy_mm && site.cell.is_some_and(is_seen);
        let (expected_mm, _) = problem.to_mm((problem.sites[i].depth_mm - blend.left_out[i]) as f32, 0.0);
        let is_far = excess > 0.0 && (site.depth_mm - f64::from(expected_mm)).abs() >= LEAST_OUTLYING_MM;
        (is_far && !is_cloudburst()).then(|| (i, excess * uncertainty.shapes[i]))
    };
    pairs.iter().enumerate().filter_map(doubt).collect()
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
    let lattice =
        Lattice { width: grid.width(), height: grid.height(), position: &|row, column| grid.point_at(row, column) };
    let drift: Vec<f32> = radar.par_iter().map(|&mm| problem.lift(mm)).collect();
    let (mean, gauge_rain) = covariance.predict(&lattice, &drift, parts, duals);
    let dry = problem.lift(DRY_MM);
    let wet_share = |cell: usize| (around[cell].max(mean[cell].min(gauge_rain[cell])) / dry - 1.0).clamp(0.0, 1.0);
    let shape = uncertainty
        .plain
        .predict_grid(&lattice, &|cell| (!radar[cell].is_nan() && wet_share(cell) > 0.0).then_some([1.0, 0.0]))
        .sd;
    let in_cell = |cell: usize| match wet_share(cell) {
        _ if radar[cell].is_nan() => (f32::NAN, f32::NAN),
        0.0 => (0.0, 0.0),
        share => {
            let size =
                uncertainty.spread.variance(f64::from(around[cell]) / problem.level) * covariance.unit_variance();
            let variance = (f64::from(shape[cell]).powi(2) + uncertainty.model.nugget) * size;
            let (mm, sd) = problem.to_mm(mean[cell], variance + covariance.unsampled_variance(f64::from(drift[cell])));
            (share * mm, share * sd)
        }
    };
    let (mean, sd) = (0..radar.len()).into_par_iter().map(in_cell).unzip();
    Surface { mean, sd }
}
