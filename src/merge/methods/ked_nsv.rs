//! KED whose standard deviation is linear in covariates, fitted by REML (quics-2017 §6).
//!
//! Dividing depths and drift by the standard deviation gives a stationary field, which the usual
//! kernel kriges.

use super::context::all_dry;
use super::ked::{check_drift, check_slope};
use super::{Context, Declined, Estimate};
use crate::geostat::{Likelihood, Observation, minimise};
use crate::merge::rolling::LEAST_VARIANCE_MM2;
use crate::model::{FittedVariogram, Learnt, ModelSource, Variogram};

/// Each parameter needs a few gauges.
const GAUGES_A_PARAMETER: usize = 2;

/// The standard deviation's terms, and the correlation with its nugget.
#[derive(Debug)]
struct Spread {
    constant: f64,
    coefficients: Vec<f64>,
    correlation: Variogram,
}

impl Spread {
    fn sd(&self, covariates: impl Iterator<Item = f64>) -> f64 {
        self.constant
            + self
                .coefficients
                .iter()
                .zip(covariates)
                .map(|(beta, q)| beta * q)
                .sum::<f64>()
    }

    fn standardise(&self, observation: &Observation, covariates: &[f64]) -> Observation {
        let sd = self.sd(covariates.iter().copied());
        let Observation {
            at,
            value,
            drift,
            error_variance,
        } = *observation;
        Observation {
            at,
            value: value / sd,
            drift: drift.map(|term| term / sd),
            error_variance: error_variance / (sd * sd),
        }
    }
}

pub fn run(context: &Context<'_>) -> Result<Estimate, Declined> {
    let (radar, pairs) = context.radar_and_pairs()?;
    if let Some(dry) = all_dry(radar, &pairs) {
        return Ok(dry);
    }
    check_drift(&pairs, context.settings.textbook)?;
    let (mut names, mut fields) = (vec!["constant".to_owned()], Vec::new());
    for covariate in &context.settings.covariates {
        if let Some(field) = covariate.field(context)? {
            names.push(covariate.name().to_owned());
            fields.push(field);
        }
    }
    let fewest = GAUGES_A_PARAMETER * (fields.len() + 3);
    if pairs.len() < fewest || pairs.iter().all(|(site, _)| site.depth_mm == 0.0) {
        return Err(Declined(format!(
            "fitting the variance needs {fewest} gauges with radar, and rain at some"
        )));
    }
    let in_cell = |cell: usize| fields.iter().map(move |field| f64::from(field[cell]));
    let at_gauges: Vec<Vec<f64>> = pairs
        .iter()
        .map(|(site, _)| site.cell.into_iter().flat_map(in_cell).collect())
        .collect();
    let (sites, observations): (Vec<usize>, Vec<Observation>) = pairs
        .iter()
        .map(|&(site, radar)| site.observe(site.depth_mm, [1.0, radar]))
        .unzip();
    let spread = fit_spread(
        &observations,
        &at_gauges,
        context.residual_variogram().fitted.model,
        context.settings.variogram.is_some(),
    );

    let standardised = observations
        .iter()
        .zip(&at_gauges)
        .map(|(observation, covariates)| spread.standardise(observation, covariates));
    let fitted = FittedVariogram::unfitted(spread.correlation, ModelSource::Likelihood);
    let fit = context.fit(
        fitted.into(),
        sites.iter().copied().zip(standardised).collect(),
        2,
    )?;
    let [intercept, slope] = fit.kriging.coefficients();
    let warning = check_slope(slope, radar, &pairs, context.settings.textbook)?;

    let mut estimate = fit.predict(&|cell| {
        (!radar[cell].is_nan())
            .then(|| [1.0, f64::from(radar[cell])].map(|term| term / spread.sd(in_cell(cell))))
    });
    for (cell, (mean, sd)) in estimate
        .surface
        .mean
        .iter_mut()
        .zip(&mut estimate.surface.sd)
        .enumerate()
    {
        let scale = spread.sd(in_cell(cell)) as f32;
        (*mean, *sd) = (*mean * scale, *sd * scale);
    }
    for (site, covariates) in sites.iter().zip(&at_gauges) {
        let scale = spread.sd(covariates.iter().copied()) as f32;
        estimate
            .withheld
            .entry(*site)
            .and_modify(|own| (own.estimate, own.sd) = (own.estimate * scale, own.sd * scale));
    }
    let sd_terms = names
        .into_iter()
        .zip([spread.constant].into_iter().chain(spread.coefficients))
        .collect();
    estimate.learnt = Some(Learnt::VaryingDrift {
        intercept,
        slope,
        sd_terms,
    });
    estimate.notes.extend(warning);
    Ok(estimate)
}

