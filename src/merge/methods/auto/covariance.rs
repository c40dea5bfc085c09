//! The covariance of the radar's error, in units that scale with the step's rain.

use faer::Mat;
use rayon::prelude::*;

use super::constants::AUTO;
use super::displacement::Displacement;
use crate::geostat::{Lattice, Points, Sources, Targets};
use crate::merge::methods::problem::TransformedPair;
use crate::model::{Shape, Span, Variogram};

/// All its values are on the transformed scale.
pub struct Covariance {
    level: f64,
    ranges_km: [f64; 3],
    points: Points,
    /// At the pairs: the gauges' values, and the radar's over the level.
    values: Vec<f64>,
    radar: Vec<f64>,
    max_radar: f64,
    displacement: Option<Displacement>,
    /// At the pairs: what a local shift down and across does, in the root of the covariance's unit.
    displaced: Vec<[f64; 2]>,
    /// Between the pairs: the correlation of each range, then the part that all blends share.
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
    AUTO.offset_variance
        + AUTO.slope_variance * a * b
        + AUTO.curve_variance * (-0.5 * (a - b) * (a - b)).exp()
}

impl Covariance {
    /// `level` is the size of the step's rain where it is wet.
    pub fn new(
        pairs: &[TransformedPair<'_>],
        level: f64,
        step: Span,
        displacement: Option<Displacement>,
    ) -> Self {
        let ranges_km = AUTO.ranges_km.map(|km| km * step.in_hours().sqrt());
        let count = pairs.len();
        let points: Points = pairs.iter().map(|pair| pair.in_mm.gauge.at()).collect();
        let radar: Vec<f64> = pairs.iter().map(|pair| pair.radar.0 / level).collect();
        let of_range = |range_km: f64| {
            let mut matrix = Mat::zeros(count, count);
            for (j, point) in points.iter().enumerate() {
                points.covariances(&correlation(range_km), point, matrix.col_as_slice_mut(j));
            }
            matrix
        };
        let unit = AUTO.relative_variance.sqrt() * level;
        let displaced_at = |pair: &TransformedPair<'_>| match &displacement {
            Some(all) => all.at_place(pair.in_mm.gauge.place()).map(|by| by / unit),
            None => [0.0; 2],
        };
        let displaced: Vec<[f64; 2]> = pairs.iter().map(displaced_at).collect();
        let lower_triangle = |i: usize, j: usize| {
            if i >= j {
                overall(radar[i], radar[j])
            } else {
                0.0
            }
        };
        let ([short, middle, long], mut rest) = rayon::join(
            || ranges_km.map(of_range),
            || Mat::from_fn(count, count, lower_triangle),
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
        let max_radar =
            (AUTO.max_extrapolation * radar.iter().copied().fold(0.0, f64::max)).max(1e-6);
        Self {
            level,
            ranges_km,
            points,
            values: pairs.iter().map(|pair| pair.gauge.0).collect(),
            radar,
            max_radar,
            displacement,
            displaced,
            matrices: [short, middle, long, rest],
        }
    }

    /// What one unit of these covariances is in the values' own square.
    pub fn unit_variance(&self) -> f64 {
        AUTO.relative_variance * self.level * self.level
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
            nugget: AUTO.plain_nugget,
            sill: AUTO.plain_sill,
            ..correlation(AUTO.plain_range_share * self.ranges_km[1])
        }
    }

    /// Of the radar's excess over all that the gauges have sampled.
    pub fn unsampled_variance(&self, radar: f64) -> f64 {
        AUTO.relative_variance * (radar - self.max_radar * self.level).max(0.0).powi(2)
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
            let targets = Targets {
                is_wanted: &|cell| !radar[cell].is_nan(),
                drifts: &[],
            };
            sources.add_sums(
                lattice,
                targets,
                weights.as_ref(),
                Mat::new().as_ref(),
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

        let spacing = self.max_radar / AUTO.curve_points as f64;
        let curve: Vec<f64> = (0..AUTO.curve_points + 2)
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
        let steepest = AUTO.max_extrapolation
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
                let relative = (f64::from(*radar) / self.level).min(self.max_radar);
                let k = (relative / spacing) as usize;
                let within = (relative / spacing).fract();
                *mean += radar
                    + slope * relative as f32
                    + (curve[k] + within * (curve[k + 1] - curve[k])) as f32;
            });
        (mean, gauge_rain)
    }
}
