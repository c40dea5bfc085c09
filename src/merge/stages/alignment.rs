//! Rain drifts and spreads as it falls from the beam to the ground. Shifts and smoothings of the radar
//! are weighed by how well they explain the gauges, and averaged, since few gauges cannot pick one.

use faer::Mat;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::{fading, softmax};
use crate::geostat::{Likelihood, Plane, remap, sample, smooth};
use crate::merge::gauges::Site;
use crate::merge::{WET_MM, is_wet};
use crate::model::{Preparation, Shape, Time, Variogram};

const SMOOTHINGS_KM: [f64; 4] = [0.0, 1.0, 2.0, 4.0];

/// Drops take five to ten minutes to fall, and the wind carries them about this far.
const USUAL_DRIFT_KM: f64 = 3.0;

/// Shifts are tried on a square of this side, to twice the usual drift.
const SIDE: usize = 9;
const SHIFTS: usize = SIDE * SIDE;
const CANDIDATES: usize = SHIFTS * SMOOTHINGS_KM.len();

/// Earlier steps count against a usual shift by at most this log-likelihood, so a change of wind shows at once.
const MOST_REMEMBERED: f64 = 5.0;

/// Radar errors are not normal, so a gauge is worth less than its likelihood says.
const TEMPERING: f64 = 0.5;

/// Lighter candidates are dropped, since each costs a pass over the grid.
const LEAST_WEIGHT: f64 = 0.002;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct AlignmentMemory {
    /// In Unix seconds.
    time: i64,
    /// Each candidate's log-likelihood, less the best's.
    evidence: Vec<f32>,
}

/// Along x and y, in km.
fn shift_of(candidate: usize) -> [f64; 2] {
    [candidate % SIDE, candidate % SHIFTS / SIDE]
        .map(|k| (k as f64 - (SIDE / 2) as f64) * USUAL_DRIFT_KM / 2.0)
}

fn log_prior(candidate: usize) -> f64 {
    -0.5 * shift_of(candidate)
        .iter()
        .map(|km| (km / USUAL_DRIFT_KM).powi(2))
        .sum::<f64>()
}

impl AlignmentMemory {
    /// What still counts of each candidate's log-likelihood.
    fn recall(&self, time: Time) -> Vec<f64> {
        let evidence =
            |candidate: usize| f64::from(self.evidence.get(candidate).copied().unwrap_or(0.0));
        let usual = softmax(&(0..CANDIDATES).map(log_prior).collect::<Vec<_>>());
        let against: f64 = usual
            .iter()
            .enumerate()
            .map(|(candidate, weight)| -weight * evidence(candidate))
            .sum();
        let kept =
            fading(self.time, time.timestamp()).min(MOST_REMEMBERED / against.max(MOST_REMEMBERED));
        (0..CANDIDATES)
            .map(|candidate| kept * evidence(candidate))
            .collect()
    }
}

