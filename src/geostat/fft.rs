//! Two-dimensional Fourier transforms of real fields on a torus.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};
use rustfft::num_complex::Complex64;
use rustfft::{Fft, FftPlanner};

/// The lines that one task transposes, so that it reads whole cache lines.
const STRIP: usize = 8;

/// The rows of a tile.
const BAND: usize = 32;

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
    (least.max(2).next_multiple_of(2)..)
        .step_by(2)
        .find(is_smooth)
        .unwrap_or(least)
}

/// The offset, from minus to plus half the length, that an index on a circle stands for.
pub fn signed(index: usize, length: usize) -> f64 {
    if 2 * index > length {
        index as f64 - length as f64
    } else {
        index as f64
    }
}

/// Writes the transpose of `from`, whose rows have `width` values, into the starts of the rows of `to`.
fn transpose<T: Copy + Send + Sync>(from: &[T], width: usize, to: &mut [T], to_width: usize) {
    to.par_chunks_mut(STRIP * to_width)
        .enumerate()
        .for_each(|(strip, lines)| {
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

/// A field transformed along its rows only, in tiles, so that a strip of columns is read in long runs.
pub struct RowSpectra {
    bands: Vec<Vec<[[Complex64; STRIP]; BAND]>>,
    rows: usize,
}

impl RowSpectra {
    /// Writes the strip's columns one after another, each padded with zeros to `height`.
    fn copy_strip(&self, strip: usize, columns: &mut [Complex64], height: usize) {
        for (first, band) in (0..self.rows).step_by(BAND).zip(&self.bands) {
            for (k, column) in columns.chunks_mut(height).enumerate() {
                column[first..self.rows]
                    .iter_mut()
                    .zip(&band[strip])
                    .for_each(|(mode, row)| *mode = row[k % STRIP]);
            }
        }
        columns
            .chunks_mut(height)
            .for_each(|column| column[self.rows..].fill(Complex64::ZERO));
    }
}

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
        let width = fast_length(width);
        let height = fast_length(height);
        let mut real = RealFftPlanner::new();
        let mut complex = FftPlanner::new();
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
        let rows = self.along_rows(field, width);
        let mut spectrum = vec![Complex64::ZERO; self.half() * self.height];
        spectrum
            .par_chunks_mut(STRIP * self.height)
            .enumerate()
            .for_each(|(strip, columns)| {
                rows.copy_strip(strip, columns, self.height);
                self.columns_forward.process(columns);
            });
        spectrum
    }

    /// Of a field with rows of `width` values, padded with zeros.
    pub fn along_rows(&self, field: &[f64], width: usize) -> RowSpectra {
        let plan = &self.rows_forward;
        let strips = self.half().div_ceil(STRIP);
        let rows = field.len() / width;
        let mut bands = Vec::new();
        let buffers = || {
            (
                plan.make_input_vec(),
                vec![Complex64::ZERO; strips * STRIP],
                plan.make_scratch_vec(),
            )
        };
        let band = |(line, modes, scratch): &mut (Vec<f64>, Vec<Complex64>, Vec<Complex64>),
                    rows: &[f64]| {
            let mut tiles = vec![[[Complex64::ZERO; STRIP]; BAND]; strips];
            for (row, values) in rows.chunks(width).enumerate() {
                line[..width].copy_from_slice(values);
                line[width..].fill(0.0);
                // It fails only on lengths, which the plan itself gave.
                drop(plan.process_with_scratch(line, &mut modes[..self.half()], scratch));
                tiles
                    .iter_mut()
                    .zip(modes.as_chunks().0)
                    .for_each(|(tile, modes)| tile[row] = *modes);
            }
            tiles
        };
        field
            .par_chunks(BAND * width)
            .map_init(buffers, band)
            .collect_into_vec(&mut bands);
        RowSpectra { bands, rows }
    }

    /// Some rows and columns of the sum of fields, each convolved with the kernel that has the given
    /// spectrum. A strip of columns goes there and back while it is in the cache.
    pub fn convolve(
        &self,
        terms: &[(&RowSpectra, &[f64])],
        rows: Range<usize>,
        columns: Range<usize>,
    ) -> Vec<f64> {
        let half = self.half();
        let height = self.height;
        let mut strips = vec![[Complex64::ZERO; STRIP]; half.div_ceil(STRIP) * rows.len()];
        let scratch = self
            .columns_forward
            .get_inplace_scratch_len()
            .max(self.columns_back.get_inplace_scratch_len());
        let buffers = || {
            [STRIP * height, STRIP * height, scratch].map(|length| vec![Complex64::ZERO; length])
        };
        let tasks = strips
            .par_chunks_mut(rows.len())
            .enumerate()
            .with_min_len(8);
        tasks.for_each_init(buffers, |[sum, term, scratch], (strip, out)| {
            let sum = &mut sum[..];
            let term = &mut term[..];
            sum.fill(Complex64::ZERO);
            for (field, kernel) in terms {
                field.copy_strip(strip, term, height);
                self.columns_forward.process_with_scratch(term, scratch);
                sum.iter_mut()
                    .zip(&*term)
                    .zip(&kernel[strip * STRIP * height..])
                    .for_each(|((sum, mode), by)| *sum += mode * by);
            }
            self.columns_back.process_with_scratch(sum, scratch);
            out.iter_mut()
                .zip(rows.clone())
                .for_each(|(out, row)| *out = std::array::from_fn(|k| sum[k * height + row]));
        });
        self.rows_back(rows.len(), columns, &|row, modes| {
            for (modes, strip) in modes.chunks_mut(STRIP).zip(strips.chunks(rows.len())) {
                modes.copy_from_slice(&strip[row][..modes.len()]);
            }
        })
    }

    /// The first `width` columns of the first `height` rows of the field.
    pub fn back(&self, mut spectrum: Spectrum, width: usize, height: usize) -> Vec<f64> {
        spectrum
            .par_chunks_mut(STRIP * self.height)
            .for_each(|columns| self.columns_back.process(columns));
        let mut rows = vec![Complex64::ZERO; height * self.half()];
        transpose(&spectrum, self.height, &mut rows, self.half());
        self.rows_back(height, 0..width, &|row, modes| {
            modes.copy_from_slice(&rows[row * self.half()..][..self.half()])
        })
    }

    /// `fill` writes the modes of a row.
    fn rows_back(
        &self,
        rows: usize,
        columns: Range<usize>,
        fill: &(dyn Fn(usize, &mut [Complex64]) + Sync),
    ) -> Vec<f64> {
        let mut field = vec![0.0; columns.len() * rows];
        let scale = 1.0 / (self.width * self.height) as f64;
        let plan = &self.rows_back;
        let buffers = || {
            (
                plan.make_input_vec(),
                plan.make_output_vec(),
                plan.make_scratch_vec(),
            )
        };
        field
            .par_chunks_mut(columns.len())
            .enumerate()
            .for_each_init(buffers, |(modes, line, scratch), (row, out)| {
                fill(row, modes);
                // It reports the imaginary parts that rounding leaves at the two ends, and ignores them.
                drop(plan.process_with_scratch(modes, line, scratch));
                out.iter_mut()
                    .zip(&line[columns.clone()])
                    .for_each(|(out, value)| *out = value * scale);
            });
        field
    }

    /// The real spectrum of a function of the offset in rows and columns that is the same both ways.
    pub fn kernel_spectrum(&self, kernel: &(dyn Fn(f64, f64) -> f64 + Sync)) -> Vec<f64> {
        let offsets = self.column_offsets();
        self.real_spectrum(&self.kernel_values(&|rows, line| {
            for (value, &columns) in line.iter_mut().zip(&offsets) {
                *value = kernel(rows, columns);
            }
        }))
    }

    pub fn column_offsets(&self) -> Vec<f64> {
        (0..self.width).map(|k| signed(k, self.width)).collect()
    }

    /// `fill` writes a row of such a function, at [`Self::column_offsets`].
    pub fn kernel_values(&self, fill: &(dyn Fn(f64, &mut [f64]) + Sync)) -> Vec<f64> {
        let width = self.width;
        let height = self.height;
        let mut values = vec![0.0; width * height];
        let (upper, lower) = values.split_at_mut((height / 2 + 1) * width);
        upper
            .par_chunks_mut(width)
            .enumerate()
            .for_each(|(row, line)| fill(row as f64, line));
        // The lower half is the upper, turned about the origin.
        for (line, twin) in lower
            .chunks_mut(width)
            .rev()
            .zip(upper.chunks(width).skip(1))
        {
            line[0] = twin[0];
            line[1..]
                .iter_mut()
                .zip(twin.iter().rev())
                .for_each(|(value, twin)| *value = *twin);
        }
        values
    }

    pub fn real_spectrum(&self, values: &[f64]) -> Vec<f64> {
        self.forward(values, self.width)
            .iter()
            .map(|mode| mode.re)
            .collect()
    }
}
