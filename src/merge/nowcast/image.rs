//! A field with its shape, and the halving and doubling of its resolution (Burt and Adelson's pyramid).
//!
//! Cell `i` of a halved image lies midway between cells `2i` and `2i + 1` of the whole one.

use crate::geostat::vectorised;

#[derive(Clone, Debug, Default)]
pub struct Image {
    pub width: usize,
    pub height: usize,
    pub values: Vec<f32>,
}

/// What lies beyond an image's edge.
#[derive(Clone, Copy)]
pub enum Edge {
    Repeat,
    Wrap,
}

impl Edge {
    /// The cells before and after this one.
    fn beside(self, at: usize, cells: usize) -> [usize; 2] {
        match self {
            Self::Repeat => [at.saturating_sub(1), (at + 1).min(cells - 1)],
            Self::Wrap => [(at + cells - 1) % cells, (at + 1) % cells],
        }
    }
}

/// Where a position on the whole image lies on one that was halved `level` times.
pub fn on_level(position: f32, level: usize) -> f32 {
    (position + 0.5) / (1 << level) as f32 - 0.5
}

/// The inverse of [`on_level`].
pub fn from_level(position: f32, level: usize) -> f32 {
    (position + 0.5) * (1 << level) as f32 - 0.5
}

/// How often cells of one size are halved to come nearest to another.
pub fn level_of(km: f32, cell_km: f32) -> usize {
    (km / cell_km).log2().round().clamp(0.0, 12.0) as usize
}

impl Image {
    pub fn filled(width: usize, height: usize, value: f32) -> Self {
        Self {
            width,
            height,
            values: vec![value; width * height],
        }
    }

    /// From each cell's row and column.
    pub fn from_fn(width: usize, height: usize, value: impl Fn(usize, usize) -> f32) -> Self {
        let mut values = Vec::with_capacity(width * height);
        for row in 0..height {
            values.extend((0..width).map(|column| value(row, column)));
        }
        Self {
            width,
            height,
            values,
        }
    }

    pub fn map(&self, new: impl Fn(f32) -> f32) -> Self {
        Self {
            values: self.values.iter().map(|&value| new(value)).collect(),
            ..*self
        }
    }

    /// Cell by cell, with another of the same shape.
    pub fn zip(&self, other: &Self, new: impl Fn(f32, f32) -> f32) -> Self {
        let both = self.values.iter().zip(&other.values);
        Self {
            values: both.map(|(&own, &other)| new(own, other)).collect(),
            ..*self
        }
    }

    pub fn shape(&self) -> [usize; 2] {
        [self.width, self.height]
    }

    pub fn sum(&self) -> f64 {
        self.values.iter().map(|&value| f64::from(value)).sum()
    }

    #[inline(always)]
    pub fn at(&self, row: usize, column: usize) -> f32 {
        self.values[row * self.width + column]
    }

    #[inline(always)]
    pub fn row(&self, row: usize) -> &[f32] {
        &self.values[row * self.width..][..self.width]
    }

    /// Bilinear. Beyond the edge it is the edge's, and beside a NaN it is NaN.
    #[inline(always)]
    pub fn sample(&self, row: f32, column: f32) -> f32 {
        let [value] = Self::sample_each([self], row, column);
        value
    }

    /// The same for images of one shape.
    #[inline(always)]
    pub fn sample_each<const N: usize>(images: [&Self; N], row: f32, column: f32) -> [f32; N] {
        let Self { width, height, .. } = *images[0];
        // Through i32, which is one instruction each way where usize is a dozen.
        let between = |at: f32, cells: usize| {
            let at = at.clamp(0.0, (cells as i32 - 1).max(0) as f32);
            let first = at as i32;
            let next = (first as usize + 1).min(cells - 1);
            (first as usize, next, at - first as f32)
        };
        let (top, bottom, down) = between(row, height);
        let (left, right, across) = between(column, width);
        let mut values = [0.0; N];
        for (value, image) in values.iter_mut().zip(images) {
            let at = |row: usize, column: usize| image.values[row * width + column];
            let upper = at(top, left) + across * (at(top, right) - at(top, left));
            let lower = at(bottom, left) + across * (at(bottom, right) - at(bottom, left));
            *value = upper + down * (lower - upper);
        }
        values
    }

    /// The same, but NaN beyond the edge.
    #[inline(always)]
    pub fn sample_within(&self, row: f32, column: f32) -> f32 {
        let is_within = |at: f32, cells: usize| at >= -0.5 && at <= cells as f32 - 0.5;
        if is_within(row, self.height) && is_within(column, self.width) {
            self.sample(row, column)
        } else {
            f32::NAN
        }
    }

    /// With so many cells of NaN on every side.
    pub fn padded(&self, margin: usize) -> Self {
        let mut wide = Self::filled(self.width + 2 * margin, self.height + 2 * margin, f32::NAN);
        let lines = wide.values.chunks_mut(wide.width).skip(margin);
        for (line, own) in lines.zip(self.values.chunks(self.width)) {
            line[margin..][..self.width].copy_from_slice(own);
        }
        wide
    }

