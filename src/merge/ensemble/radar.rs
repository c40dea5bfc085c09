//! Radar members (cecinati-2017 §3.2, 3.3): the radar times log errors that have the rolling
//! statistics and pass through the errors seen at the gauges, with mean and variance re-adjusted.

use rayon::prelude::*;

use super::Draw;
use super::conditioning::simulate;
use crate::merge::learning::Moments;
use crate::merge::methods::{Declined, ErrorStructure, Estimate, Problem};
use crate::merge::rain::{is_raining, is_wet};

pub fn members(
    problem: &Problem<'_>,
    estimate: &Estimate,
    draw: &Draw,
) -> Result<Vec<Vec<f32>>, Declined> {
    let radar = problem.radar?;
    let mut members = perturbed(problem, radar, draw)?;
    let pairs: Vec<(usize, f64)> = problem
        .observations
        .iter()
        .filter(|site| site.radar_mm.is_some())
        .filter_map(|site| Some((site.cell()?, site.depth_mm)))
        .collect();
    let of_gauges = Moments::of(pairs.iter().map(|pair| pair.1));
    let of_members = Moments::of(
        members
            .iter()
            .flat_map(|member| pairs.iter().map(|pair| f64::from(member[pair.0]))),
    );
    // Eq. 10. It needs rain at the gauges, in both.
    if let Some(wanted) = of_gauges.variance()
        && let Some(found) = of_members.variance().filter(|variance| *variance > 0.0)
        && is_raining(pairs.iter().map(|pair| pair.1))
    {
        let slope = (wanted / found).sqrt();
        let intercept = of_gauges
            .mean()
            .zip(of_members.mean())
            .map_or(0.0, |(wanted, found)| wanted - slope * found);
        members
            .par_iter_mut()
            .flatten()
            .filter(|mm| **mm > 0.0)
            .for_each(|mm| *mm = (slope * f64::from(*mm) + intercept).max(0.0) as f32);
    }

    // Cutting at zero and keeping dry cells dry change the volume, so one factor restores the estimate's.
    let volume = |field: &[f32]| {
        field
            .iter()
            .zip(radar)
            .filter(|(_, radar)| !radar.is_nan())
            .map(|(&mm, _)| f64::from(mm))
            .sum::<f64>()
    };
    let volumes: Vec<f64> = members.par_iter().map(|member| volume(member)).collect();
    let wanted = volume(&estimate.surface.mean);
    let found = volumes.iter().sum::<f64>() / members.len() as f64;
    if wanted > 5.0 * found {
        return Err("the gauges saw rain that the radar did not".into());
    }
    let factor = if found > 0.0 {
        (wanted / found) as f32
    } else {
        0.0
    };
    members.par_iter_mut().for_each(|member| {
        member
            .iter_mut()
            .zip(&estimate.surface.mean)
            .for_each(|(mm, estimate)| *mm = if mm.is_nan() { *estimate } else { *mm * factor });
    });
    Ok(members)
}

/// The members before any re-adjustment. With no wet gauge they are unconditional.
pub fn perturbed(
    problem: &Problem<'_>,
    radar: &[f32],
    draw: &Draw,
) -> Result<Vec<Vec<f32>>, Declined> {
    let known = problem
        .rolling
        .models
        .error_statistics
        .as_ref()
        .ok_or("the radar's error is not yet known")?;
    let error_db = |site: usize| {
        let gauge = problem.observations[site].depth_mm;
        let radar = problem.observations[site].radar_mm?;
        is_wet(gauge.min(radar)).then(|| 10.0 * (gauge / radar).log10() - known.mean_db)
    };
    let in_db2 = |site: usize| {
        problem.observations[site].error_variance
            * (10.0 / std::f64::consts::LN_10 / problem.observations[site].depth_mm).powi(2)
    };
    let anchors = (0..problem.observations.len())
        .filter(|&site| error_db(site).is_some())
        .map(|site| (site, in_db2(site)))
        .collect();
    let errors = ErrorStructure {
        anchors,
        ..ErrorStructure::free(known.variogram.model)
    };
    let mut fields = simulate(
        problem,
        &errors,
        &|site| error_db(site).unwrap_or(0.0),
        radar,
        draw,
    )
    .fields;
    fields.par_iter_mut().for_each(|field| {
        let factor = |db: f32| ((db + known.mean_db as f32) * std::f32::consts::LN_10 / 10.0).exp();
        field
            .iter_mut()
            .zip(radar)
            .for_each(|(value, &mm)| *value = if mm > 0.0 { mm * factor(*value) } else { mm });
    });
    Ok(fields)
}
