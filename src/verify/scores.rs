//! Scores of estimates and ensembles against gauges (cecinati-2018 §3.5.4; cecinati-2017 §4.3).

use std::sync::LazyLock;

use crate::merge::{Marginal, WET_MM, is_wet, summary};
use crate::model::{Distribution, Product, Scores};

const QUANTILES: usize = 399;

/// The standard normal's quantiles, evenly spaced in probability.
static NORMAL_QUANTILES: LazyLock<Vec<f32>> = LazyLock::new(|| {
    let quantile = |share: f64| {
        let newton = |z: f64| {
            z - (0.5 * libm::erfc(-z / std::f64::consts::SQRT_2) - share)
                * std::f64::consts::TAU.sqrt()
                * (z * z / 2.0).exp()
        };
        (0..20).fold(0.0, |z, _| newton(z)) as f32
    };
    (1..=QUANTILES)
        .map(|k| quantile(k as f64 / (QUANTILES + 1) as f64))
        .collect()
});

/// A gauge's value, and what was said of its cell without it.
#[derive(Clone, Debug)]
pub struct Comparison {
    pub observed: f64,
    pub estimate: f64,
    pub radar: Option<f64>,
    /// Sorted: members, or quantiles where there are none.
    pub possible: Vec<f32>,
}

pub fn quantiles(distribution: Distribution, mean_mm: f32, sd_mm: f32) -> Vec<f32> {
    let marginal = Marginal::new(distribution, mean_mm, sd_mm);
    NORMAL_QUANTILES
        .iter()
        .map(|&z| marginal.depth_mm(distribution, z))
        .collect()
}

/// The form that does not reward a larger ensemble.
pub fn fair_crps(sorted: &[f32], observed: f64) -> f64 {
    let count = sorted.len() as f64;
    let values = || sorted.iter().map(|&value| f64::from(value));
    let between: f64 = values()
        .enumerate()
        .map(|(k, value)| (2.0 * k as f64 + 1.0 - count) * value)
        .sum();
    values().map(|value| (value - observed).abs()).sum::<f64>() / count
        - between / (count * (count - 1.0).max(1.0))
}

impl Comparison {
    pub fn is_wet(&self) -> bool {
        is_wet(self.observed.max(self.radar.unwrap_or(0.0)))
    }

    fn crps(&self) -> f64 {
        fair_crps(&self.possible, self.observed)
    }

    fn quantile(&self, share: f64) -> f64 {
        f64::from(summary::quantile_of(&self.possible, share))
    }

    /// How many values lie below the gauge's, and how many the gauge could not tell from it.
    pub fn rank(&self, resolution_mm: f64) -> (usize, usize) {
        let below = self
            .possible
            .partition_point(|&value| f64::from(value) < self.observed - resolution_mm / 2.0);
        (
            below,
            self.possible
                .partition_point(|&value| f64::from(value) <= self.observed + resolution_mm / 2.0)
                - below,
        )
    }
}

/// Coverage and goodness of fit count only where gauge or radar is wet: dry pairs are right by default.
pub fn score(pairs: &[Comparison], resolution_mm: f64) -> Option<Scores> {
    let mean = |term: &dyn Fn(&Comparison) -> Option<f64>| {
        let (count, sum) = pairs
            .iter()
            .filter_map(term)
            .fold((0.0, 0.0), |(count, sum), value| (count + 1.0, sum + value));
        (count > 0.0).then(|| sum / count)
    };
    let share_of_wet = |holds: &dyn Fn(&Comparison) -> bool| {
        mean(&|pair| pair.is_wet().then(|| f64::from(u8::from(holds(pair)))))
    };
    let within = |pair: &Comparison, low: f64, high: f64| {
        (pair.quantile(low) - resolution_mm / 2.0..=pair.quantile(high) + resolution_mm / 2.0)
            .contains(&pair.observed)
    };
    Some(Scores {
        pairs: pairs.len(),
        bias: mean(&|pair| Some(pair.estimate - pair.observed))?,
        rmse: mean(&|pair| Some((pair.estimate - pair.observed).powi(2)))?.sqrt(),
        mae: mean(&|pair| Some((pair.estimate - pair.observed).abs()))?,
        mrte: mean(&|pair| Some((pair.estimate.sqrt() - pair.observed.sqrt()).powi(2)))?,
        crps: mean(&|pair| Some(pair.crps()))?,
        radar_rmse: mean(&|pair| Some((pair.radar? - pair.observed).powi(2))).map(f64::sqrt),
        coverage_90: share_of_wet(&|pair| within(pair, 0.05, 0.95)),
        goodness_of_fit: share_of_wet(&|pair| within(pair, 0.0, 1.0)),
    })
}

