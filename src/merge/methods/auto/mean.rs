//! The weighted mean of the candidates in every cell. Each is linear in its duals, so one pass a range serves all.

use faer::Mat;
use rayon::prelude::*;

use super::constants::AUTO;
use super::covariance::{Covariance, LONG, RANGES, curve_covariance};
use super::system::System;
use super::weighing::{Blend, Weighed};
use crate::geostat::{Lattice, Sources, Targets};

/// The estimate, and the gauges' values summed with the short correlation, which tells where they have rain.
pub fn predict(
    lattice: &Lattice<'_>,
    radar: &[f32],
    system: &System<'_>,
    blend: &Blend,
) -> (Vec<f32>, Vec<f32>) {
    let covariance = &system.covariance;
    let flexible = blend.duals(|own| f64::from(own.candidate.is_flexible));
    let [gauge_rain, mut mean, slope, down, across] =
        sums(lattice, radar, system, blend, &flexible);
    let curve = curve(covariance, blend, &flexible);
    let spacing = covariance.max_radar / AUTO.curve_points as f64;
    let unit = covariance.unit_variance().sqrt();
    let gradients = covariance.displaced.iter().map(|by| by[0].hypot(by[1]));
    let steepest = AUTO.max_extrapolation * gradients.fold(0.0, f64::max);
    mean.par_iter_mut().enumerate().for_each(|(cell, mean)| {
        let radar = radar[cell];
        if let Some(displacement) = covariance.displacement.as_ref().filter(|_| !radar.is_nan()) {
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
    (mean, gauge_rain)
}

/// The fields are the gauges' rain, the offset, the slope, and the local shift down and across.
fn sums(
    lattice: &Lattice<'_>,
    radar: &[f32],
    system: &System<'_>,
    blend: &Blend,
    flexible: &[f64],
) -> [Vec<f32>; 5] {
    let covariance = &system.covariance;
    let mut fields = [(); 5].map(|()| vec![0.0_f32; radar.len()]);
    for range in 0..RANGES {
        let parts = |own: &Weighed| covariance.parts(own.candidate);
        let offsets = blend.duals(|own| parts(own).offsets[range]);
        let slopes = blend.duals(|own| parts(own).slopes[range]);
        let is_used = |duals: &[f64]| duals.iter().any(|dual| *dual != 0.0);
        let wanted = match range {
            0 => 0..3,
            LONG => 1..5,
            _ if is_used(&slopes) => 1..3,
            _ if is_used(&offsets) => 1..2,
            _ => continue,
        };
        let weights = Mat::from_fn(offsets.len(), wanted.len(), |i, j| match wanted.start + j {
            0 => system.pairs[i].gauge.0,
            1 => offsets[i],
            2 => slopes[i] * covariance.radar[i],
            shift => flexible[i] * covariance.displaced[i][shift - 3],
        });
        let (nodes, weights) = covariance.supports.share_out(weights.as_ref());
        let sources = Sources {
            model: &covariance.correlations[range],
            points: &nodes,
        };
        let targets = Targets {
            is_wanted: &|cell| !radar[cell].is_nan(),
            drifts: &[],
        };
        let no_trend = Mat::new();
        let fields = &mut fields[wanted];
        sources.add_sums(
            lattice,
            targets,
            weights.as_ref(),
            no_trend.as_ref(),
            fields,
        );
    }
    fields
}

/// The part of the correction that depends on the radar's value alone, at evenly spaced values.
fn curve(covariance: &Covariance, blend: &Blend, flexible: &[f64]) -> Vec<f64> {
    let offset: f64 = blend.duals(|_| AUTO.offset_variance).iter().sum();
    let of_slope = blend.duals(|own| own.candidate.slope_variance);
    let learnt = of_slope.iter().zip(&covariance.radar);
    let learnt: f64 = learnt.map(|(dual, radar)| dual * radar).sum();
    let of_start = |own: &Weighed| own.weight * (own.candidate.slope - 1.0) * covariance.level;
    let slope = learnt + blend.fits.iter().map(of_start).sum::<f64>();
    let at = |k: usize| {
        let value = k as f64 * covariance.max_radar / AUTO.curve_points as f64;
        let bends = flexible.iter().zip(&covariance.radar);
        let bend: f64 = bends
            .map(|(dual, radar)| dual * curve_covariance(value, *radar))
            .sum();
        offset + slope * value + bend
    };
    (0..AUTO.curve_points + 2).map(at).collect()
}
