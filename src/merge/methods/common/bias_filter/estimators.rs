//! The parameters of the bias model (kalman-calibration §2.3).

use super::KALMAN;
use super::filter::{self, Sample, Series};
use crate::geostat::minimise;
use crate::merge::rolling::MIN_VARIANCE_MM2;
use crate::model::{BiasModel, Span};

/// The usual behaviour, about the record's own mean factor. `None` for an empty record.
pub fn starting_model(stations: &[&Series], step: Span) -> Option<BiasModel> {
    let samples = || {
        stations
            .iter()
            .copied()
            .flatten()
            .map(|sample| (f64::from(sample.1), f64::from(sample.2)))
    };
    samples().next()?;
    let mean = samples().map(|(gauge, _)| gauge).sum::<f64>()
        / samples().map(|(_, radar)| radar).sum::<f64>();
    let scatter = samples()
        .map(|(gauge, radar)| (gauge - mean * radar).powi(2))
        .sum::<f64>()
        / samples().count() as f64;
    let correlation = (-step.in_hours() / KALMAN.usual_hours)
        .exp()
        .clamp(0.05, KALMAN.max_correlation);
    let step_variance = (KALMAN.usual_spread * mean.max(0.2)).powi(2) * (1.0 - correlation.powi(2));
    Some(BiasModel {
        mean,
        correlation,
        step_variance,
        gauge_variance: scatter.max(MIN_VARIANCE_MM2),
    })
}

/// With `shared`, all stations see one factor; otherwise each has its own, with the same parameters.
pub fn by_likelihood(stations: &[&Series], shared: bool, start: BiasModel) -> BiasModel {
    let records: Vec<_> = match shared {
        true => vec![filter::by_step(stations.iter().copied())],
        false => stations
            .iter()
            .map(|&series| filter::by_step([series]))
            .collect(),
    };
    let model = |p: &[f64]| BiasModel {
        mean: start.mean * (p[0] / 3.0).exp(),
        correlation: start
            .correlation
            .powf(p[1].exp())
            .min(KALMAN.max_correlation),
        step_variance: start.step_variance * p[2].exp(),
        gauge_variance: (start.gauge_variance * p[3].exp()).max(MIN_VARIANCE_MM2 / 100.0),
    };
    // A wide prior, which matters only where a short record leaves the likelihood flat.
    let deviance = |p: &[f64]| {
        let of_record = |record: &Vec<_>| filter::run(record, &model(p), i64::from(i32::MAX)).1;
        records.iter().map(of_record).sum::<f64>()
            + p.iter().map(|p| (p / 3.0).powi(2)).sum::<f64>()
    };
    model(&minimise(&deviance, &[0.0; 4], 0.7, 1e-3))
}

/// The pairs of one station's samples that are `lag` steps apart, as (ratio less `mean`, 1/radar²).
fn lagged(series: &Series, lag: i64, mean: f64) -> impl Iterator<Item = [(f64, f64); 2]> + Clone {
    let terms = move |&Sample(_, gauge, radar): &Sample| {
        (f64::from(gauge / radar) - mean, f64::from(radar).powi(-2))
    };
    series.iter().filter_map(move |early| {
        let late = series
            .binary_search_by_key(&(early.0 + lag), |sample| sample.0)
            .ok()?;
        Some([terms(early), terms(&series[late])])
    })
}