    /// The values with zero for NaN, and an image that is one where there is a value.
    pub fn and_known(&self) -> [Self; 2] {
        [
            self.map(|value| if value.is_nan() { 0.0 } else { value }),
            self.map(|value| if value.is_nan() { 0.0 } else { 1.0 }),
        ]
    }

    /// Both, each without the cells that the other lacks. The edge of what is known is then no difference between them.
    pub fn in_common(&self, other: &Self) -> [Self; 2] {
        let kept = |own: f32, other: f32| if other.is_nan() { other } else { own };
        [self.zip(other, kept), other.zip(self, kept)]
    }

    /// The largest value, or zero.
    pub fn peak(&self) -> f32 {
        self.values.iter().copied().fold(0.0, f32::max)
    }

    /// By the weights 1, 3, 3, 1 along each axis.
    pub fn halved(&self) -> Self {
        let mut half = Self::filled(self.width.div_ceil(2), self.height.div_ceil(2), 0.0);
        let mut sums = vec![0.0; 2 * half.width + 2];
        for (row, line) in half.values.chunks_mut(half.width).enumerate() {
            let [a, b, c, d] = [0, 1, 2, 3]
                .map(|k| self.row((2 * row + k).saturating_sub(1).min(self.height - 1)));
            let four = a.iter().zip(b).zip(c.iter().zip(d));
            for (sum, ((a, b), (c, d))) in sums[1..].iter_mut().zip(four) {
                *sum = a + 3.0 * (b + c) + d;
            }
            sums[0] = sums[1];
            let last = sums[self.width];
            sums[self.width..].fill(last);
            for (value, four) in line.iter_mut().zip(sums.windows(4).step_by(2)) {
                *value = (four[0] + 3.0 * (four[1] + four[2]) + four[3]) / 64.0;
            }
        }
        half
    }

    pub fn halved_times(&self, times: usize) -> Self {
        match times {
            0 => self.clone(),
            _ => (1..times).fold(self.halved(), |image, _| image.halved()),
        }
    }

    /// The means of the cells that have a value. Where those are under half, it is NaN.
    pub fn known_means(&self, level: usize) -> Self {
        let [sums, known] = self.and_known().map(|own| own.halved_times(level));
        sums.zip(
            &known,
            |sum, known| {
                if known < 0.5 { f32::NAN } else { sum / known }
            },
        )
    }

    /// Itself and its halvings, down to the level `top`.
    pub fn pyramid(self, top: usize) -> Vec<Self> {
        let mut levels = vec![self];
        for level in 0..top {
            levels.push(levels[level].halved());
        }
        levels
    }

    /// Bilinear, to a shape that halves to its own.
    pub fn doubled(&self, width: usize, height: usize) -> Self {
        let mut whole = Self::filled(width, height, 0.0);
        let mut scratch = Vec::new();
        for (row, line) in whole.values.chunks_mut(width).enumerate() {
            self.double_row(row, Edge::Repeat, &mut scratch, line);
        }
        whole
    }

    /// From `level` back to the whole image's shape.
    pub fn doubled_times(&self, level: usize, width: usize, height: usize) -> Self {
        (0..level).rev().fold(self.clone(), |image, finer| {
            image.doubled(width.div_ceil(1 << finer), height.div_ceil(1 << finer))
        })
    }

    /// The same field on the cells of another level. `shape` is the whole image's width and height.
    pub fn moved_to_level(&self, from: usize, to: usize, shape: [usize; 2]) -> Self {
        let [width, height] = shape.map(|cells| cells.div_ceil(1 << to));
        match from.checked_sub(to) {
            Some(finer) => self.doubled_times(finer, width, height),
            None => self.halved_times(to - from),
        }
    }

    /// One row of the doubled image.
    pub fn double_row(&self, row: usize, edge: Edge, scratch: &mut Vec<f32>, line: &mut [f32]) {
        let width = self.width;
        let near = self.row(row / 2);
        let far = self.row(edge.beside(row / 2, self.height)[row % 2]);
        scratch.resize(width + 2, 0.0);
        vectorised(
            #[inline(always)]
            || {
                for ((mixed, near), far) in scratch[1..].iter_mut().zip(near).zip(far) {
                    *mixed = 0.75 * near + 0.25 * far;
                }
                scratch[0] = scratch[1 + edge.beside(0, width)[0]];
                scratch[width + 1] = scratch[1 + edge.beside(width - 1, width)[1]];
                let (pairs, odd) = line.as_chunks_mut::<2>();
                let around = scratch.iter().zip(&scratch[1..]).zip(&scratch[2..]);
                for (pair, ((before, own), after)) in pairs.iter_mut().zip(around) {
                    *pair = [0.75 * own + 0.25 * before, 0.75 * own + 0.25 * after];
                }
                odd.fill(0.75 * scratch[width] + 0.25 * scratch[width - 1]);
            },
        );
    }
}
