//! How errors persist from step to step: their AR(2) correlations, and where the members' trajectories stand.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::geostat::Phases;
use crate::merge::learning::{Moments, STEPS_REMEMBERED};
use crate::merge::observe::Observation;
use crate::merge::rain::WET_MM;
use crate::model::{Period, Span, Withheld};

/// Until the gauges say otherwise, errors last about as long as a shower.
const USUAL_HOURS: f64 = 0.5;

/// That belief weighs as much as this many pairs of errors.
const PRIOR_PAIRS: f64 = 20.0;

/// One wild error must not decide the correlation.
const MAX_Z_SCORE: f64 = 3.0;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Persistence {
    /// For lags of one and two steps, fading sums of the products and of the mean squares of standardised errors.
    sums: [[f64; 2]; 2],
    /// The number of the last step, counted from 1970, and its phases.
    step: i64,
    phases: Phases,
    /// By station. They are stored with the rest that is known of each.
    #[serde(skip)]
    pub errors: BTreeMap<String, StationErrors>,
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
            let [products, squares] = self.sums[lag - 1];
            let usual = (-(lag as f64) * step.in_hours() / USUAL_HOURS).exp();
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
    pub fn after(
        &self,
        step: Period,
        gauges: &[Observation],
        withheld: &BTreeMap<usize, Withheld>,
    ) -> Self {
        let now = number(step);
        let mut next = Self {
            step: now,
            phases: self.phases_at(step),
            ..self.clone()
        };
        next.errors.retain(|_, past| {
            past.retain(|(then, _)| (1..=2).contains(&(now - then)));
            !past.is_empty()
        });
        let mut errors = Vec::new();
        for (index, gauge) in gauges.iter().enumerate() {
            errors.extend(
                standardised_error(gauge, withheld.get(&index)).map(|error| (&gauge.name, error)),
            );
        }
        let mean_square = Moments::of(errors.iter().map(|(_, error)| *error)).mean_square();
        let Some(size) = mean_square.filter(|size| *size > 1e-12) else {
            return next;
        };
        for sum in next.sums.as_flattened_mut() {
            *sum *= 1.0 - 1.0 / STEPS_REMEMBERED;
        }
        for (name, error) in errors {
            let error = (error / size.sqrt()).clamp(-MAX_Z_SCORE, MAX_Z_SCORE);
            let past = next.errors.entry(name.clone()).or_default();
            for &(then, earlier) in past.iter() {
                let [products, squares] = &mut next.sums[(now - then - 1) as usize];
                *products += error * f64::from(earlier);
                *squares += (error * error + f64::from(earlier).powi(2)) / 2.0;
            }
            past.push((now, error as f32));
        }
        next
    }
}

/// `None` where gauge and estimate are both dry.
fn standardised_error(gauge: &Observation, withheld: Option<&Withheld>) -> Option<f64> {
    let (expected_mm, sd_mm) = match withheld {
        Some(own) => (f64::from(own.estimate), f64::from(own.sd)),
        None => gauge.radar_mm.map(|mm| (mm, mm.sqrt()))?,
    };
    let has_rain = expected_mm.max(gauge.depth_mm) >= WET_MM;
    has_rain.then(|| (gauge.depth_mm - expected_mm) / sd_mm.max(WET_MM / 2.0))
}
