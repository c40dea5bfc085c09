//! The covariance of the radar's error, in units that scale with the step's rain.

use faer::Mat;
use rayon::prelude::*;

use super::displacement::Displacement;
use crate::geostat::{Lattice, Points, Sources};
use crate::merge::gauges::Site;
use crate::model::{Shape, Span, Variogram};

/// For an hour: a shower, a cluster of them, and a radar's reach. They grow with the root of the step.
const RANGES_KM: [f64; 3] = [20.0, 75.0, 300.0];

/// The error's variance as a share of the squared level: about a third in standard deviation.
const RELATIVE_VARIANCE: f64 = 0.1;

/// Of the overall offset, which is left free, and of the overall slope and curve, which are drawn to the radar's own.
const OFFSET: f64 = 100.0;
const SLOPE: f64 = 1.2;
const CURVE: f64 = 1.0;

/// Corrections are carried this far beyond the radar's largest value at a gauge, and no further.
const MOST_EXTRAPOLATION: f64 = 1.3;

const CURVE_POINTS: usize = 64;

pub struct Covariance {
    level: f64,
    ranges_km: [f64; 3],
    points: Points,
    /// At the sites: the gauges' values, and the radar's over the level.
    values: Vec<f64>,
    radar: Vec<f64>,
    most_radar: f64,
    displacement: Option<Displacement>,
    /// At the sites: what a local shift down and across does, in the root of the covariance's unit.
    displaced: Vec<[f64; 2]>,
    /// Between the sites: the correlation of each range, then the part that all blends share.
    matrices: [Mat<f64>; 4],
}

fn correlation(range_km: f64) -> Variogram {
    Variogram {
        shape: Shape::Exponential,
        nugget: 0.0,
        sill: 1.0,
        range_km,
    }
}

fn overall(a: f64, b: f64) -> f64 {
    OFFSET + SLOPE * a * b + CURVE * (-0.5 * (a - b) * (a - b)).exp()
}

impl Covariance {
    /// `level` is the size of the step's rain where it is wet.
    pub fn new(sites: &[Site], level: f64, step: Span, displacement: Option<Displacement>) -> Self {
        let ranges_km = RANGES_KM.map(|km| km * step.in_hours().sqrt());
        let (points, count): (Points, _) =
            (sites.iter().map(|site| site.at).collect(), sites.len());
        let radar: Vec<f64> = sites
            .iter()
            .map(|site| site.radar_mm.unwrap_or(0.0) / level)
            .collect();
        let of_range = |range_km: f64| {
            let mut matrix = Mat::zeros(count, count);
            (0..count).for_each(|j| {
                points.covariances(
                    &correlation(range_km),
                    sites[j].at,
                    matrix.col_as_slice_mut(j),
                )
            });
            matrix
        };
        let unit = RELATIVE_VARIANCE.sqrt() * level;
        let displaced_at = |site| {
            displacement
                .as_ref()
                .map_or([0.0; 2], |all| all.at_site(site).map(|by| by / unit))
        };
        let displaced: Vec<[f64; 2]> = sites.iter().map(displaced_at).collect();
        let ([short, middle, long], mut rest) = rayon::join(
            || ranges_km.map(of_range),
            || {
                Mat::from_fn(count, count, |i, j| {
                    if i >= j {
                        overall(radar[i], radar[j])
                    } else {
                        0.0
                    }
                })
            },
        );
        for (j, own) in displaced.iter().enumerate() {
            for ((sum, long), other) in rest
                .col_as_slice_mut(j)
                .iter_mut()
                .zip(long.col_as_slice(j))
                .zip(&displaced)
            {
                *sum += long * (own[0] * other[0] + own[1] * other[1]);
            }
        }
        let most_radar = (MOST_EXTRAPOLATION * radar.iter().copied().fold(0.0, f64::max)).max(1e-6);
        Self {
            level,
            ranges_km,
            points,
            values: sites.iter().map(|site| site.depth_mm).collect(),
            radar,
            most_radar,
            displacement,
            displaced,
            matrices: [short, middle, long, rest],
        }
    }

    /// What one unit of these covariances is in the values' own square.
    pub fn unit_variance(&self) -> f64 {
        RELATIVE_VARIANCE * self.level * self.level
    }