/// The share of wet pairs in each of `bins` equal classes of rank. A tie is shared among its ranks.
pub fn rank_histogram(pairs: &[Comparison], resolution_mm: f64, bins: usize) -> Vec<f64> {
    let mut histogram = vec![0.0; bins];
    let mut total = 0.0_f64;
    for pair in pairs.iter().filter(|pair| pair.is_wet()) {
        let (below, tied) = pair.rank(resolution_mm);
        let per_rank = bins as f64 / (pair.possible.len() + 1) as f64;
        let from = below as f64 * per_rank;
        let to = (below + tied + 1) as f64 * per_rank;
        for (bin, share) in histogram.iter_mut().enumerate() {
            *share += (to.min(bin as f64 + 1.0) - from.max(bin as f64)).max(0.0) / (to - from);
        }
        total += 1.0;
    }
    histogram
        .into_iter()
        .map(|share| share / total.max(1.0))
        .collect()
}

/// Of one product, at each gauge from all the others. `None` for a method that cannot leave one out.
pub fn leave_one_out_scores(product: &Product) -> Option<Scores> {
    let compare = |gauge: &crate::model::GaugeReport| {
        let withheld = gauge.withheld.filter(|_| !gauge.is_shared)?;
        let observed = gauge.value?;
        Some(Comparison {
            observed,
            estimate: f64::from(withheld.estimate),
            radar: gauge.radar,
            possible: quantiles(product.report.distribution, withheld.estimate, withheld.sd),
        })
    };
    score(
        &product
            .gauges
            .iter()
            .filter_map(compare)
            .collect::<Vec<_>>(),
        WET_MM,
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pair(observed: f64, estimate: f64, possible: &[f32]) -> Comparison {
        Comparison {
            observed,
            estimate,
            radar: Some(1.0),
            possible: possible.to_vec(),
        }
    }

    #[test]
    fn scores_equal_those_worked_by_formula() {
        let scores = score(
            &[
                pair(4.0, 1.0, &[0.0, 1.0, 2.0]),
                pair(0.0, 1.0, &[0.04, 1.0, 2.0]),
            ],
            0.1,
        )
        .unwrap();
        assert_eq!(
            (scores.bias, scores.rmse, scores.mae, scores.mrte),
            (-1.0, 5_f64.sqrt(), 2.0, 1.0)
        );
        assert!((scores.crps - (3.0 - 2.0 / 3.0 + 3.04 / 3.0 - 1.96 / 3.0) / 2.0).abs() < 1e-6);
        assert_eq!(
            scores.goodness_of_fit,
            Some(0.5),
            "a gauge cannot tell 0.04 mm from dry"
        );
    }

    #[test]
    fn the_crps_of_quantiles_is_near_the_normal_formula() {
        // At the mean it is σ (√2 - 1) / √π.
        assert!(
            (pair(10.0, 10.0, &quantiles(Distribution::Normal, 10.0, 1.0)).crps() - 0.2337).abs()
                < 0.006
        );
    }

    #[test]
    fn ties_are_spread_over_their_ranks() {
        assert_eq!(
            rank_histogram(&[pair(0.0, 0.0, &[0.0, 0.0, 0.0])], 0.1, 4),
            [0.25; 4]
        );
        assert_eq!(
            rank_histogram(&[pair(1.0, 0.0, &[0.0, 1.02, 3.0])], 0.1, 4),
            [0.0, 0.5, 0.5, 0.0]
        );
    }
}
