//! Fits a variogram model by least squares, weighted by pairs over distance squared (quics-2017 §2.3).

use super::covariance::correlation;
use crate::model::{Lag, Shape, Variogram};

const RANGES_A_PASS: u32 = 24;

/// The best fit among the given shapes.
pub fn fit_best_variogram(lags: &[Lag], shapes: &[Shape]) -> Option<Variogram> {
    shapes
        .iter()
        .filter_map(|&shape| fit_variogram(lags, shape))
        .min_by(|a, b| a.1.total_cmp(&b.1))
        .map(|(model, _)| model)
}

/// The best model and its weighted squared error, or `None` with too few lags for three parameters.
///
/// Nugget and sill are linear given the range, so only the range is searched. It is kept where the
/// lags can tell it: from the first lag to three times the last.
fn fit_variogram(lags: &[Lag], shape: Shape) -> Option<(Variogram, f64)> {
    if lags.len() < 3 {
        return None;
    }
    let mut low = lags[0].distance_km.max(lags[1].distance_km / 2.0);
    let mut high = 3.0 * lags[lags.len() - 1].distance_km;
    let mut best = None;
    for _ in 0..4 {
        let ratio = (high / low).powf(1.0 / f64::from(RANGES_A_PASS));
        let tried =
            (0..=RANGES_A_PASS).map(|i| fit_at_range(lags, shape, low * ratio.powi(i as i32)));
        let found = tried.min_by(|a, b| a.1.total_cmp(&b.1))?;
        (low, high) = (
            low.max(found.0.range_km / ratio),
            high.min(found.0.range_km * ratio),
        );
        best = Some(found);
    }
    best.filter(|(_, error)| error.is_finite())
}

fn fit_at_range(lags: &[Lag], shape: Shape, range_km: f64) -> (Variogram, f64) {
    // Gauges side by side would take all the weight, though their pairs say nothing of the range.
    let nearest = lags[1].distance_km / 2.0;
    let term = |lag: &Lag| {
        (
            lag.pairs as f64 / lag.distance_km.max(nearest).powi(2),
            lag.distance_km,
            lag.semivariance,
        )
    };
    fit_nugget_and_sill(&lags.iter().map(term).collect::<Vec<_>>(), shape, range_km)
}

/// Linear least squares on (weight, distance, semivariance), with neither parameter negative.
pub(super) fn fit_nugget_and_sill(
    points: &[(f64, f64, f64)],
    shape: Shape,
    range_km: f64,
) -> (Variogram, f64) {
    let curve: Vec<_> = points
        .iter()
        .map(|&(w, km, y)| (w, 1.0 - correlation(shape, km / range_km), y))
        .collect();
    let terms = || curve.iter().copied();
    let sum = |term: fn(f64, f64) -> f64| terms().map(|(w, x, y)| w * term(x, y)).sum::<f64>();
    let w = sum(|_, _| 1.0);
    let x = sum(|x, _| x);
    let y = sum(|_, y| y);
    let xx = sum(|x, _| x * x);
    let xy = sum(|x, y| x * y);
    let spread = w * xx - x * x;
    let slope = if spread > 1e-12 * w * xx {
        (w * xy - x * y) / spread
    } else {
        0.0
    };
    let (nugget, sill) = match ((y - slope * x) / w, slope) {
        (_, slope) if slope <= 0.0 => (y / w, 0.0),
        (intercept, _) if intercept < 0.0 => (0.0, xy / xx),
        free => free,
    };
    let error = terms()
        .map(|(w, x, y)| w * (nugget + sill * x - y).powi(2))
        .sum();
    (
        Variogram {
            shape,
            nugget,
            sill,
            range_km,
        },
        error,
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geostat::reference;

    fn lags(semivariance: impl Fn(f64) -> f64) -> Vec<Lag> {
        let lag = |km: f64| Lag {
            distance_km: km,
            semivariance: semivariance(km),
            pairs: 100,
        };
        (2..30).map(|i| lag(2.0 * f64::from(i))).collect()
    }

    #[test]
    fn every_shape_is_recovered_from_its_own_curve() {
        for shape in Shape::ALL {
            let truth = Variogram {
                shape,
                nugget: 0.3,
                sill: 1.2,
                range_km: 35.0,
            };
            let curve = lags(|km| truth.variance() - reference::covariance(&truth, km));
            let (fit, _) = fit_variogram(&curve, shape).unwrap();
            assert!((fit.range_km - 35.0).abs() < 0.05, "{fit}");
            assert!(
                (fit.nugget - 0.3).abs() < 0.002 && (fit.sill - 1.2).abs() < 0.002,
                "{fit}"
            );
        }
    }

    #[test]
    fn a_falling_curve_is_pure_nugget() {
        let (fit, _) = fit_variogram(&lags(|km| 2.0 - km / 100.0), Shape::Exponential).unwrap();
        assert!(fit.sill == 0.0 && fit.nugget > 1.4, "{fit}");
    }
}
