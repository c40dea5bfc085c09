//! Gaussian random fields by circulant embedding, two a transform, that evolve in time.
//!
//! Each Fourier mode has a random amplitude that never changes, and turns at a random frequency
//! drawn from the spectrum of the wanted correlation in time. So a field at any step follows from its
//! seed and one small table of phases, and no earlier field has to be kept.

use std::f64::consts::{PI, TAU};
use std::sync::{Arc, LazyLock};

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use rustfft::num_complex::Complex32;
use rustfft::{Fft, FftPlanner};
use serde::{Deserialize, Serialize};

use super::Plane;
use super::covariance::correlation;
use super::fft::Torus;
use crate::model::Variogram;

/// A mode draws one of twice this many frequencies, since each also runs backwards.
const FREQUENCIES: usize = 256;
const AMPLITUDES: usize = 4096;
const BITS_A_MODE: u32 = (2 * FREQUENCIES * AMPLITUDES).ilog2();

/// The torus is this much larger than the grid, so that opposite edges are unrelated. It cannot
/// follow the range: a torus of another size would have other modes, and start new trajectories.
const PADDING_KM: f64 = 150.0;

const STRIP: usize = 16;

/// Complex normal values with parts of unit variance: evenly spaced quantiles on a spiral.
static NORMALS: LazyLock<[Complex32; AMPLITUDES]> = LazyLock::new(|| {
    let radius = |k: usize| (-2.0 * ((k as f64 + 0.5) / AMPLITUDES as f64).ln()).sqrt();
    std::array::from_fn(|k| {
        Complex32::from_polar(
            radius(k) as f32,
            (TAU * (k as f64 * 0.618_033_988_749_895).fract()) as f32,
        )
    })
});

/// How far each frequency has turned.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Phases(Vec<f32>);

impl Default for Phases {
    fn default() -> Self {
        Self(vec![0.0; FREQUENCIES])
    }
}

/// An AR(1) process: its share of the variance, and its correlation from one step to the next.
#[derive(Clone, Copy, Debug, Default)]
pub struct Slow {
    pub share: f64,
    pub correlation: f64,
}

impl Phases {
    /// After `steps` more steps of an AR(2) process with these correlations at lags one and two. A share of the
    /// variance is that of a `slow` process instead.
    pub fn advanced(&self, [first, second]: [f64; 2], slow: Slow, steps: i64) -> Self {
        const POINTS: usize = 8192;
        // Yule and Walker's equations.
        let a = first * (1.0 - second) / (1.0 - first * first);
        let b = (second - first * first) / (1.0 - first * first);
        let innovation = 1.0 - a * first - b * second;
        let kept = slow.correlation;
        let density = |omega: f64| {
            let of_fast = innovation
                / (1.0 + a * a + b * b
                    - 2.0 * a * (1.0 - b) * omega.cos()
                    - 2.0 * b * (2.0 * omega).cos());
            let of_slow = (1.0 - kept * kept) / (1.0 + kept * kept - 2.0 * kept * omega.cos());
            (1.0 - slow.share) * of_fast + slow.share * of_slow
        };
        let mut cumulative = vec![0.0; POINTS + 1];
        (0..POINTS).for_each(|k| {
            cumulative[k + 1] = cumulative[k] + density(PI * (k as f64 + 0.5) / POINTS as f64)
        });
        let turned = |(class, phase): (usize, &f32)| {
            let target = cumulative[POINTS] * (class as f64 + 0.5) / FREQUENCIES as f64;
            let k = cumulative
                .partition_point(|&sum| sum <= target)
                .clamp(1, POINTS)
                - 1;
            let omega = PI
                * (k as f64 + (target - cumulative[k]) / (cumulative[k + 1] - cumulative[k]))
                / POINTS as f64;
            (f64::from(*phase) + omega * steps as f64).rem_euclid(TAU) as f32
        };
        Self(self.0.iter().enumerate().map(turned).collect())
    }
}

/// Pairs of independent standard normal values, each of which follows the phases through time.
pub struct Noise {
    rng: Xoshiro256PlusPlus,
    turns: [Complex32; 2 * FREQUENCIES],
}

