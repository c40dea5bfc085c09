//! How large the errors are, and how they grow with the rain, from the leave-one-out errors.

use serde::{Deserialize, Serialize};

use super::constants::AUTO;
use crate::merge::learning::softmax;

/// For each floor: its log-likelihood, and the fading sum and count of the steps' sizes.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct SpreadMemory([[f64; 3]; 4]);

pub struct Spread {
    /// The variance where it is dry, and what each unit of wetness adds.
    dry: f64,
    growth: f64,
    pub memory: SpreadMemory,
}

impl Spread {
    /// `errors` holds each squared error over its expected variance, and the wetness there: the
    /// radar's surroundings over the step's level. `kept` is the share of the memory that still counts.
    pub fn fit(errors: &[(f64, f64)], earlier: &SpreadMemory, kept: f64) -> Self {
        let mut memory = SpreadMemory(earlier.0.map(|sums| sums.map(|sum| kept * sum)));
        let count = errors.len() as f64;
        let mut sizes = [0.0; 4];
        for ((floor, [evidence, sum, steps]), size) in AUTO
            .wetness_floors
            .iter()
            .zip(&mut memory.0)
            .zip(&mut sizes)
        {
            let growth = |wetness: f64| (floor + wetness) / (floor + 1.0);
            let total: f64 = errors
                .iter()
                .map(|(error, wetness)| error / growth(*wetness))
                .sum();
            let prior = AUTO.prior_errors * (*sum + 1.0) / (*steps + 1.0);
            *size = (total + prior) / (count + AUTO.prior_errors);
            let log_variances = errors
                .iter()
                .map(|(_, wetness)| (*size * growth(*wetness)).ln());
            *evidence -= 0.5 * (log_variances.sum::<f64>() + total / *size);
            let weight = (count / AUTO.errors_of_a_full_step).min(1.0);
            *sum += weight * *size;
            *steps += weight;
        }
        let weights = softmax(&memory.0.map(|sums| sums[0]));
        let blend = |share: fn(f64) -> f64| {
            (0..4)
                .map(|k| weights[k] * sizes[k] * share(AUTO.wetness_floors[k]))
                .sum()
        };
        Self {
            dry: blend(|floor| floor / (floor + 1.0)),
            growth: blend(|floor| 1.0 / (floor + 1.0)),
            memory,
        }
    }

    /// The same with each error cut to `limit` standard deviations, so that wild ones do not hide each other.
    pub fn robust(errors: &[(f64, f64)], earlier: &SpreadMemory, kept: f64, limit: f64) -> Self {
        (0..AUTO.robust_rounds).fold(Self::fit(errors, earlier, kept), |spread, _| {
            let cut = |&(error, wetness): &(f64, f64)| {
                (error.min(limit * limit * spread.variance(wetness)), wetness)
            };
            Self::fit(&errors.iter().map(cut).collect::<Vec<_>>(), earlier, kept)
        })
    }

    pub fn variance(&self, wetness: f64) -> f64 {
        self.dry + self.growth * wetness
    }
}
