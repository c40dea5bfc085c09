//! Members of the merged product (quics-2017 §7): the estimate, plus its standard deviation times a
//! standardised error field.
//!
//! The paper gives that field the residuals' variogram. Kriging errors are less correlated than
//! residuals, since every gauge breaks them, so that would overstate a catchment's spread. The field
//! is conditioned on the gauges instead.

use rayon::prelude::*;

use super::conditioning::{Simulated, simulate};
use super::{Draw, Marginal};
use crate::geostat::vectorised;
use crate::merge::methods::{ErrorStructure, Estimate, Problem};

pub fn members(problem: &Problem<'_>, estimate: &Estimate, draw: &Draw) -> Vec<Vec<f32>> {
    let surface = &estimate.surface;
    let distribution = estimate.distribution;
    if !surface
        .mean
        .iter()
        .zip(&surface.sd)
        .any(|(mean, sd)| mean * sd > 0.0)
    {
        return vec![surface.mean.clone(); draw.members];
    }
    // A method that only scales the radar leaves the radar's own error.
    let errors = estimate.errors.clone().unwrap_or_else(|| {
        let of_radar = problem
            .rolling
            .models
            .error_statistics
            .as_ref()
            .map(|known| &known.variogram);
        ErrorStructure::free(of_radar.unwrap_or(&problem.rolling.models.difference).model)
    });
    // Where the rain is certain, no error needs conditioning.
    let or_missing = |(mm, sd_mm): (&f32, &f32)| if *sd_mm > 0.0 { *mm } else { f32::NAN };
    let uncertain: Vec<f32> = surface
        .mean
        .iter()
        .zip(&surface.sd)
        .map(or_missing)
        .collect();
    let Simulated { mut fields, sd } = simulate(problem, &errors, &|_| 0.0, &uncertain, draw);
    let prior_sd = errors.model.variance().sqrt() as f32;
    let of_cell = |cell: usize| {
        let sd = sd.as_ref().map_or(prior_sd, |sd| sd[cell]);
        (
            Marginal::new(distribution, surface.mean[cell], surface.sd[cell]),
            if sd > 1e-4 * prior_sd { 1.0 / sd } else { 0.0 },
        )
    };
    let (marginals, scales): (Vec<Marginal>, Vec<f32>) =
        (0..surface.mean.len()).into_par_iter().map(of_cell).unzip();
    let marginals = &marginals[..];
    let scales = &scales[..];
    fields.par_iter_mut().for_each(move |field| {
        vectorised(
            #[inline(always)]
            || {
                for ((value, marginal), standardise) in field.iter_mut().zip(marginals).zip(scales)
                {
                    *value = marginal.depth_mm(distribution, *value * standardise);
                }
            },
        );
    });
    fields
}
