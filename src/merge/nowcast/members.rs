//! The members' rain, one short interval after another.
//!
//! Members come in antithetic pairs: the second has the first one's noise, growth and error of motion, each with the other
//! sign. That halves the work, and steadies the mean of a small ensemble.

use std::f32::consts::TAU;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use rayon::prelude::*;

use super::image::{Edge, Image, level_of};
use super::marginal::rain_mm_h;
use super::noise::{Noise, Renewal, torus_for};
use super::outlook::{Extrapolation, Outlook};
use super::past::Past;
use super::trajectories::{NODE_CELLS, NODE_LEVEL};
use crate::geostat::vectorised;

/// The standard deviation of the motion's error along each axis. The fading of the scales allows for the rest.
const DRIFT_KM_H: f32 = 7.0;

/// It bounds the memory for grids of very small cells.
const LONGEST_DRIFT_CELLS: f32 = 256.0;

/// Areas of about this size grow or decay together.
const GROWTH_KM: f32 = 64.0;

pub struct Members {
    extrapolation: Extrapolation,
    pairs: Vec<Pair>,
    growth_levels: usize,
}

struct Pair {
    noise: Noise,
    growth: Noise,
    /// In rows and columns an hour.
    drift: [f32; 2],
    /// Each member's own factor on the rain at the start, at the grid's nodes. The last pair may have only one.
    factors: Vec<Image>,
}

impl Members {
    /// There is a member for each of the `factors`. They can go on for `hours`.
    pub fn new(past: Past, unseen_mm_h: &Image, factors: &[Image], seed: u64, hours: f32) -> Self {
        let (sides_km, cell_km) = (past.sides_km, past.cell_km());
        let fastest = sides_km.map(|km| (drift_km_h(1.0) / km).min(LONGEST_DRIFT_CELLS / hours));
        let margin = (fastest[0].max(fastest[1]) * hours).ceil() as usize;
        let extrapolation = Extrapolation::learn(past, unseen_mm_h, margin);
        let levels = extrapolation.scales.len();
        let growth_levels = level_of(GROWTH_KM, cell_km).clamp(NODE_LEVEL, levels) - NODE_LEVEL + 1;
        let nodes = extrapolation.grid.map(|cells| cells.div_ceil(NODE_CELLS));

        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let first: [f32; 2] = rng.random();
        let pair = |(number, factors): (usize, &[Image])| {
            // Roberts's sequence spreads any number of members evenly over the speeds and directions.
            let rank = (first[0] + number as f32 * 0.754_877_7).fract();
            let turn = (first[1] + number as f32 * 0.569_840_3).fract();
            let direction: [f32; 2] = (TAU * turn / 2.0).sin_cos().into();
            let drift = |i: usize| drift_km_h(rank) * direction[i] / sides_km[i];
            Pair {
                noise: Noise::new(rng.random(), extrapolation.torus, levels),
                growth: Noise::new(rng.random(), torus_for(nodes, growth_levels), growth_levels),
                drift: [0, 1].map(|i| drift(i).clamp(-fastest[i], fastest[i])),
                factors: factors.to_vec(),
            }
        };
        Self {
            pairs: factors.chunks(2).enumerate().map(pair).collect(),
            extrapolation,
            growth_levels,
        }
    }

    /// Adds the rain of an interval to each member's depths. Its middle is `hours` after the newest scan's.
    pub fn add_interval(&mut self, hours: f32, length_hours: f32, depths_mm: &mut [Vec<f32>]) {
        let outlook = self.extrapolation.advance_to(hours);
        let grid = self.extrapolation.grid;
        // A random walk in time, scaled to unit variance.
        let mut growing = vec![Renewal::default(); self.growth_levels];
        growing[self.growth_levels - 1] = Renewal {
            kept: (outlook.hours_before / hours).sqrt(),
            variance: 1.0,
        };
        let pairs = self.pairs.par_iter_mut().zip(depths_mm.par_chunks_mut(2));
        pairs.for_each_init(<[Image; 2]>::default, |[noise, growth], (pair, two)| {
            pair.noise.advance(&outlook.renewals, noise);
            pair.growth.advance(&growing, growth);
            pair.add_rain(&outlook, grid, [noise, growth], length_hours, two);
        });
    }
}

/// A quantile of Rayleigh's distribution, without its last hundredth.
fn drift_km_h(rank: f32) -> f32 {
    DRIFT_KM_H * (-2.0 * (1.0 - 0.99 * rank).ln()).sqrt()
}

impl Pair {
    fn add_rain(
        &self,
        outlook: &Outlook,
        [width, height]: [usize; 2],
        [noise, growth]: [&Image; 2],
        length_hours: f32,
        depths_mm: &mut [Vec<f32>],
    ) {
        const SIGNS: [f32; 2] = [1.0, -1.0];
        let at_half_size = |(own, sign): (&Image, f32)| {
            let factor = |row: usize, column: usize| {
                let node = &outlook.nodes[row * own.width + column];
                let [mean, sd] = node.growth;
                own.sample(node.origin[0], node.origin[1])
                    * (mean + sign * sd * growth.at(row, column)).exp()
            };
            Image::from_fn(own.width, own.height, factor).moved_to_level(
                NODE_LEVEL,
                1,
                [width, height],
            )
        };
        let factors = Vec::from_iter(self.factors.iter().zip(SIGNS).map(at_half_size));
        // Whole cells, since interpolation would blunt the cores.
        let corners = SIGNS.map(|sign| {
            self.drift.map(|speed| {
                (outlook.margin as f32 - sign * speed * outlook.hours).round() as usize
            })
        });
        let (mut z, mut factor, mut scratch) = (vec![0.0; width], vec![0.0; width], Vec::new());
        let ceiling_mm_h = outlook.ceiling_mm_h;
        for (row, cells) in outlook.noise_cells.chunks(width).enumerate() {
            for (z, &cell) in z.iter_mut().zip(cells) {
                *z = noise.values[cell as usize];
            }
            for (member, depths_mm) in depths_mm.iter_mut().enumerate() {
                let (sign, [top, left]) = (SIGNS[member], corners[member]);
                factors[member].double_row(row, Edge::Repeat, &mut scratch, &mut factor);
                let [a, b] = outlook
                    .marginals
                    .each_ref()
                    .map(|all| &all.row(row + top)[left..]);
                let line = &mut depths_mm[row * width..][..width];
                vectorised(
                    #[inline(always)]
                    || {
                        let draws = a.iter().zip(b).zip(z.iter().zip(&factor));
                        for (mm, ((&a, &b), (z, factor))) in line.iter_mut().zip(draws) {
                            *mm += length_hours
                                * (factor * rain_mm_h(a, b, sign * z)).clamp(0.0, ceiling_mm_h);
                        }
                    },
                );
            }
        }
    }
}