/// With `fixed`, the correlation stays that of `start`.
fn fit_spread(
    observations: &[Observation],
    covariates: &[Vec<f64>],
    start: Variogram,
    fixed: bool,
) -> Spread {
    let scale = start.variance().sqrt();
    // A covariate may reach only a small part of its range at the gauges.
    let reach: Vec<f64> = (0..covariates[0].len())
        .map(|k| covariates.iter().map(|q| q[k]).fold(0.02, f64::max))
        .collect();
    let nugget_odds = (start.nugget / start.sill).clamp(0.05, 20.0);
    let spread = |p: &[f64]| {
        let coefficients: Vec<f64> = p[3..]
            .iter()
            .zip(&reach)
            .map(|(p, reach)| scale * p.sinh() / if *p > 0.0 { *reach } else { 1.0 })
            .collect();
        // The least value over all covariates is the parameter, which keeps every cell positive. Its
        // floor stops dry gauges under dry radar from driving the likelihood to infinity.
        let least = LEAST_VARIANCE_MM2.sqrt().min(scale / 2.0) + scale * p[0].exp();
        let share = 1.0 / (1.0 + (-p[1]).exp() / nugget_odds);
        let free = Variogram {
            nugget: share,
            sill: 1.0 - share,
            range_km: start.range_km * p[2].exp(),
            ..start
        };
        let correlation = if fixed {
            start.scaled(1.0 / start.variance())
        } else {
            free
        };
        Spread {
            constant: least - coefficients.iter().map(|beta| beta.min(0.0)).sum::<f64>(),
            coefficients,
            correlation,
        }
    };
    let likelihood = Likelihood::new(
        &observations
            .iter()
            .map(|observation| observation.at)
            .collect::<Vec<_>>(),
    );
    let deviance = |p: &[f64]| {
        let spread = spread(p);
        let standardised: Vec<_> = observations
            .iter()
            .zip(covariates)
            .map(|(o, q)| spread.standardise(o, q))
            .collect();
        let scaling: f64 = covariates
            .iter()
            .map(|q| 2.0 * spread.sd(q.iter().copied()).ln())
            .sum();
        // A wide prior, which matters only where the likelihood is flat.
        let prior = p.iter().map(|p| (p / 3.0).powi(2)).sum::<f64>();
        likelihood
            .deviance(&spread.correlation, &standardised, 2)
            .map_or(f64::INFINITY, |deviance| deviance + scaling + prior)
    };
    // A simplex can stall on a ridge, so it starts again from where it stopped.
    let first = minimise(&deviance, &vec![0.0; 3 + reach.len()], -0.7, 0.05);
    spread(&minimise(&deviance, &first, 0.4, 0.01))
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::geostat::distance;
    use crate::geostat::reference::{Sampler, covariance, random};

    #[test]
    fn experiment_reml_recovers_known_parameters() {
        let mut rng = random(11);
        let truth: Variogram = "exponential:nugget=0.2,sill=0.8,range=20km"
            .parse()
            .unwrap();
        let points: Vec<[f64; 3]> = (0..500)
            .map(|_| {
                [
                    rng.random_range(0.0..150.0),
                    rng.random_range(0.0..150.0),
                    0.0,
                ]
            })
            .collect();
        let covariates: Vec<Vec<f64>> = points
            .iter()
            .map(|at| vec![(at[0] / 15.0).sin().powi(2), at[1] / 150.0])
            .collect();
        let sampler = Sampler::new(500, |i, j| {
            covariance(&truth, distance(points[i], points[j]))
        });
        let mut mean = [0.0; 5];
        for _ in 0..8 {
            let observe = |((&at, q), noise): ((&[f64; 3], &Vec<f64>), f64)| {
                let value = 1.0 + 1.5 * (3.0 * q[0]) + (1.0 + 2.0 * q[0] - 0.5 * q[1]) * noise;
                Observation {
                    at,
                    value,
                    drift: [1.0, 3.0 * q[0]],
                    error_variance: 0.0,
                }
            };
            let observations: Vec<_> = points
                .iter()
                .zip(&covariates)
                .zip(sampler.draw(&mut rng))
                .map(observe)
                .collect();
            let fit = fit_spread(
                &observations,
                &covariates,
                "exponential:nugget=2,sill=2,range=50km".parse().unwrap(),
                false,
            );
            let found = [
                fit.constant,
                fit.coefficients[0],
                fit.coefficients[1],
                fit.correlation.nugget,
                fit.correlation.range_km,
            ];
            mean.iter_mut()
                .zip(found)
                .for_each(|(mean, found)| *mean += found / 8.0);
        }
        println!(
            "sd terms, nugget and range: true [1, 2, -0.5, 0.2, 20], mean of 8 fits {mean:.2?}"
        );
        for (found, (truth, slack)) in mean.iter().zip([
            (1.0, 0.1),
            (2.0, 0.2),
            (-0.5, 0.12),
            (0.2, 0.07),
            (20.0, 4.0),
        ]) {
            assert!((found - truth).abs() < slack);
        }
    }
}