impl Noise {
    pub fn new(seed: u64, phases: &Phases) -> Self {
        let turn = |k: usize| {
            Complex32::cis(
                phases.0.get(k / 2).copied().unwrap_or(0.0)
                    * if k.is_multiple_of(2) { 1.0 } else { -1.0 },
            )
        };
        Self {
            rng: Xoshiro256PlusPlus::seed_from_u64(seed),
            turns: std::array::from_fn(turn),
        }
    }

    /// One pair that depends on `key` alone, and not on what else is drawn.
    pub fn keyed(&self, key: u64) -> Complex32 {
        let bits = Xoshiro256PlusPlus::seed_from_u64(key).next_u64() as usize;
        NORMALS[bits % AMPLITUDES] * self.turns[bits / AMPLITUDES % (2 * FREQUENCIES)]
    }

    pub fn fill(&mut self, values: &mut [Complex32]) {
        const A_DRAW: usize = (u64::BITS / BITS_A_MODE) as usize;
        // A copy of the generator stays in registers.
        let normals = &*NORMALS;
        let turns = &self.turns;
        let mut rng = self.rng.clone();
        let modes = |bits: u64| -> [Complex32; A_DRAW] {
            std::array::from_fn(|k| {
                let bits = (bits >> (k as u32 * BITS_A_MODE)) as usize;
                normals[bits % AMPLITUDES] * turns[bits / AMPLITUDES % (2 * FREQUENCIES)]
            })
        };
        let (whole, rest) = values.as_chunks_mut();
        for some in whole {
            *some = modes(rng.next_u64());
        }
        if !rest.is_empty() {
            rest.copy_from_slice(&modes(rng.next_u64())[..rest.len()]);
        }
        self.rng = rng;
    }
}

/// Makes fields with the covariance of a model's sill; its nugget is the caller's to add.
pub struct FieldGenerator {
    plane: Plane,
    along_rows: Arc<dyn Fft<f32>>,
    along_columns: Arc<dyn Fft<f32>>,
    /// Of the modes of half the torus, column by column.
    amplitudes: Vec<f32>,
}

impl FieldGenerator {
    pub fn new(plane: Plane, model: &Variogram) -> Self {
        Self::nested(plane, &[*model])
    }

    /// With the sum of the models' covariances.
    pub fn nested(plane: Plane, models: &[Variogram]) -> Self {
        let sill: f64 = models.iter().map(|model| model.sill).sum();
        let padded =
            |cells: usize, km: f64| cells + ((PADDING_KM / km.abs()) as usize).min(cells).max(32);
        let torus = Torus::at_least(
            padded(plane.width, plane.column_km),
            padded(plane.height, plane.row_km),
        );
        let spectrum = torus.kernel_spectrum(&|rows, columns| {
            let km = plane.km(rows, columns);
            let of_model =
                |model: &Variogram| model.sill * correlation(model.shape, km / model.range_km);
            models
                .iter()
                .map(of_model)
                .sum::<f64>()
                .max(f64::MIN_POSITIVE)
        });
        // A range beyond the torus leaves some modes negative; the rest are scaled back to the sill.
        let twins = |column: usize| {
            if column == 0 || 2 * column == torus.width {
                1.0
            } else {
                2.0
            }
        };
        let total: f64 = spectrum
            .iter()
            .enumerate()
            .map(|(k, mode)| twins(k / torus.height) * mode.max(0.0))
            .sum();
        let amplitudes = spectrum
            .iter()
            .map(|mode| (sill * mode.max(0.0) / total).sqrt() as f32)
            .collect();
        let mut planner = FftPlanner::new();
        Self {
            plane,
            along_rows: planner.plan_fft_forward(torus.width),
            along_columns: planner.plan_fft_forward(torus.height),
            amplitudes,
        }
    }

