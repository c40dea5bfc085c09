//! Fits the standard deviation's terms and the correlation by restricted maximum likelihood.

use faer::Mat;

use crate::geostat::{Datum, Likelihood, minimise};
use crate::merge::rolling::MIN_VARIANCE_MM2;
use crate::model::{Point, Variogram};

/// The standard deviation's terms, and the correlation with its nugget.
#[derive(Debug)]
pub struct Spread {
    pub constant: f64,
    pub coefficients: Vec<f64>,
    pub correlation: Variogram,
}

impl Spread {
    pub fn sd(&self, covariates: impl Iterator<Item = f64>) -> f64 {
        let terms = self
            .coefficients
            .iter()
            .zip(covariates)
            .map(|(beta, q)| beta * q);
        self.constant + terms.sum::<f64>()
    }

    /// One for each list of covariates.
    pub fn sds(&self, covariates: &[Vec<f64>]) -> Vec<f64> {
        covariates
            .iter()
            .map(|own| self.sd(own.iter().copied()))
            .collect()
    }
}

/// With `fixed`, the correlation stays that of `start`.
pub fn fit_spread(
    data: &[Datum],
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
        let least = MIN_VARIANCE_MM2.sqrt().min(scale / 2.0) + scale * p[0].exp();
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
    let centres: Vec<Point> = data.iter().map(|datum| datum.support.centre()).collect();
    let likelihood = Likelihood::new(&centres);
    let deviance = |p: &[f64]| {
        let spread = spread(p);
        let sds = spread.sds(covariates);
        let standardised = Mat::from_fn(data.len(), 1 + data[0].drifts.len(), |i, j| match j {
            0 => data[i].value / sds[i],
            _ => data[i].drifts[j - 1] / sds[i],
        });
        let errors = data
            .iter()
            .zip(&sds)
            .map(|(datum, sd)| datum.error_variance / (sd * sd));
        let errors: Vec<f64> = errors.collect();
        let scaling: f64 = sds.iter().map(|sd| 2.0 * sd.ln()).sum();
        // A wide prior, which matters only where the likelihood is flat.
        let prior = p.iter().map(|p| (p / 3.0).powi(2)).sum::<f64>();
        likelihood
            .deviance(&spread.correlation, standardised.as_ref(), &errors)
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
    use crate::geostat::reference::{Sampler, covariance, random};
    use crate::geostat::{Support, distance};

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
                Datum {
                    support: Support::point(at),
                    value,
                    drifts: vec![1.0, 3.0 * q[0]],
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
