//! Gaussian fields on a torus, whose scales each renew themselves at their own rate.
//!
//! Each level of a pyramid holds white noise, which is an AR(1) process in time. Doubling them all up to the finest and
//! adding them gives the field, in a few operations a cell and with no Fourier transform.

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::image::{Edge, Image};
use crate::geostat::vectorised;

/// One level's part in one step of time.
#[derive(Clone, Copy, Default)]
pub struct Renewal {
    /// The level's correlation with itself a step before.
    pub kept: f32,
    /// Its variance in the field.
    pub variance: f32,
}

pub struct Noise {
    rng: Xoshiro256PlusPlus,
    /// Of unit variance, from the finest on.
    levels: Vec<Image>,
}

/// The sides of a torus that holds a grid, and on which that grid's opposite edges are unrelated.
pub fn torus_for(shape: [usize; 2], levels: usize) -> [usize; 2] {
    let coarsest = 1 << (levels - 1);
    shape.map(|cells| (cells.div_ceil(coarsest) + 1).max(3) * coarsest)
}

impl Noise {
    /// Nothing must be kept in its first step.
    pub fn new(seed: u64, [width, height]: [usize; 2], levels: usize) -> Self {
        let level = |level: usize| Image::filled(width >> level, height >> level, 0.0);
        Self {
            rng: Xoshiro256PlusPlus::seed_from_u64(seed),
            levels: (0..levels).map(level).collect(),
        }
    }

    /// Overwrites `field` with the field after one more step.
    pub fn advance(&mut self, renewals: &[Renewal], field: &mut Image) {
        let mut coarser: Option<Image> = None;
        for level in (1..self.levels.len()).rev() {
            let mut sum = self.levels[level].map(|_| 0.0);
            self.add_level(level, renewals[level], coarser.as_ref(), &mut sum);
            coarser = Some(sum);
        }
        [field.width, field.height] = self.levels[0].shape();
        field.values.resize(field.width * field.height, 0.0);
        self.add_level(0, renewals[0], coarser.as_ref(), field);
    }

    /// Row by row, so that each is finished while it is in the cache.
    fn add_level(
        &mut self,
        level: usize,
        renewal: Renewal,
        coarser: Option<&Image>,
        sum: &mut Image,
    ) {
        let own = &mut self.levels[level];
        let weight = renewal.variance.sqrt() / variance_along_an_axis(level);
        let fresh = (1.0 - renewal.kept * renewal.kept).max(0.0).sqrt();
        let mut bits = vec![[0; 2]; own.width.div_ceil(2)];
        let mut scratch = Vec::new();
        let lines = own
            .values
            .chunks_mut(own.width)
            .zip(sum.values.chunks_mut(own.width));
        for (row, (line, sums)) in lines.enumerate() {
            match coarser {
                Some(coarser) => coarser.double_row(row, Edge::Wrap, &mut scratch, sums),
                None => sums.fill(0.0),
            }
            if weight == 0.0 {
                continue;
            }
            // A copy of the generator stays in registers.
            let mut rng = self.rng.clone();
            bits.fill_with(|| {
                let word = rng.next_u64();
                [word as u32, (word >> 32) as u32]
            });
            self.rng = rng;
            vectorised(
                #[inline(always)]
                || {
                    for ((value, sum), &bits) in line.iter_mut().zip(sums).zip(bits.as_flattened())
                    {
                        *value = renewal.kept * *value + fresh * nearly_normal(bits);
                        *sum += weight * *value;
                    }
                },
            );
        }
    }
}

/// The sum of four bytes, with a variance of one. Summing over levels and steps brings it nearer still.
#[inline(always)]
fn nearly_normal(bits: u32) -> f32 {
    const SD: f32 = 147.8;
    let pairs = (bits & 0x00ff_00ff) + (bits >> 8 & 0x00ff_00ff);
    (((pairs & 0xffff) + (pairs >> 16)) as i32 - 510) as f32 * (1.0 / SD)
}

/// What doubling so often leaves of white noise's variance, along one axis. The kernel tends to a quadratic B-spline, whose
/// square has the integral 11/20.
fn variance_along_an_axis(level: usize) -> f32 {
    let cell = 0.25_f32.powi(level as i32);
    0.55 + 0.25 * cell + 0.2 * cell * cell
}
