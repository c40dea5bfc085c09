//! Empirical variograms (cecinati-2017 eq. 6) as sums, so that those of many steps can be pooled.

use serde::{Deserialize, Serialize};

use super::distance;
use crate::model::{Lag, Point};

// Bins are stored by index, so these three constants are part of the stored format.
const FIRST_EDGE_KM: f64 = 0.25;
const BINS_AN_OCTAVE: i32 = 3;
const BINS: usize = 42;

/// Sparse bins are joined until they hold this many pairs (Journel and Huijbregts's rule).
const PAIRS_A_LAG: u64 = 30;

const MOST_PARTNERS: usize = 2500;

/// Pairs, summed distance and summed semivariance.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Bin(u64, f64, f64);

impl Bin {
    fn add(&mut self, other: Self) {
        *self = Self(self.0 + other.0, self.1 + other.1, self.2 + other.2);
    }
}

/// The bins widen with distance, so one set serves a city and a continent.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Empirical(Vec<Bin>);

impl Empirical {
    /// The variograms of `N` quantities known at the same points, from every pair. Of very many points,
    /// each is paired with an even sample of the others, so that the cost grows no faster than they do.
    pub fn of_pairs<const N: usize>(samples: &[(Point, [f64; N])]) -> [Self; N] {
        let stride = samples.len().div_ceil(MOST_PARTNERS).max(1);
        let mut bins = [[Bin::default(); N]; BINS];
        for (index, (here, values)) in samples.iter().enumerate() {
            for (there, others) in samples[..index].iter().skip(index % stride).step_by(stride) {
                let km = distance(*here, *there);
                for (which, bin) in bins[bin_of(km)].iter_mut().enumerate() {
                    bin.add(Bin(1, km, 0.5 * (values[which] - others[which]).powi(2)));
                }
            }
        }
        let used = bins
            .iter()
            .rposition(|bin| bin[0].0 > 0)
            .map_or(0, |last| last + 1);
        std::array::from_fn(|which| Self(bins[..used].iter().map(|bin| bin[which]).collect()))
    }

    /// Adds pairs that are all one distance apart, given their mean semivariance.
    pub fn add(
        &mut self,
        Lag {
            distance_km,
            semivariance,
            pairs,
        }: Lag,
    ) {
        let bin = bin_of(distance_km);
        if self.0.len() <= bin {
            self.0.resize(bin + 1, Bin::default());
        }
        self.0[bin].add(Bin(
            pairs,
            distance_km * pairs as f64,
            semivariance * pairs as f64,
        ));
    }

    /// Keeps this share of each bin's weight, so that newer pairs count for more.
    pub fn fade(&mut self, share: f64) {
        for bin in self.0.iter_mut().filter(|bin| bin.0 > 0) {
            let pairs = (bin.0 as f64 * share).ceil();
            let kept = pairs / bin.0 as f64;
            *bin = Bin(pairs as u64, bin.1 * kept, bin.2 * kept);
        }
    }

    pub fn pool(&mut self, other: &Self) {
        if self.0.len() < other.0.len() {
            self.0.resize(other.0.len(), Bin::default());
        }
        self.0
            .iter_mut()
            .zip(&other.0)
            .for_each(|(bin, more)| bin.add(*more));
    }

    pub fn pairs(&self) -> u64 {
        self.0.iter().map(|bin| bin.0).sum()
    }

    /// The distance classes to fit to. Where pairs are plentiful the farther half is left out: it
    /// compares opposite edges of the network, and says more of trend than of correlation.
    pub fn lags(&self) -> Vec<Lag> {
        let total = self.pairs();
        let least = PAIRS_A_LAG.min(total / 6).max(1);
        let mut lags = Vec::new();
        let mut open = Bin::default();
        let mut taken = 0;
        for bin in &self.0 {
            open.add(*bin);
            if open.0 >= least {
                let Bin(pairs, distances, semivariances) = std::mem::take(&mut open);
                let count = pairs as f64;
                lags.push(Lag {
                    distance_km: distances / count,
                    semivariance: semivariances / count,
                    pairs,
                });
                taken += pairs;
                if taken >= (total / 2).max(1000) && lags.len() >= 6 {
                    break;
                }
            }
        }
        lags
    }
}

fn bin_of(km: f64) -> usize {
    // The whole part of a logarithm to the base of two is a number's exponent.
    let exponent = (km / FIRST_EDGE_KM).powi(BINS_AN_OCTAVE).to_bits() >> 52;
    (exponent as usize).saturating_sub(1022).min(BINS - 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pooling_averages_pairs_within_steps_and_never_across_them() {
        let step = |values: [f64; 3]| {
            let xs = [0.0, 1.0, 11.0];
            let samples: Vec<_> = (0..3).map(|i| ([xs[i], 0.0, 0.0], [values[i]])).collect();
            Empirical::of_pairs(&samples)[0].clone()
        };
        let mut pooled = step([0.0, 2.0, 4.0]);
        pooled.pool(&step([100.0, 104.0, 100.0]));
        let near = Lag {
            distance_km: 1.0,
            semivariance: (2.0 + 8.0) / 2.0,
            pairs: 2,
        };
        assert_eq!((pooled.pairs(), pooled.lags()[0]), (6, near));
    }
}
