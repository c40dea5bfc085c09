//! The square-root transform (Box and Cox's, with λ = ½), and its way back.

use crate::merge::WET_MM;
use crate::merge::ensemble::partial_moments;
use crate::merge::gauges::Site;
use crate::merge::methods::{Context, Declined, Estimate};
use crate::model::Distribution;

impl Site {
    pub fn rooted(&self) -> Self {
        let error_variance = if self.doubt > 0.0 {
            self.doubt
        } else {
            self.error_variance / (4.0 * self.depth_mm.max(WET_MM))
        };
        Self {
            depth_mm: self.depth_mm.sqrt(),
            radar_mm: self.radar_mm.map(f64::sqrt),
            error_variance,
            ..self.clone()
        }
    }
}

/// The mean and standard deviation of the square of a normal value that is cut at zero. Squaring the
/// mean alone would lose rain wherever it is uncertain.
pub fn squared(mean: f32, sd: f32) -> (f32, f32) {
    let (mean, variance) = (f64::from(mean), f64::from(sd).powi(2));
    if mean.is_nan() || mean.abs() >= 5.0 * f64::from(sd) {
        return if mean < 0.0 {
            (0.0, 0.0)
        } else {
            (
                (mean * mean + variance) as f32,
                (variance * (4.0 * mean * mean + 2.0 * variance)).sqrt() as f32,
            )
        };
    }
    let moments = partial_moments(mean / f64::from(sd));
    (
        (variance * moments[2]) as f32,
        (variance * (moments[4] - moments[2].powi(2)).max(0.0).sqrt()) as f32,
    )
}

/// Runs a kriging method on the square roots of radar and gauges.
pub fn on_roots(
    context: &Context<'_>,
    method: impl Fn(&Context<'_>) -> Result<Estimate, Declined>,
) -> Result<Estimate, Declined> {
    let radar: Vec<f32> = context
        .radar
        .unwrap_or_default()
        .iter()
        .map(|mm| mm.sqrt())
        .collect();
    let sites: Vec<Site> = context.sites.iter().map(Site::rooted).collect();
    let mut estimate = method(&Context {
        radar: context.radar.map(|_| &radar[..]),
        sites: &sites,
        ..*context
    })?;
    for (cell, (mean, sd)) in estimate
        .surface
        .mean
        .iter_mut()
        .zip(&mut estimate.surface.sd)
        .enumerate()
    {
        // Uncertainty alone does not make a dry cell wet.
        let is_dry = *mean < (WET_MM / 10.0).sqrt() as f32
            && radar.get(cell).is_none_or(|root| *root == 0.0);
        (*mean, *sd) = if is_dry {
            (0.0, 0.0)
        } else {
            squared(*mean, *sd)
        };
    }
    estimate
        .withheld
        .values_mut()
        .for_each(|own| (own.estimate, own.sd) = squared(own.estimate, own.sd));
    Ok(Estimate {
        distribution: Distribution::SquaredNormal,
        ..estimate
    })
}