    /// The lower triangle. The long part is an offset and a slope on the radar.
    pub fn matrix(&self, [nugget, short, middle, long]: [f64; 4], noise: &[f64]) -> Mat<f64> {
        let mut matrix = self.matrices[3].clone();
        for (j, own) in self.radar.iter().enumerate() {
            let [a, b, c] = [0, 1, 2].map(|part| &self.matrices[part].col_as_slice(j)[j..]);
            for ((((sum, a), b), c), other) in matrix.col_as_slice_mut(j)[j..]
                .iter_mut()
                .zip(a)
                .zip(b)
                .zip(c)
                .zip(&self.radar[j..])
            {
                *sum += short * a + middle * b + long * c * (1.0 + own * other);
            }
            matrix[(j, j)] += nugget + noise[j];
        }
        matrix
    }

    /// One exponential model like the blends.
    pub fn plain_model(&self) -> Variogram {
        Variogram {
            nugget: 0.25,
            sill: 1.5,
            ..correlation(0.7 * self.ranges_km[1])
        }
    }

    /// Of the radar's excess over all that the gauges have sampled.
    pub fn unsampled_variance(&self, radar: f64) -> f64 {
        RELATIVE_VARIANCE * (radar - self.most_radar * self.level).max(0.0).powi(2)
    }

    /// The estimate, and the gauges' values summed with the short correlation, which tells where they have rain.
    pub fn predict(
        &self,
        lattice: &Lattice<'_>,
        radar: &[f32],
        [_, short, middle, long]: [f64; 4],
        duals: &[f64],
    ) -> (Vec<f32>, Vec<f32>) {
        let mut fields = [(); 5].map(|()| vec![0.0_f32; radar.len()]);
        let add = |part: usize, columns: &[&dyn Fn(usize) -> f64], fields: &mut [Vec<f32>]| {
            let weights = Mat::from_fn(duals.len(), columns.len(), |i, j| columns[j](i));
            let sources = Sources {
                model: &correlation(self.ranges_km[part]),
                points: &self.points,
            };
            sources.add_sums(
                lattice,
                &|cell| (!radar[cell].is_nan()).then_some([0.0; 2]),
                weights.as_ref(),
                &[[0.0; 2]; 4],
                fields,
            );
        };
        // The fields are the gauges' rain, the offset, the slope, and the local shift down and across.
        add(
            0,
            &[&|i| self.values[i], &|i| short * duals[i]],
            &mut fields[..2],
        );
        add(1, &[&|i| middle * duals[i]], &mut fields[1..2]);
        let shift = |axis: usize| move |i: usize| duals[i] * self.displaced[i][axis];
        add(
            2,
            &[
                &|i| long * duals[i],
                &|i| long * duals[i] * self.radar[i],
                &shift(0),
                &shift(1),
            ],
            &mut fields[1..],
        );

        let spacing = self.most_radar / CURVE_POINTS as f64;
        let curve: Vec<f64> = (0..CURVE_POINTS + 2)
            .map(|k| {
                self.radar
                    .iter()
                    .zip(duals)
                    .map(|(at, dual)| dual * overall(k as f64 * spacing, *at))
                    .sum()
            })
            .collect();
        let [gauge_rain, mut mean, slope, down, across] = fields;
        let unit = self.unit_variance().sqrt();
        let steepest = MOST_EXTRAPOLATION
            * self
                .displaced
                .iter()
                .map(|by| by[0].hypot(by[1]))
                .fold(0.0, f64::max);
        mean.par_iter_mut()
            .zip(&slope)
            .zip(radar)
            .enumerate()
            .for_each(|(cell, ((mean, slope), radar))| {
                if let Some(displacement) = self.displacement.as_ref().filter(|_| !radar.is_nan()) {
                    let [a, b] = displacement.in_cell(cell).map(|by| by / unit);
                    let share = (steepest / (a * a + b * b).sqrt().max(1e-12)).min(1.0);
                    *mean += (share * a) as f32 * down[cell] + (share * b) as f32 * across[cell];
                }
                let relative = (f64::from(*radar) / self.level).min(self.most_radar);
                let (k, within) = ((relative / spacing) as usize, (relative / spacing).fract());
                *mean += radar
                    + slope * relative as f32
                    + (curve[k] + within * (curve[k + 1] - curve[k])) as f32;
            });
        (mean, gauge_rain)
    }
}
