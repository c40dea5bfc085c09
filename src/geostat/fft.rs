//! Two-dimensional Fourier transforms of real fields on a torus.

use std::sync::Arc;

use rayon::prelude::*;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};
use rustfft::num_complex::Complex64;
use rustfft::{Fft, FftPlanner};

/// The lines that one task transposes, so that it reads whole cache lines.
const STRIP: usize = 8;

/// The least even length from `least` up with no prime factor above 5.
pub fn fast_length(least: usize) -> usize {
    let is_smooth = |&length: &usize| {
        [2, 3, 5].iter().fold(length, |mut rest, factor| {
            while rest % factor == 0 {
                rest /= factor;
            }
            rest
        }) == 1
    };
    (least.max(2).next_multiple_of(2)..).step_by(2).find(is_smooth).unwrap_or(least)
}

/// The offset, from minus to plus half the length, that an index on a circle stands for.
pub fn signed(index: usize, length: usize) -> f64 {
    if 2 * index > length { index as f64 - length as f64 } else { index as f64 }
}

/// Writes the transpose of `from`, whose rows have `width` values, into the starts of the rows of `to`.
pub fn transpose<T: Copy + Send + Sync>(from: &[T], width: usize, to: &mut [T], to_width: usize) {
    to.par_chunks_mut(STRIP * to_width).enumerate().for_each(|(strip, lines)| {
        let count = lines.len() / to_width;
        for (row, values) in from.chunks(width).take(to_width).enumerate() {
            for (line, value) in values[strip * STRIP..][..count].iter().enumerate() {
                lines[line * to_width + row] = *value;
            }
        }
    });
}

/// Half of a real field's spectrum, column by column.
pub type Spectrum = Vec<Complex64>;

pub struct Torus {
    pub width: usize,
    pub height: usize,
    rows_forward: Arc<dyn RealToComplex<f64>>,
    rows_back: Arc<dyn ComplexToReal<f64>>,
    columns_forward: Arc<dyn Fft<f64>>,
    columns_back: Arc<dyn Fft<f64>>,
}

impl Torus {
    pub fn at_least(width: usize, height: usize) -> Self {
        let (width, height) = (fast_length(width), fast_length(height));
        let (mut real, mut complex) = (RealFftPlanner::new(), FftPlanner::new());
        Self {
            width,
            height,
            rows_forward: real.plan_fft_forward(width),
            rows_back: real.plan_fft_inverse(width),
            columns_forward: complex.plan_fft_forward(height),
            columns_back: complex.plan_fft_inverse(height),
        }
    }

    fn half(&self) -> usize {
        self.width / 2 + 1
    }

    /// Of a field with rows of `width` values, padded with zeros.
    pub fn forward(&self, field: &[f64], width: usize) -> Spectrum {
        let mut rows = vec![Complex64::ZERO; field.len() / width * self.half()];
        let buffers = || (self.rows_forward.make_input_vec(), self.rows_forward.make_scratch_vec());
        rows.par_chunks_mut(self.half()).zip(field.par_chunks(width)).for_each_init(
            buffers,
            |(line, scratch), (out, values)| {
                line[..width].copy_from_slice(values);
                line[width..].fill(0.0);
                // It fails only on lengths, which the plan itself gave.
                drop(self.rows_forward.process_with_scratch(line, out, scratch));
            },
        );
        let mut spectrum = vec![Complex64::ZERO; self.half() * self.height];
        transpose(&rows, self.half(), &mut spectrum, self.height);
        spectrum.par_chunks_mut(STRIP * self.height).for_each(|columns| self.columns_forward.process(columns));
        spectrum
    }

    /// The first `width` columns of the first `height` rows of the field.
    pub fn back(&self, mut spectrum: Spectrum, width: usize, height: usize) -> Vec<f64> {
        spectrum.par_chunks_mut(STRIP * self.height).for_each(|columns| self.columns_back.process(columns));
        let mut rows = vec![Complex64::ZERO; height * self.half()];
        transpose(&spectrum, self.height, &mut rows, self.half());
        let (mut field, scale) = (vec![0.0; width * height], 1.0 / (self.width * self.height) as f64);
        let buffers = || (self.rows_back.make_output_vec(), self.rows_back.make_scratch_vec());
        field.par_chunks_mut(width).zip(rows.par_chunks_mut(self.half())).for_each_init(
            buffers,
            |(line, scratch), (out, values)| {
                // It reports the imaginary parts that rounding leaves at the two ends, and ignores them.
                drop(self.rows_back.process_with_scratch(values, line, scratch));
                out.iter_mut().zip(line.iter()).for_each(|(out, value)| *out = value * scale);
            },
        );
        field
    }

    /// The real spectrum of a function of the offset in rows and columns that is the same both ways.
    pub fn kernel_spectrum(&self, kernel: &(dyn Fn(f64, f64) -> f64 + Sync)) -> Vec<f64> {
        self.real_spectrum(&self.kernel_values(kernel))
    }

    pub fn kernel_values(&self, kernel: &(dyn Fn(f64, f64) -> f64 + Sync)) -> Vec<f64> {
        let at = |cell: usize| kernel(signed(cell / self.width, self.height), signed(cell % self.width, self.width));
        (0..self.width * self.height).into_par_iter().map(at).collect()
    }

    pub fn real_spectrum(&self, values: &[f64]) -> Vec<f64> {
        self.forward(values, self.width).iter().map(|mode| mode.re).collect()
    }
}
