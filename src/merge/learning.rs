//! The arithmetic of learning from steps: means that fade, pooled moments, weights and lines.

use serde::{Deserialize, Serialize};

use crate::model::Span;

/// Running means weigh about this many steps with rain: a season of hours.
pub const STEPS_REMEMBERED: f64 = 200.0;

/// What is remembered of the weather fades over a day.
const WEATHER_MEMORY: Span = Span::hours(24);

/// The share of what was learnt at `then` that still counts at `now`, both in Unix seconds.
pub fn fading(then: i64, now: i64) -> f64 {
    fading_over(WEATHER_MEMORY, then, now)
}

pub fn fading_over(memory: Span, then: i64, now: i64) -> f64 {
    (-((now - then).max(0) as f64) / memory.seconds() as f64).exp()
}

/// Weights that sum to one, from their logarithms.
pub fn softmax(logs: &[f64]) -> Vec<f64> {
    let top = logs.iter().copied().fold(f64::MIN, f64::max);
    let total: f64 = logs.iter().map(|log| (log - top).exp()).sum();
    logs.iter().map(|log| (log - top).exp() / total).collect()
}

/// Rounds to so many bits of mantissa, so that the values compress.
pub fn keep_bits(values: &mut [f32], bits: u32) {
    let dropped = (1 << (f32::MANTISSA_DIGITS - 1 - bits)) - 1;
    for value in values {
        *value = f32::from_bits(value.to_bits().wrapping_add(dropped / 2 + 1) & !dropped);
    }
}

/// A mean that weighs its last [`STEPS_REMEMBERED`] values or so: their count, and the mean.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct RunningMean(f32, f32);

impl RunningMean {
    pub fn add(&mut self, value: f64) {
        self.0 = (self.0 + 1.0).min(STEPS_REMEMBERED as f32);
        self.1 += (value as f32 - self.1) / self.0;
    }

    /// `None` before the first value.
    pub fn mean(self) -> Option<f64> {
        (self.0 > 0.0).then_some(f64::from(self.1))
    }

    /// The mean as if `prior` zeros had come first, which keeps a short record near zero.
    pub fn shrunk(self, prior: f32) -> f64 {
        f64::from(self.1 * self.0 / (self.0 + prior).max(1.0))
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Moments {
    pub count: u64,
    sum: f64,
    sum_of_squares: f64,
}

impl Moments {
    pub fn of(values: impl IntoIterator<Item = f64>) -> Self {
        let mut moments = Self::default();
        for value in values {
            moments.pool(Self {
                count: 1,
                sum: value,
                sum_of_squares: value * value,
            });
        }
        moments
    }

    pub fn pool(&mut self, other: Self) {
        self.count += other.count;
        self.sum += other.sum;
        self.sum_of_squares += other.sum_of_squares;
    }

    pub fn mean(self) -> Option<f64> {
        (self.count > 0).then(|| self.sum / self.count as f64)
    }

    pub fn mean_square(self) -> Option<f64> {
        (self.count > 0).then(|| self.sum_of_squares / self.count as f64)
    }

    pub fn variance(self) -> Option<f64> {
        let squares = self.sum_of_squares - self.sum * self.mean()?;
        (self.count > 1).then(|| squares.max(0.0) / (self.count - 1) as f64)
    }
}

/// The intercept and slope of y on x. The slope is zero where x does not vary, and where a line would
/// pass through every point and leave no residual.
pub fn least_squares_line(points: impl Iterator<Item = (f64, f64)> + Clone) -> (f64, f64) {
    let mut count = 0.0;
    let mut x_sum = 0.0;
    let mut y_sum = 0.0;
    for (x, y) in points.clone() {
        count += 1.0;
        x_sum += x;
        y_sum += y;
    }
    let x_mean = x_sum / count;
    let y_mean = y_sum / count;
    let mut spread = 0.0;
    let mut joint = 0.0;
    for (x, y) in points {
        spread += (x - x_mean).powi(2);
        joint += (x - x_mean) * (y - y_mean);
    }
    let slope = if spread > 1e-12 && count > 2.0 {
        joint / spread
    } else {
        0.0
    };
    (y_mean - slope * x_mean, slope)
}

pub fn median(mut values: Vec<f64>) -> Option<f64> {
    values.sort_by(f64::total_cmp);
    Some((values.get(values.len() / 2)? + values[(values.len() - 1) / 2]) / 2.0)
}

/// The weights, none negative and summing to one, that make `w' (products + prior I) w` least.
pub fn least_squares_weights<const N: usize>(products: &[[f64; N]; N], prior: f64) -> [f64; N] {
    const SWEEPS: usize = 100;
    let at = |i: usize, j: usize| products[i][j] + if i == j { prior } else { 0.0 };
    let mut weights = [1.0 / N as f64; N];
    for _ in 0..SWEEPS {
        // Each two trade weight, as far as that lowers the sum.
        for (i, j) in (0..N).flat_map(|i| (0..i).map(move |j| (i, j))) {
            let slope: f64 = (0..N).map(|k| (at(j, k) - at(i, k)) * weights[k]).sum();
            let moved = slope / (at(i, i) + at(j, j) - 2.0 * at(i, j));
            let moved = moved.max(-weights[i]).min(weights[j]);
            weights[i] += moved;
            weights[j] -= moved;
        }
    }
    weights
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn independent_errors_are_weighed_by_their_precision() {
        let weights =
            least_squares_weights(&[[1.0, 0.0, 0.0], [0.0, 2.0, 0.0], [0.0, 0.0, 4.0]], 1e-9);
        for (weight, sevenths) in weights.into_iter().zip([4.0, 2.0, 1.0]) {
            assert!((weight - sevenths / 7.0).abs() < 1e-6, "{weights:?}");
        }
    }

    #[test]
    fn a_model_that_errs_the_same_way_twice_as_far_gets_no_weight() {
        assert_eq!(
            least_squares_weights(&[[1.0, 2.0], [2.0, 4.0]], 1e-9),
            [1.0, 0.0]
        );
    }
}
