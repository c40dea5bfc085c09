//! Scores of the further inputs: each further grid as it came, and the merged field along links that were left out.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::merge::{StepInputs, is_wet, sources};

/// Depths are in mm.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct PlainScores {
    pub pairs: usize,
    /// Estimate less observation.
    pub bias: f64,
    pub rmse: f64,
    /// The estimates' total over the observations'.
    pub volume: Option<f64>,
}

/// Each as observation and estimate.
#[derive(Default)]
pub struct Pairs(Vec<(f64, f64)>);

impl Pairs {
    /// A step in which all are dry is not scored.
    pub fn add_step(&mut self, pairs: Vec<(f64, f64)>) {
        if pairs
            .iter()
            .any(|(observed, estimate)| is_wet(observed.max(*estimate)))
        {
            self.0.extend(pairs);
        }
    }

    pub fn scores(&self) -> Option<PlainScores> {
        let count = self.0.len() as f64;
        let mean = |of: fn(&(f64, f64)) -> f64| self.0.iter().map(of).sum::<f64>() / count;
        let observed = mean(|pair| pair.0);
        let estimated = mean(|pair| pair.1);
        (count > 0.0).then(|| PlainScores {
            pairs: self.0.len(),
            bias: estimated - observed,
            rmse: mean(|pair| (pair.1 - pair.0).powi(2)).sqrt(),
            volume: (observed > 0.0).then(|| estimated / observed),
        })
    }
}

/// `gauges` are each a name, a cell and a depth.
pub fn compare_sources(
    inputs: &StepInputs<'_>,
    gauges: &[(String, usize, f64)],
    by_name: &mut BTreeMap<String, Pairs>,
) {
    for named in sources(inputs) {
        let Ok(depth_mm) = named.source.depths() else {
            continue;
        };
        let pairs = gauges
            .iter()
            .map(|&(_, cell, observed)| (observed, f64::from(depth_mm[cell])));
        let pairs = pairs.filter(|(_, estimate)| !estimate.is_nan()).collect();
        by_name.entry(named.name).or_default().add_step(pairs);
    }
}
