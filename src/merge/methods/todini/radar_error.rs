//! The covariance of the radar's error (todini-2001 eq. 11).
//!
//! The printed difference of two matrices is rank-deficient and often not positive. The same
//! difference is taken here between variograms, and a valid model is fitted to it.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::TODINI;
use crate::geostat::{BlockKriging, Plane, fit_best_variogram};
use crate::merge::learning::RunningMean;
use crate::merge::rolling::MIN_VARIANCE_MM2;
use crate::model::{Lag, Shape, Variogram};

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Offset {
    km: f64,
    of_differences: RunningMean,
    of_kriging: RunningMean,
}

/// Adds this step's semivariances, along rows and along columns. `step` seeds the sample.
pub fn learn(
    offsets: &mut Vec<Offset>,
    kriged: &BlockKriging,
    plane: Plane,
    differences: &[f32],
    step: u64,
) {
    offsets.resize(2 * TODINI.offsets.len(), Offset::default());
    let measure = |index: usize| {
        let cells = TODINI.offsets[index / 2];
        let width = plane.width;
        let height = plane.height;
        let (rows, columns) = if index.is_multiple_of(2) {
            (0, cells)
        } else {
            (cells, 0)
        };
        if 3 * rows > 2 * height || 3 * columns > 2 * width {
            return None;
        }
        let pair = |row: usize, column: usize| {
            [
                row * width + column,
                (row + rows) * width + column + columns,
            ]
        };
        let difference = |[a, b]: [usize; 2]| {
            Some(f64::from(differences[a] - differences[b])).filter(|mm| !mm.is_nan())
        };
        let all = (0..height - rows)
            .flat_map(|row| (0..width - columns).map(move |column| pair(row, column)));
        let (count, sum) = all
            .filter_map(difference)
            .fold((0.0, 0.0), |(count, sum), mm| {
                (count + 1.0, sum + mm * mm / 2.0)
            });

        let mut rng = Xoshiro256PlusPlus::seed_from_u64(step << 8 | index as u64);
        let drawn = (0..100 * TODINI.pairs_an_offset).map(|_| {
            pair(
                rng.random_range(0..height - rows),
                rng.random_range(0..width - columns),
            )
        });
        let sample: Vec<[usize; 2]> = drawn
            .filter(|&pair| difference(pair).is_some())
            .take(TODINI.pairs_an_offset)
            .collect();
        let of_kriging =
            kriged.error_semivariances(&sample).iter().sum::<f64>() / sample.len() as f64;
        (!sample.is_empty()).then(|| {
            (
                plane.km(rows as f64, columns as f64),
                sum / count,
                of_kriging,
            )
        })
    };
    offsets
        .par_iter_mut()
        .enumerate()
        .for_each(|(index, offset)| {
            if let Some((km, of_differences, of_kriging)) = measure(index) {
                offset.km = km;
                offset.of_differences.add(of_differences);
                offset.of_kriging.add(of_kriging);
            }
        });
}

/// On a grid too small for a fit, the error takes the rain's shape and half the differences' `variance`.
pub fn fit(offsets: &[Offset], shapes: &[Shape], variance: f64, rain: Variogram) -> Variogram {
    let lag = |offset: &Offset| {
        let both = offset.of_differences.shrunk(0.0);
        let kriging = offset.of_kriging.shrunk(0.0);
        // The offsets thin out with distance, so each stands for more pairs.
        Lag {
            distance_km: offset.km,
            semivariance: (both - kriging).max(TODINI.min_radar_share * both),
            pairs: (1e3 * offset.km).ceil() as u64,
        }
    };
    let mut lags: Vec<Lag> = offsets
        .iter()
        .filter(|offset| offset.km > 0.0)
        .map(lag)
        .collect();
    lags.sort_by(|a, b| a.distance_km.total_cmp(&b.distance_km));
    let fitted = fit_best_variogram(&lags, shapes).filter(|model| model.variance() > 1e-12);
    fitted.unwrap_or_else(|| rain.scaled((variance / 2.0).max(MIN_VARIANCE_MM2) / rain.variance()))
}
