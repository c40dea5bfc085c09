//! How large the errors are, and how they grow with the rain, from the leave-one-out errors.

use serde::{Deserialize, Serialize};

use crate::merge::stages::softmax;

/// The variance is proportional to wetness plus one of these: from nearly all rain to nearly constant.
const FLOORS: [f64; 4] = [0.05, 0.2, 1.0, 10.0];

/// Earlier steps' size counts as this many of this step's errors.
const PRIOR_ERRORS: f64 = 6.0;

/// A step with this many errors counts fully in the memory.
const FULL_STEP: f64 = 10.0;

const ROBUST_ROUNDS: usize = 8;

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
        let (mut memory, count) = (
            SpreadMemory(earlier.0.map(|sums| sums.map(|sum| kept * sum))),
            errors.len() as f64,
        );
        let mut sizes = [0.0; 4];
        for ((floor, [evidence, sum, steps]), size) in
            FLOORS.iter().zip(&mut memory.0).zip(&mut sizes)
        {
            let growth = |wetness: f64| (floor + wetness) / (floor + 1.0);
            let total: f64 = errors
                .iter()
                .map(|(error, wetness)| error / growth(*wetness))
                .sum();
            *size = (total + PRIOR_ERRORS * (*sum + 1.0) / (*steps + 1.0)) / (count + PRIOR_ERRORS);
            *evidence -= 0.5
                * (errors
                    .iter()
                    .map(|(_, wetness)| (*size * growth(*wetness)).ln())
                    .sum::<f64>()
                    + total / *size);
            let weight = (count / FULL_STEP).min(1.0);
            (*sum, *steps) = (*sum + weight * *size, *steps + weight);
        }
        let weights = softmax(&memory.0.map(|sums| sums[0]));
        let blend = |share: fn(f64) -> f64| {
            (0..4)
                .map(|k| weights[k] * sizes[k] * share(FLOORS[k]))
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
        (0..ROBUST_ROUNDS).fold(Self::fit(errors, earlier, kept), |spread, _| {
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