/// The aligned radar; the sites get its values. `None` while no gauge has shown anything.
pub fn align(
    plane: &Plane,
    radar: &[f32],
    sites: &mut [Site],
    time: Time,
    memory: &mut AlignmentMemory,
    remember: bool,
    report: &mut Preparation,
) -> Option<Vec<f32>> {
    let fields = SMOOTHINGS_KM.map(|km| {
        if km == 0.0 {
            radar.to_vec()
        } else {
            smooth(plane, radar, km)
        }
    });
    let in_cells = |candidate: usize| {
        [
            shift_of(candidate)[1] / plane.row_km,
            shift_of(candidate)[0] / plane.column_km,
        ]
        .map(|cells| cells as f32)
    };
    let value = |candidate: usize, [down, across]: [f32; 2], row: f32, column: f32, own: f32| {
        Some(sample(
            plane,
            &fields[candidate / SHIFTS],
            row - down,
            column - across,
        ))
        .filter(|mm| !mm.is_nan())
        .unwrap_or(own)
    };
    let mut evidence = if remember {
        memory.recall(time)
    } else {
        vec![0.0; CANDIDATES]
    };
    let trusted: Vec<&Site> = sites
        .iter()
        .filter(|site| site.radar_mm.is_some() && site.doubt == 0.0)
        .collect();
    let at_site = |site: &Site, candidate: usize| {
        f64::from(value(
            candidate,
            in_cells(candidate),
            site.row as f32,
            site.column as f32,
            site.radar_mm.unwrap_or(0.0) as f32,
        ))
    };
    evidence
        .iter_mut()
        .zip(log_likelihoods(&trusted, CANDIDATES, &at_site))
        .for_each(|(sum, new)| *sum += new);
    let best = evidence.iter().copied().fold(f64::MIN, f64::max);
    *memory = AlignmentMemory {
        time: time.timestamp(),
        evidence: evidence
            .iter()
            .map(|log| ((log - best) * 100.0).round() as f32 / 100.0)
            .collect(),
    };
    if evidence.iter().all(|log| best - log < 0.1) {
        return None;
    }

    let with_prior = |(candidate, log): (usize, &f64)| log + log_prior(candidate);
    let weights = softmax(
        &evidence
            .iter()
            .enumerate()
            .map(with_prior)
            .collect::<Vec<_>>(),
    );
    let total: f64 = weights
        .iter()
        .filter(|weight| **weight >= LEAST_WEIGHT)
        .sum();
    let chosen: Vec<_> = weights
        .iter()
        .enumerate()
        .filter(|(_, weight)| **weight >= LEAST_WEIGHT)
        .map(|(candidate, weight)| (candidate, in_cells(candidate), (weight / total) as f32))
        .collect();
    let mean_of = |of: &dyn Fn(usize) -> f64| {
        chosen
            .iter()
            .map(|&(candidate, _, weight)| f64::from(weight) * of(candidate))
            .sum::<f64>()
    };
    report.shift_km = Some([0, 1].map(|axis| mean_of(&|candidate| shift_of(candidate)[axis])));
    report.smoothing_km = Some(mean_of(&|candidate| SMOOTHINGS_KM[candidate / SHIFTS]));

    let blend = |row: f32, column: f32, own: f32| {
        chosen
            .iter()
            .map(|&(candidate, shift, weight)| weight * value(candidate, shift, row, column, own))
            .sum::<f32>()
    };
    for site in sites.iter_mut().filter(|site| site.radar_mm.is_some()) {
        let mean = mean_of(&|candidate| at_site(site, candidate));
        site.radar_variance =
            (mean - mean_of(&|candidate| at_site(site, candidate).sqrt()).powi(2)).max(0.0);
        site.radar_mm = Some(mean);
    }
    // Where even the widest smoothing is dry, no shift brings rain.
    let widest = &fields[fields.len() - 1];
    Some(remap(plane, radar, |row, column, own| {
        if widest[row as usize * plane.width + column as usize] > 0.0 {
            blend(row, column, own)
        } else {
            0.0
        }
    }))
}

/// Of each candidate, as the drift of the gauges' square roots, with a slope drawn toward one.
fn log_likelihoods(
    sites: &[&Site],
    candidates: usize,
    radar: &(dyn Fn(&Site, usize) -> f64 + Sync),
) -> Vec<f64> {
    const SLOPE_SD: f64 = 0.35;
    let wet = sites
        .iter()
        .filter(|site| is_wet(site.depth_mm.max(site.radar_mm.unwrap_or(0.0))))
        .count();
    if wet < 3 {
        return Vec::new();
    }
    let rows: Vec<Vec<f64>> = sites
        .par_iter()
        .map(|site| {
            [1.0, site.depth_mm]
                .into_iter()
                .chain((0..candidates).map(|candidate| radar(site, candidate)))
                .map(f64::sqrt)
                .collect()
        })
        .collect();
    let usual = Variogram {
        shape: Shape::Exponential,
        nugget: 0.2,
        sill: 0.8,
        range_km: 30.0,
    };
    let blocks = Likelihood::new(&sites.iter().map(|site| site.at).collect::<Vec<_>>());
    let Some(white) = blocks.whiten(
        &usual,
        Mat::from_fn(sites.len(), 2 + candidates, |i, j| rows[i][j]).as_ref(),
    ) else {
        return Vec::new();
    };
    // Inner products with the constant taken out.
    let dot = |a: usize, b: usize| {
        white
            .col_as_slice(a)
            .iter()
            .zip(white.col_as_slice(b))
            .map(|(a, b)| a * b)
            .sum::<f64>()
    };
    let centred = |a: usize, b: usize| dot(a, b) - dot(0, a) * dot(0, b) / dot(0, 0);
    let unshifted = 2 + SHIFTS / 2;
    let scatter = (centred(1, 1)
        - centred(1, unshifted).powi(2) / centred(unshifted, unshifted).max(1e-9))
        / sites.len() as f64;
    let (pull, gauges) = (scatter.max(WET_MM / 20.0) / SLOPE_SD.powi(2), centred(1, 1));
    let misfit = |column: usize| {
        gauges + pull - (centred(1, column) + pull).powi(2) / (centred(column, column) + pull)
    };
    (2..2 + candidates)
        .map(|column| {
            -0.5 * TEMPERING * wet as f64 * (misfit(column).max(0.0) + WET_MM / 10.0).ln()
        })
        .collect()
}
