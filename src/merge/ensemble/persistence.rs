//! How errors persist from step to step: their AR(2) correlations, and where the members' trajectories stand.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::geostat::Phases;
use crate::merge::WET_MM;
use crate::merge::gauges::Site;
use crate::merge::memory::{STEPS_REMEMBERED, StationMemory};
use crate::merge::statistics::Moments;
use crate::model::{Period, Span, Withheld};

/// Until the gauges say otherwise, errors last about as long as a shower.
const USUAL_HOURS: f64 = 0.5;

/// That belief weighs as much as this many pairs of errors.
const PRIOR_PAIRS: f64 = 20.0;

/// One wild error must not decide the correlation.
const LARGEST_ERROR: f64 = 3.0;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Persistence {
    /// For lags of one and two steps, fading sums of the products and of the mean squares of standardised errors.
    sums: [[f64; 2]; 2],
    /// The number of the last step, counted from 1970, and its phases.
    step: i64,
    phases: Phases,
}

/// A station's last two standardised errors, with their steps' numbers.
pub type StationErrors = Vec<(i64, f32)>;

fn number(step: Period) -> i64 {
    step.end.timestamp().div_euclid(step.length().seconds())
}

impl Persistence {
    /// At lags of one and two steps, kept where the process is stationary.
    pub fn correlations(&self, step: Span) -> [f64; 2] {
        let estimate = |lag: usize| {
            let ([products, squares], usual) = (
                self.sums[lag - 1],
                (-(lag as f64) * step.in_hours() / USUAL_HOURS).exp(),
            );
            (products + PRIOR_PAIRS * usual) / (squares + PRIOR_PAIRS)
        };
        let first = estimate(1).clamp(0.0, 0.98);
        let partial = ((estimate(2) - first * first) / (1.0 - first * first)).clamp(-0.8, 0.8);
        [first, first * first + partial * (1.0 - first * first)]
    }

    /// These depend on earlier steps only, so every revision of a step has the same.
    pub fn phases_at(&self, step: Period) -> Phases {
        self.phases
            .advanced(self.correlations(step.length()), number(step) - self.step)
    }

    /// Moves on to `step`, and learns from its errors at the wet gauges: the leave-one-out ones where
    /// the method has them, else those of the radar.
    pub fn learn(
        &mut self,
        step: Period,
        sites: &[Site],
        withheld: &BTreeMap<usize, Withheld>,
        stations: &mut BTreeMap<String, StationMemory>,
    ) {
        (self.phases, self.step) = (self.phases_at(step), number(step));
        let error = |site: &Site| {
            let (expected, sd) = withheld
                .get(&site.index)
                .map(|own| (f64::from(own.estimate), f64::from(own.sd)))
                .or(site.radar_mm.map(|mm| (mm, mm.sqrt())))?;
            (expected.max(site.depth_mm) >= WET_MM)
                .then(|| (site.depth_mm - expected) / sd.max(WET_MM / 2.0))
        };
        let errors: Vec<(&Site, f64)> = sites
            .iter()
            .filter_map(|site| Some((site, error(site)?)))
            .collect();
        let Some(size) = Moments::of(errors.iter().map(|error| error.1))
            .mean_square()
            .filter(|size| *size > 1e-12)
        else {
            return;
        };
        self.sums
            .as_flattened_mut()
            .iter_mut()
            .for_each(|sum| *sum *= 1.0 - 1.0 / STEPS_REMEMBERED);
        for (site, error) in errors {
            let Some(past) = stations
                .get_mut(&site.name)
                .map(|station| &mut station.errors)
            else {
                continue;
            };
            let error = (error / size.sqrt()).clamp(-LARGEST_ERROR, LARGEST_ERROR);
            past.retain(|(then, _)| (1..=2).contains(&(self.step - then)));
            for &(then, earlier) in past.iter() {
                let [products, squares] = &mut self.sums[(self.step - then - 1) as usize];
                *products += error * f64::from(earlier);
                *squares += (error * error + f64::from(earlier).powi(2)) / 2.0;
            }
            past.push((self.step, error as f32));
        }
    }
}