/// The moment estimators. With many stations they are the single-factor ones, whose denominator sums
/// H(l)/H(k); for one station that is the formula for a factor a gauge. `None` where no pair of lags
/// gives positive variances.
pub fn by_moments(stations: &[&Series], start: BiasModel) -> Option<BiasModel> {
    let mean = start.mean;
    // The paper's least squares on d(1) is pulled to zero by the gauges' noise; this ratio is not.
    let autocovariance = |lag| {
        let pairs = stations.iter().flat_map(|series| lagged(series, lag, mean));
        let (weights, sum) = pairs.fold((0.0, 0.0), |(weights, sum), [a, b]| {
            (weights + 1.0 / (a.1 + b.1), sum + a.0 * b.0 / (a.1 + b.1))
        });
        sum / weights
    };
    let phi = Some(autocovariance(2) / autocovariance(1))
        .filter(|phi| *phi > 0.0)?
        .min(KALMAN.max_correlation);
    let psi = |lag: i64| (1.0 - phi.powi(2 * lag as i32)) / (1.0 - phi * phi);
    let d_and_h = |series: &Series, lag: i64| {
        let kept = phi.powi(lag as i32);
        let add = |(count, d, h): (f64, f64, f64), [a, b]: [(f64, f64); 2]| {
            (
                count + 1.0,
                d + (b.0 - kept * a.0).powi(2),
                h + b.1 + kept * kept * a.1,
            )
        };
        let (count, d, h) = lagged(series, lag, mean).fold((0.0, 0.0, 0.0), add);
        (count > 0.0).then(|| (d / count, h / count))
    };
    (2..=8).find_map(|far| {
        let sites: Vec<_> = stations
            .iter()
            .filter_map(|series| d_and_h(series, 1).zip(d_and_h(series, far)))
            .collect();
        let over_sites = |term: &dyn Fn(f64, f64, f64, f64) -> f64| {
            sites
                .iter()
                .map(|&((d, h), (far_d, far_h))| term(d, h, far_d, far_h))
                .sum::<f64>()
                / sites.len() as f64
        };
        let step_variance = over_sites(&|d, h, far_d, far_h| far_d - d * far_h / h)
            / over_sites(&|_, h, _, far_h| psi(far) - psi(1) * far_h / h);
        let gauge_variance = over_sites(&|d, h, _, _| (d - psi(1) * step_variance) / h);
        (step_variance > 0.0 && gauge_variance > 0.0).then_some(BiasModel {
            mean,
            correlation: phi,
            step_variance,
            gauge_variance,
        })
    })
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::geostat::reference::{normal, random};

    const TRUTH: BiasModel = BiasModel {
        mean: 1.6,
        correlation: 0.8,
        step_variance: 0.04,
        gauge_variance: 0.25,
    };

    /// Five stations; one step in six is dry.
    fn simulate(shared: bool) -> Vec<Series> {
        let mut rng = random(4);
        let mut factors = [TRUTH.mean; 5];
        let mut stations = vec![Series::new(); 5];
        for step in 0..10_000 {
            for (k, series) in stations.iter_mut().enumerate() {
                let own = TRUTH.mean
                    + TRUTH.correlation * (factors[k] - TRUTH.mean)
                    + 0.2 * normal(&mut rng);
                factors[k] = if shared && k > 0 { factors[0] } else { own };
                let radar = rng.random_range(1.0..6.0);
                if rng.random_range(0..6) > 0 {
                    series.push(Sample(
                        step,
                        (radar * factors[k] + 0.5 * normal(&mut rng)) as f32,
                        radar as f32,
                    ));
                }
            }
        }
        stations
    }

    #[test]
    fn experiment_both_kalman_estimators_recover_known_parameters() {
        println!("true: {TRUTH:.3?}");
        for shared in [true, false] {
            let stations = simulate(shared);
            let stations: Vec<&Series> = stations.iter().collect();
            let start = starting_model(&stations, Span::minutes(15)).unwrap();
            for (name, fit, slack) in [
                ("likelihood", by_likelihood(&stations, shared, start), 0.06),
                ("moments", by_moments(&stations, start).unwrap(), 0.12),
            ] {
                println!("{name}, one factor {shared}: {fit:.3?}");
                let ratios = [
                    fit.mean / 1.6,
                    fit.correlation / 0.8,
                    fit.step_variance / 0.04,
                    fit.gauge_variance / 0.25,
                ];
                assert!(ratios.iter().all(|ratio| (ratio - 1.0).abs() < slack));
            }
        }
    }
}