    /// Two independent fields.
    pub fn pair(&self, noise: &mut Noise) -> [Vec<f32>; 2] {
        let width = self.along_rows.len();
        let height = self.along_columns.len();
        let mut scratch = vec![
            Complex32::ZERO;
            self.along_rows
                .get_inplace_scratch_len()
                .max(self.along_columns.get_inplace_scratch_len())
        ];
        let mut strip = vec![Complex32::ZERO; STRIP * height];
        let mut rows = vec![Complex32::ZERO; self.plane.height * width];
        for first in (0..width).step_by(STRIP) {
            let strip = &mut strip[..STRIP.min(width - first) * height];
            noise.fill(strip);
            for (column, modes) in (first..).zip(strip.chunks_mut(height)) {
                let amplitudes = &self.amplitudes[column.min(width - column) * height..][..height];
                // The other half of the spectrum is the first, turned about its origin.
                if 2 * column <= width {
                    modes
                        .iter_mut()
                        .zip(amplitudes)
                        .for_each(|(mode, amplitude)| *mode *= amplitude);
                } else {
                    modes[0] *= amplitudes[0];
                    modes[1..]
                        .iter_mut()
                        .zip(amplitudes.iter().rev())
                        .for_each(|(mode, amplitude)| *mode *= amplitude);
                }
            }
            self.along_columns.process_with_scratch(strip, &mut scratch);
            for (row, line) in rows.chunks_mut(width).enumerate() {
                line[first..]
                    .iter_mut()
                    .zip(strip.chunks(height))
                    .for_each(|(value, column)| *value = column[row]);
            }
        }
        let mut pair = [(); 2].map(|()| Vec::with_capacity(self.plane.cells()));
        for line in rows.chunks_mut(width) {
            self.along_rows.process_with_scratch(line, &mut scratch);
            pair[0].extend(line[..self.plane.width].iter().map(|value| value.re));
            pair[1].extend(line[..self.plane.width].iter().map(|value| value.im));
        }
        pair
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geostat::reference::covariance;
    use crate::model::{Anisotropy, Shape};

    fn mean_product(a: &[f32], b: &[f32]) -> f64 {
        a.iter().zip(b).map(|(a, b)| f64::from(a * b)).sum::<f64>() / a.len().min(b.len()) as f64
    }

    #[test]
    fn fields_have_the_asked_variogram_and_are_independent() {
        let plane = Plane::new(90, 70, 1.0, -1.0).with(Some(Anisotropy {
            azimuth_degrees: 45.0,
            ratio: 0.5,
        }));
        for shape in Shape::ALL {
            let model = Variogram {
                shape,
                nugget: 0.0,
                sill: 2.0,
                range_km: 20.0,
            };
            let generator = FieldGenerator::new(plane, &model);
            let pairs: Vec<_> = (0..100)
                .map(|seed| generator.pair(&mut Noise::new(seed, &Phases::default())))
                .collect();
            for (rows, columns) in [(0, 1), (3, 3), (3, -3), (8, 0), (0, 30)] {
                let offset = (rows * 90 + columns) as usize;
                let inside = (0..60 * 90).filter(|cell| (3..60).contains(&(cell % 90)));
                let halves = pairs.iter().flatten().flat_map(|field| {
                    inside
                        .clone()
                        .map(|cell| f64::from(field[cell] - field[cell + offset]).powi(2) / 2.0)
                });
                // North-east is the long axis, and rows run south.
                let along = f64::from(columns - rows) / 2_f64.sqrt();
                let across = f64::from(columns + rows) / 2_f64.sqrt();
                let expected = 2.0 - covariance(&model, along.hypot(2.0 * across));
                assert!(
                    (halves.sum::<f64>() / (200.0 * 60.0 * 57.0) / expected - 1.0).abs() < 0.05,
                    "{model} {rows} {columns}"
                );
            }
            assert!(
                (pairs.iter().map(|[a, b]| mean_product(a, b)).sum::<f64>() / 100.0).abs() < 0.06
            );
        }
    }

    #[test]
    fn fields_have_the_asked_correlation_in_time() {
        let generator = FieldGenerator::new(
            Plane::new(80, 80, 1.0, 1.0),
            &"exponential:sill=1,range=6km".parse().unwrap(),
        );
        let start = Phases::default().advanced([0.3, 0.1], Slow::default(), 478_000);
        let at = |steps: i64| {
            (0..20)
                .flat_map(|seed| {
                    generator
                        .pair(&mut Noise::new(
                            seed,
                            &start.advanced([0.7, 0.3], Slow::default(), steps),
                        ))
                        .concat()
                })
                .collect::<Vec<f32>>()
        };
        // The coefficients are 0.961 and -0.373, which give the later lags.
        for (lag, expected) in [
            (0, 1.0),
            (1, 0.7),
            (2, 0.3),
            (3, 0.027),
            (4, -0.085),
            (40, 0.0),
        ] {
            assert!(
                (mean_product(&at(0), &at(lag)) - expected).abs() < 0.02,
                "lag {lag}"
            );
        }
    }
}
