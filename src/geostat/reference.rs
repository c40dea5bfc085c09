//! The tests' reference: the textbook kriging system with Lagrange multipliers, solved by plain
//! elimination. It shares no arithmetic with the fast path.

use std::f64::consts::TAU;

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::Datum;
use crate::model::{Point, Shape, Variogram};

pub fn covariance(model: &Variogram, km: f64) -> f64 {
    let h = km / model.range_km;
    let correlation = match model.shape {
        Shape::Exponential => (-3.0 * h).exp(),
        Shape::Gaussian => (-3.0 * h * h).exp(),
        Shape::Spherical => 1.0 - 1.5 * h.min(1.0) + 0.5 * h.min(1.0).powi(3),
    };
    model.sill * correlation + if km == 0.0 { model.nugget } else { 0.0 }
}

/// Gauss-Jordan elimination with partial pivoting.
pub fn invert(mut rows: Vec<Vec<f64>>) -> Vec<Vec<f64>> {
    let n = rows.len();
    for (i, row) in rows.iter_mut().enumerate() {
        row.extend((0..n).map(|j| f64::from(u8::from(i == j))));
    }
    for k in 0..n {
        let best = (k..n)
            .max_by(|&a, &b| rows[a][k].abs().total_cmp(&rows[b][k].abs()))
            .unwrap();
        rows.swap(k, best);
        let pivot: Vec<f64> = rows[k].iter().map(|value| value / rows[k][k]).collect();
        for row in &mut rows {
            let factor = row[k];
            row.iter_mut()
                .zip(&pivot)
                .for_each(|(value, p)| *value -= factor * p);
        }
        rows[k] = pivot;
    }
    rows.into_iter().map(|row| row[n..].to_vec()).collect()
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// Returns the function from a target and its drifts to the estimate and variance.
pub fn dense_kriging(model: Variogram, data: &[Datum]) -> impl Fn(Point, &[f64]) -> (f64, f64) {
    let right_side = move |nodes: &[Point], drifts: &[f64]| -> Vec<f64> {
        let mean_covariance = |datum: &Datum| {
            let own = &datum.support.nodes;
            let pairs = own
                .iter()
                .flat_map(|a| nodes.iter().map(|b| super::distance(*a, *b)));
            pairs.map(|km| covariance(&model, km)).sum::<f64>() / (own.len() * nodes.len()) as f64
        };
        data.iter()
            .map(mean_covariance)
            .chain(drifts.iter().copied())
            .collect()
    };
    let mut system = Vec::new();
    for (i, datum) in data.iter().enumerate() {
        system.push(right_side(&datum.support.nodes, &datum.drifts));
        system[i][i] += datum.error_variance;
    }
    let drifts = data[0].drifts.len();
    for drift in 0..drifts {
        let values = data.iter().map(|datum| datum.drifts[drift]);
        system.push(values.chain(vec![0.0; drifts]).collect());
    }
    let inverse = invert(system);
    move |at, drifts| {
        let right = right_side(&[at], drifts);
        let weights: Vec<f64> = inverse.iter().map(|row| dot(row, &right)).collect();
        let estimate = data
            .iter()
            .zip(&weights)
            .map(|(datum, weight)| datum.value * weight)
            .sum();
        (estimate, model.variance() - dot(&weights, &right))
    }
}

pub fn random(seed: u64) -> Xoshiro256PlusPlus {
    Xoshiro256PlusPlus::seed_from_u64(seed)
}

pub fn normal(rng: &mut Xoshiro256PlusPlus) -> f64 {
    rng.sample(StandardNormal)
}

/// A field of unit variance with the Gaussian covariance of this range, as a sum of random waves.
pub fn simulate_by_waves(
    range_km: f64,
    count: usize,
    rng: &mut Xoshiro256PlusPlus,
) -> impl Fn(f64, f64) -> f64 + use<> {
    let spread = 6_f64.sqrt() / range_km;
    let waves: Vec<[f64; 3]> = (0..count)
        .map(|_| {
            [
                spread * normal(rng),
                spread * normal(rng),
                rng.random_range(0.0..TAU),
            ]
        })
        .collect();
    move |x, y| {
        waves
            .iter()
            .map(|[kx, ky, phase]| (kx * x + ky * y + phase).cos())
            .sum::<f64>()
            * (2.0 / count as f64).sqrt()
    }
}

/// Draws from the zero-mean normal distribution with a given covariance matrix.
pub struct Sampler(Vec<Vec<f64>>);

impl Sampler {
    pub fn new(count: usize, covariance: impl Fn(usize, usize) -> f64) -> Self {
        let mut root: Vec<Vec<f64>> = Vec::new();
        for i in 0..count {
            let mut row = Vec::new();
            for (j, above) in root.iter().enumerate() {
                row.push((covariance(i, j) - dot(&row, above)) / above[j]);
            }
            // Smooth models are singular to rounding.
            row.push((covariance(i, i) * (1.0 + 1e-9) - dot(&row, &row)).sqrt());
            root.push(row);
        }
        Self(root)
    }

    pub fn draw(&self, rng: &mut Xoshiro256PlusPlus) -> Vec<f64> {
        let white: Vec<f64> = self.0.iter().map(|_| normal(rng)).collect();
        self.0.iter().map(|row| dot(row, &white)).collect()
    }
}
