//! The filter of kalman-calibration §2.2, for one factor seen by any number of gauges.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::model::BiasModel;

/// The step's number, and the gauge's and the radar's depth.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Sample(pub i64, pub f32, pub f32);

/// One station's samples, in time order.
pub type Series = Vec<Sample>;

/// All that the filter needs of one step's gauges g and radar r.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sums {
    count: f64,
    rr: f64,
    rg: f64,
    gg: f64,
}

#[derive(Clone, Copy, Debug)]
pub struct State {
    pub factor: f64,
    pub variance: f64,
}

impl State {
    /// The paper's prediction step leaves out the mean.
    fn after(self, steps: i64, model: &BiasModel, stationary: f64) -> Self {
        let kept = model.correlation.powi(steps.min(100_000) as i32);
        Self {
            factor: model.mean + kept * (self.factor - model.mean),
            variance: stationary + kept * kept * (self.variance - stationary),
        }
    }
}

pub fn by_step<'a>(stations: impl IntoIterator<Item = &'a Series>) -> Vec<(i64, Sums)> {
    let mut steps: BTreeMap<i64, Sums> = BTreeMap::new();
    for &Sample(step, gauge, radar) in stations.into_iter().flatten() {
        let sums = steps.entry(step).or_default();
        let g = f64::from(gauge);
        let r = f64::from(radar);
        *sums = Sums {
            count: sums.count + 1.0,
            rr: sums.rr + r * r,
            rg: sums.rg + r * g,
            gg: sums.gg + g * g,
        };
    }
    steps.into_iter().collect()
}

/// The state at step `now`, and minus twice the log-likelihood of the record but for a constant.
pub fn run(record: &[(i64, Sums)], model: &BiasModel, now: i64) -> (State, f64) {
    let stationary = model.step_variance / (1.0 - model.correlation.powi(2));
    let noise = model.gauge_variance;
    let mut state = State {
        factor: model.mean,
        variance: stationary,
    };
    let mut last = None;
    let mut deviance = 0.0;
    for &(step, Sums { count, rr, rg, gg }) in record {
        let State { factor, variance } =
            state.after(step - last.unwrap_or(step), model, stationary);
        // The forecast's covariance is noise plus a term of rank one, so its inverse is closed.
        let gain = variance / (noise + variance * rr);
        let along_radar = rg - factor * rr;
        let misfit = gg - 2.0 * factor * rg + factor * factor * rr;
        deviance += count * noise.ln()
            + (variance * rr / noise).ln_1p()
            + (misfit - gain * along_radar.powi(2)) / noise;
        (state, last) = (
            State {
                factor: factor + gain * along_radar,
                variance: gain * noise,
            },
            Some(step),
        );
    }
    (
        state.after(now - last.unwrap_or(now), model, stationary),
        deviance,
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geostat::reference::{dot, invert};

    #[test]
    fn the_filter_equals_regression_on_the_whole_record() {
        let model = BiasModel {
            mean: 1.5,
            correlation: 0.8,
            step_variance: 0.09,
            gauge_variance: 0.2,
        };
        let stations = [
            vec![Sample(1, 2.0, 1.0), Sample(4, 3.0, 2.5)],
            vec![Sample(1, 5.0, 3.0), Sample(2, 1.0, 0.5)],
        ];
        let all = stations.concat();
        let between = |a: i64, b: i64| 0.25 * 0.8_f64.powi((a - b).abs() as i32);
        let entry = |i: usize, j: usize| {
            f64::from(all[i].2 * all[j].2) * between(all[i].0, all[j].0)
                + if i == j { 0.2 } else { 0.0 }
        };
        let inverse = invert(
            (0..4)
                .map(|i| (0..4).map(|j| entry(i, j)).collect())
                .collect(),
        );
        let with_now: Vec<f64> = all
            .iter()
            .map(|sample| f64::from(sample.2) * between(sample.0, 6))
            .collect();
        let weights: Vec<f64> = inverse.iter().map(|row| dot(row, &with_now)).collect();
        let surprises: Vec<f64> = all
            .iter()
            .map(|sample| f64::from(sample.1 - 1.5 * sample.2))
            .collect();

        let (state, _) = run(&by_step(&stations), &model, 6);
        assert!((state.factor - 1.5 - dot(&weights, &surprises)).abs() < 1e-12);
        assert!((state.variance - 0.25 + dot(&weights, &with_now)).abs() < 1e-12);
    }
}
