//! As published, rain is one normal field over the whole grid. Real rain has dry areas, and real networks end
//! before the radar does. These repairs keep the update to what the gauges can know.

use rayon::prelude::*;

use super::TODINI;
use crate::geostat::{Datum, Kriging, Plane, Targets, smooth};
use crate::merge::learning::Moments;
use crate::merge::methods::problem::{TransformedPair, TransformedProblem};
use crate::merge::methods::{Declined, Estimate};
use crate::merge::observe::Observation;
use crate::merge::rain::{WET_MM, is_wet};
use crate::merge::transform::{BoxCox, Transformed};
use crate::model::{Distribution, Variogram};

/// In each cell, the share of the rain's sill that the gauges explain: 1 at a gauge, and 0 far from all.
pub struct Explained(Vec<f32>);

fn datum(gauge: &Observation, value: f64, error_variance: f64) -> Datum {
    Datum {
        support: gauge.support.in_space(),
        value,
        drifts: Vec::new(),
        error_variance,
    }
}

impl Explained {
    pub fn by_gauges(problem: &TransformedProblem<'_>, rain: Variogram) -> Result<Self, Declined> {
        let exact = |gauge: &Observation| datum(gauge, 0.0, 0.0);
        let data: Vec<Datum> = problem.in_mm.observations.iter().map(exact).collect();
        let kriging = Kriging::fit(rain, &data)?;
        let everywhere = Targets {
            is_wanted: &|_| true,
            drifts: &[],
        };
        let surface = problem
            .in_mm
            .on_lattice(|lattice| kriging.predict_grid(lattice, everywhere));
        let variance = kriging.model().variance() as f32;
        let share = |sd: &f32| ((variance - sd * sd) / rain.sill as f32).clamp(0.0, 1.0);
        Ok(Self(surface.sd.iter().map(share).collect()))
    }

    /// From 0 beyond the network to 1 within it. Beyond it the kriged field is only the gauges' mean.
    pub fn in_network(&self, cell: usize) -> f32 {
        (self.0[cell] / TODINI.explained_in_network).min(1.0)
    }

    /// Only here does the kriged field tell of the radar's bias.
    pub fn near_gauge(&self, cell: usize) -> f32 {
        self.0[cell].powi(2)
    }

    /// A correction counts within the network. Only near a gauge does it add rain under a dry radar, or take
    /// all of the radar's away.
    pub fn restrain(&self, plane: &Plane, prior: &[f32], estimate: &mut [f32]) {
        let around = smooth(plane, prior, TODINI.surroundings_km);
        let restrained = |(cell, fused): (usize, &mut f32)| {
            let correction = *fused - prior[cell];
            let near_gauge = self.near_gauge(cell);
            let mut share = self.in_network(cell);
            if correction > 0.0 {
                let has_echo = TODINI.max_growth * around[cell].max(prior[cell]) / correction;
                share = share.min(has_echo.max(near_gauge));
            }
            let corrected = prior[cell] + share * correction;
            let knee = prior[cell] * (1.0 - near_gauge) / 2.0;
            *fused = if corrected < knee {
                knee * knee / (2.0 * knee - corrected)
            } else {
                corrected
            };
        };
        estimate.par_iter_mut().enumerate().for_each(restrained);
    }
}

/// The standard deviation of the error in square roots, where it rains. The update has no leave-one-out form, so it
/// is that of its nearest kin, which kriges the gauges less the prior under the radar's error.
pub fn root_error(
    problem: &TransformedProblem<'_>,
    pairs: &[TransformedPair<'_>],
    prior: &[f32],
    radar_error: Variogram,
) -> Result<f32, Declined> {
    let prior_at = |pair: &TransformedPair<'_>| {
        let own = pair.in_mm.gauge.support.mean_of(prior);
        own.unwrap_or(pair.radar.0)
    };
    let residual = |pair: &TransformedPair<'_>| {
        let error_variance = problem.error_variance(pair.in_mm.index);
        datum(
            pair.in_mm.gauge,
            pair.gauge.0 - prior_at(pair),
            error_variance,
        )
    };
    let data: Vec<Datum> = pairs.iter().map(residual).collect();
    let from_others = Kriging::fit(radar_error, &data)?.leave_one_out();
    let mut errors = Vec::new();
    for (pair, (correction, _)) in pairs.iter().zip(from_others) {
        let expected = Transformed((prior_at(pair) + correction) as f32);
        let expected_mm = f64::from(problem.box_cox.back(expected, 0.0).0);
        let gauge_mm = pair.in_mm.gauge.depth_mm;
        if is_wet(gauge_mm.max(pair.in_mm.radar_mm)) && expected_mm.is_finite() {
            errors.push(gauge_mm.sqrt() - expected_mm.sqrt());
        }
    }
    let variance = Moments::of(errors).mean_square().unwrap_or(0.0);
    Ok(variance.max(WET_MM / 4.0).sqrt() as f32)
}

/// The update's standard deviation keeps its pattern around the gauges, and gets the size of `root_error`. In
/// mm it then grows with the root of the rain.
pub fn rescale_spread(
    estimate: &mut Estimate,
    box_cox: BoxCox,
    explained: &Explained,
    root_error: f32,
) {
    let surface = &mut estimate.surface;
    let mut squares = 0.0;
    let mut weights = 0.0;
    for (cell, sd) in surface.sd.iter().enumerate().filter(|(_, sd)| !sd.is_nan()) {
        let weight = f64::from(explained.in_network(cell));
        squares += weight * f64::from(sd * sd);
        weights += weight;
    }
    let usual = ((squares / weights) as f32).sqrt().max(f32::EPSILON);
    for (sd, mean) in surface.sd.iter_mut().zip(&surface.mean) {
        *sd *= root_error / usual;
        if box_cox == BoxCox::Identity {
            *sd *= 2.0 * mean.max(0.0).sqrt();
        }
    }
    estimate.distribution = Distribution::SquaredNormal;
}
