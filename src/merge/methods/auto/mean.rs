//! The weighted mean of the candidates in every cell. Each is linear in its duals, so one pass a range serves all.

use faer::Mat;
use rayon::prelude::*;

use super::averaging::{Blend, Weighed};
use super::constants::AUTO;
use super::covariance::{Covariance, LONG, RANGES, curve_correlation};
use super::system::System;
use crate::geostat::{Lattice, Sums, Targets, add_sums};
use crate::merge::rain::DRY_MM;
use crate::merge::transform::Transformed;

/// The curve is tabulated at this many values of the radar.
const CURVE_POINTS: usize = 64;

/// The gauges' values summed with the short correlation, which tells where they have rain.
pub fn gauge_rain(lattice: &Lattice<'_>, radar: &[f32], system: &System<'_>) -> Vec<f32> {
    let wet: Vec<_> = system
        .pairs
        .iter()
        .filter(|pair| pair.gauge.0 > 0.0)
        .collect();
    let points = wet.iter().map(|pair| pair.in_mm.gauge.at()).collect();
    let values = Mat::from_fn(wet.len(), 1, |i, _| wet[i].gauge.0);
    let sums = Sums::new(system.covariance.correlations[0], (points, values), lattice);
    let Transformed(dry) = system.box_cox.of_cell(DRY_MM);
    // Where the radar has rain around, nobody asks.
    let targets = Targets {
        is_wanted: &|cell| !radar[cell].is_nan() && system.around.0[cell] < 2.0 * dry,
        drifts: &[],
    };
    let mut field = [vec![0.0; radar.len()]];
    add_sums(lattice, targets, &[sums], Mat::new().as_ref(), &mut field);
    let [field] = field;
    field
}

/// Zero in the cells that are not wanted.
pub fn predict(
    lattice: &Lattice<'_>,
    radar: &[f32],
    system: &System<'_>,
    blend: &Blend,
    is_wanted: &(impl Fn(usize) -> bool + Sync),
) -> Vec<f32> {
    let covariance = &system.covariance;
    let mut fields = [(); 4].map(|()| vec![0.0_f32; radar.len()]);
    let targets = Targets {
        is_wanted,
        drifts: &[],
    };
    add_sums(
        lattice,
        targets,
        &terms(lattice, covariance, blend),
        Mat::new().as_ref(),
        &mut fields,
    );
    let [mut mean, slope, down, across] = fields;
    let curve = curve(covariance, blend);
    let spacing = covariance.max_radar / CURVE_POINTS as f64;
    let unit = covariance.unit_variance().sqrt();
    let gradients = covariance.displaced.iter().map(|by| by[0].hypot(by[1]));
    let steepest = AUTO.max_extrapolation * gradients.fold(0.0, f64::max);
    mean.par_iter_mut().enumerate().for_each(|(cell, mean)| {
        if !is_wanted(cell) {
            return;
        }
        let radar = radar[cell];
        if let Some(displacement) = &covariance.displacement {
            let [a, b] = displacement.in_cell(cell).map(|by| by / unit);
            let share = (steepest / (a * a + b * b).sqrt().max(1e-12)).min(1.0);
            *mean += (share * a) as f32 * down[cell] + (share * b) as f32 * across[cell];
        }
        // Beyond what the gauges have sampled, the radar's peak is taken as it is.
        let relative = (f64::from(radar) / covariance.level).min(covariance.max_radar);
        let k = (relative / spacing) as usize;
        let within = (relative / spacing).fract();
        let of_curve = curve[k] + within * (curve[k + 1] - curve[k]);
        *mean += radar + slope[cell] * relative as f32 + of_curve as f32;
    });
    mean
}

/// One for each range. The fields are the offset, the slope, and the local shift down and across.
fn terms<'a>(lattice: &'a Lattice<'a>, covariance: &Covariance, blend: &Blend) -> Vec<Sums<'a>> {
    let shifts = blend.duals(|own| own.candidate.shift);
    let mut terms = Vec::new();
    for range in 0..RANGES {
        let offsets = blend.duals(|own| own.candidate.offsets[range]);
        let slopes = blend.duals(|own| own.candidate.slopes[range]);
        let is_used = |duals: &[f64]| duals.iter().any(|dual| *dual != 0.0);
        let fields = match range {
            LONG if is_used(&shifts) => 4,
            _ if is_used(&slopes) => 2,
            _ if is_used(&offsets) => 1,
            _ => continue,
        };
        let weights = Mat::from_fn(offsets.len(), fields, |i, field| match field {
            0 => offsets[i],
            1 => slopes[i] * covariance.radar[i],
            shift => shifts[i] * covariance.displaced[i][shift - 2],
        });
        let nodes = covariance.supports.share_out(weights.as_ref());
        terms.push(Sums::new(covariance.correlations[range], nodes, lattice));
    }
    terms
}

/// The part of the correction that depends on the radar's value alone, at evenly spaced values.
fn curve(covariance: &Covariance, blend: &Blend) -> Vec<f64> {
    let offset: f64 = blend.duals(|_| AUTO.offset_variance).iter().sum();
    let of_slope = blend.duals(|own| own.candidate.slope_variance);
    let learnt = of_slope.iter().zip(&covariance.radar);
    let learnt: f64 = learnt.map(|(dual, radar)| dual * radar).sum();
    let of_start = |own: &Weighed| own.weight * (own.candidate.slope - 1.0) * covariance.level;
    let slope = learnt + blend.fits.iter().map(of_start).sum::<f64>();
    let of_curve = blend.duals(|own| own.candidate.curve);
    let at = |k: usize| {
        let value = k as f64 * covariance.max_radar / CURVE_POINTS as f64;
        let bends = of_curve.iter().zip(&covariance.radar);
        let bend: f64 = bends
            .map(|(dual, radar)| dual * curve_correlation(value, *radar))
            .sum();
        offset + slope * value + bend
    };
    (0..CURVE_POINTS + 2).map(at).collect()
}
