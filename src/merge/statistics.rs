//! What one step adds to the rolling statistics. All of it is sums, so steps pool by adding.

use serde::{Deserialize, Serialize};

use super::gauges::Site;
use super::is_wet;
use crate::geostat::Empirical;
use crate::model::Point;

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

    fn pool(&mut self, other: Self) {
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

/// One quantity known at the gauges.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Sample {
    pub moments: Moments,
    pub variogram: Empirical,
}

impl Sample {
    pub fn of_each<const N: usize>(points: &[(Point, [f64; N])]) -> [Self; N] {
        let mut variograms = Empirical::of_pairs(points);
        std::array::from_fn(|which| Self {
            moments: Moments::of(points.iter().map(|(_, values)| values[which])),
            variogram: std::mem::take(&mut variograms[which]),
        })
    }

    fn pool(&mut self, other: &Self) {
        self.moments.pool(other.moments);
        self.variogram.pool(&other.variogram);
    }
}

/// Stored as JSON: a new field needs a default.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Statistics {
    pub(super) rain: Sample,
    pub(super) residual: Sample,
    pub(super) difference: Sample,
    /// 10 log10(gauge / radar) where both are wet (cecinati-2017 eq. 2).
    pub(super) log_error: Sample,
    /// Totals over the gauges that have radar, for the mean-field bias.
    pub(super) gauge_mm: f64,
    pub(super) radar_mm: f64,
}

impl Statistics {
    /// A step with hardly a wet gauge adds no variogram: its zeros would only dilute those of rain.
    /// With `of_roots`, the variograms of depths are of their square roots.
    pub(super) fn of(sites: &[Site], of_roots: bool) -> Self {
        if of_roots {
            let Self {
                rain,
                residual,
                difference,
                ..
            } = Self::of(&sites.iter().map(Site::rooted).collect::<Vec<_>>(), false);
            return Self {
                rain,
                residual,
                difference,
                ..Self::of(sites, false)
            };
        }
        let mut statistics = Self::default();
        let pairs: Vec<(Point, f64, f64)> = sites
            .iter()
            .filter_map(|s| Some((s.at, s.depth_mm, s.radar_mm?)))
            .collect();
        statistics.gauge_mm = pairs.iter().map(|pair| pair.1).sum();
        statistics.radar_mm = pairs.iter().map(|pair| pair.2).sum();

        let rain = || match is_raining(sites.iter().map(|site| site.depth_mm)) {
            true => Sample::of_each(
                &sites
                    .iter()
                    .map(|site| (site.at, [site.depth_mm]))
                    .collect::<Vec<_>>(),
            ),
            false => Default::default(),
        };
        let against_radar = || {
            if !is_raining(pairs.iter().map(|pair| pair.1)) {
                return Default::default();
            }
            let (intercept, slope) =
                least_squares_line(pairs.iter().map(|&(_, gauge, radar)| (radar, gauge)));
            let errors = |&(at, gauge, radar): &(Point, f64, f64)| {
                (at, [gauge - intercept - slope * radar, gauge - radar])
            };
            Sample::of_each(&pairs.iter().map(errors).collect::<Vec<_>>())
        };
        let ([rain], [residual, difference]) = rayon::join(rain, against_radar);

        let wet = pairs
            .iter()
            .filter(|&&(_, gauge, radar)| is_wet(gauge.min(radar)));
        let [log_error] = Sample::of_each(
            &wet.map(|&(at, gauge, radar)| (at, [10.0 * (gauge / radar).log10()]))
                .collect::<Vec<_>>(),
        );
        Self {
            rain,
            residual,
            difference,
            log_error,
            ..statistics
        }
    }

    pub fn pool(&mut self, other: &Self) {
        self.rain.pool(&other.rain);
        self.residual.pool(&other.residual);
        self.difference.pool(&other.difference);
        self.log_error.pool(&other.log_error);
        self.gauge_mm += other.gauge_mm;
        self.radar_mm += other.radar_mm;
    }
}

/// One or two wet gauges may be stray tips, and show no spatial structure.
pub fn is_raining(depths_mm: impl Iterator<Item = f64>) -> bool {
    depths_mm.filter(|&mm| mm > 0.0).count() >= 3
}

/// The intercept and slope of y on x. The slope is zero where x does not vary, and where a line would
/// pass through every point and leave no residual.
pub fn least_squares_line(points: impl Iterator<Item = (f64, f64)> + Clone) -> (f64, f64) {
    let (count, x_sum, y_sum) = points.clone().fold((0.0, 0.0, 0.0), |sums, (x, y)| {
        (sums.0 + 1.0, sums.1 + x, sums.2 + y)
    });
    let (x_mean, y_mean) = (x_sum / count, y_sum / count);
    let (spread, joint) = points.fold((0.0, 0.0), |sums, (x, y)| {
        (
            sums.0 + (x - x_mean).powi(2),
            sums.1 + (x - x_mean) * (y - y_mean),
        )
    });
    let slope = if spread > 1e-12 && count > 2.0 {
        joint / spread
    } else {
        0.0
    };
    (y_mean - slope * x_mean, slope)
}
