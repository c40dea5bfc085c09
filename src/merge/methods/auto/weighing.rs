//! Weighs candidate covariances by their leave-one-out errors, in this step and earlier ones.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::constants::AUTO;
use super::system::System;
use crate::geostat::DenseFit;
use crate::merge::learning::softmax;
use crate::merge::methods::Declined;
use crate::merge::rain::WET_MM;
use crate::merge::transform::BoxCox;

pub struct Blend {
    pub parts: [f64; 4],
    pub weights: BTreeMap<String, f64>,
    /// Each candidate's log-likelihood, less the first's.
    pub skill: Vec<f64>,
    /// Each pair's gauge less its estimate from the others.
    pub left_out: Vec<f64>,
}

impl Blend {
    /// Without `all`, the first candidate stands alone. `kept` is the share of `earlier` that still counts.
    pub fn weigh(
        system: &System<'_>,
        all: bool,
        earlier: &[f64],
        kept: f64,
    ) -> Result<Self, Declined> {
        let candidates = if all {
            &AUTO.candidates[..]
        } else {
            &AUTO.candidates[..1]
        };
        let fits = candidates
            .par_iter()
            .map(|(_, parts)| system.solve(*parts, &system.noise));
        let fits: Vec<DenseFit> = fits.collect::<Result<_, _>>()?;
        let skill_of = |(k, fit): (usize, &DenseFit)| {
            kept * earlier.get(k).unwrap_or(&0.0) + log_likelihood(system, fit)
        };
        let skill: Vec<f64> = fits.iter().enumerate().map(skill_of).collect();
        let weights = softmax(&skill);
        let blend = |of: &dyn Fn(usize) -> f64| -> f64 {
            weights
                .iter()
                .enumerate()
                .map(|(k, weight)| weight * of(k))
                .sum()
        };
        let left_out = |i: usize| blend(&|k| fits[k].left_out_errors[i]);
        let names = candidates.iter().map(|(name, _)| (*name).to_owned());
        Ok(Self {
            parts: std::array::from_fn(|part| blend(&|k| candidates[k].1[part])),
            left_out: (0..system.pairs.len()).map(left_out).collect(),
            skill: skill.iter().map(|log| log - skill[0]).collect(),
            weights: names.zip(weights).collect(),
        })
    }
}

/// Of one candidate, by this step's leave-one-out errors at the trusted gauges.
fn log_likelihood(system: &System<'_>, fit: &DenseFit) -> f64 {
    let power = match system.box_cox {
        BoxCox::Identity => AUTO.skill_power,
        BoxCox::SquareRoot => 2.0 * AUTO.skill_power,
    };
    let scale = |value: f64| value.max(0.0).powf(power);
    let mut misfit = 0.0;
    for (pair, error) in system.pairs.iter().zip(&fit.left_out_errors) {
        if pair.in_mm.gauge.is_trusted() {
            misfit += (scale(pair.gauge.0) - scale(pair.gauge.0 - error)).powi(2);
        }
    }
    let evidence = (system.wet_pairs as f64 / 2.0).min(AUTO.max_evidence);
    -0.5 * evidence * (misfit + WET_MM / 10.0).ln()
}
