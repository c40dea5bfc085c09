//! Weighs candidate covariances by their leave-one-out errors, in this step and earlier ones.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::problem::Problem;
use crate::geostat::DenseFit;
use crate::merge::WET_MM;
use crate::merge::methods::Declined;
use crate::merge::stages::softmax;

/// The sizes of the nugget and of the short, middle and long parts.
const CANDIDATES: [(&str, [f64; 4]); 4] = [
    ("local", [0.15, 1.0, 0.5, 0.5]),
    ("local-noisy", [0.4, 1.0, 0.5, 0.5]),
    ("regional", [0.15, 0.2, 1.0, 1.0]),
    ("regional-noisy", [0.4, 0.2, 1.0, 1.0]),
];

/// Errors at neighbouring gauges are related, so a step is never worth more than this many.
const MOST_EVIDENCE: f64 = 50.0;

pub struct Blend {
    pub parts: [f64; 4],
    pub weights: BTreeMap<String, f64>,
    /// Each candidate's log-likelihood, less the first's.
    pub skill: Vec<f64>,
    /// Each site's value less its estimate from the others.
    pub left_out: Vec<f64>,
}

impl Blend {
    /// Without `all`, the first candidate stands alone. `kept` is the share of `earlier` that still counts.
    pub fn weigh(
        problem: &Problem,
        all: bool,
        earlier: &[f64],
        kept: f64,
    ) -> Result<Self, Declined> {
        let candidates = if all {
            &CANDIDATES[..]
        } else {
            &CANDIDATES[..1]
        };
        let fits: Vec<DenseFit> = candidates
            .par_iter()
            .map(|(_, parts)| problem.solve(*parts, &problem.noise))
            .collect::<Result<_, _>>()?;
        let evidence = (problem.wet_sites as f64 / 2.0).min(MOST_EVIDENCE);
        let skill_of = |(k, fit): (usize, &DenseFit)| {
            // Between the roots and the depths themselves, so that both drizzle and peaks count.
            let scale = |value: f64| value.max(0.0).powf(if problem.rooted { 1.5 } else { 0.75 });
            let trusted = problem
                .sites
                .iter()
                .zip(&fit.left_out_errors)
                .filter(|(site, _)| site.doubt == 0.0);
            let misfit: f64 = trusted
                .map(|(site, error)| (scale(site.depth_mm) - scale(site.depth_mm - error)).powi(2))
                .sum();
            kept * earlier.get(k).unwrap_or(&0.0) - 0.5 * evidence * (misfit + WET_MM / 10.0).ln()
        };
        let skill: Vec<f64> = fits.iter().enumerate().map(skill_of).collect();
        let weights = softmax(&skill);
        let blend = |of: &dyn Fn(usize) -> f64| {
            weights
                .iter()
                .enumerate()
                .map(|(k, weight)| weight * of(k))
                .sum::<f64>()
        };
        Ok(Self {
            parts: std::array::from_fn(|part| blend(&|k| candidates[k].1[part])),
            left_out: (0..problem.sites.len())
                .map(|i| blend(&|k| fits[k].left_out_errors[i]))
                .collect(),
            skill: skill.iter().map(|log| log - skill[0]).collect(),
            weights: candidates
                .iter()
                .map(|(name, _)| (*name).to_owned())
                .zip(weights)
                .collect(),
        })
    }
}
