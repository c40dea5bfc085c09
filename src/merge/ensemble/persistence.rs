//! How errors persist from step to step: their AR(2) correlations, the share that lasts through a storm, and where the members' trajectories stand.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::geostat::{Phases, Slow};
use crate::merge::learning::{Moments, STEPS_REMEMBERED};
use crate::merge::observe::Observation;
use crate::merge::rain::WET_MM;
use crate::model::{Period, Span, Withheld};

/// Until the gauges say otherwise, errors last about as long as a shower.
const USUAL_HOURS: f64 = 0.5;

/// That belief weighs as much as this many pairs of errors.
const PRIOR_PAIRS: f64 = 20.0;

/// Such errors as a beam's height or a drop size give last about this long, and have this share until gauges differ.
const LASTING_HOURS: f64 = 24.0;
const USUAL_LASTING_SHARE: f64 = 0.15;
const MAX_LASTING_SHARE: f64 = 0.7;

/// The errors that last most are cut, or belong to gauges that were left out, so the sums show too small a share.
const LASTING_GAIN: f64 = 1.5;

/// One wild error must not decide the correlation.
const MAX_Z_SCORE: f64 = 3.0;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Persistence {
    /// For lags of one and two steps, fading sums of the products and of the mean squares of standardised errors.
    sums: [[f64; 2]; 2],
    /// The same for all longer lags: the products, and what they would be if all of the error lasted.
    lasting: [f64; 2],
    /// The number of the last step, counted from 1970, and its phases.
    step: i64,
    phases: Phases,
    /// By station. They are stored with the rest that is known of each.
    #[serde(skip)]
    pub errors: BTreeMap<String, StationErrors>,
    #[serde(skip)]
    pub older: BTreeMap<String, OlderErrors>,
}

/// The fading sum of a station's errors before its last two steps, and that of their squared weights.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct OlderErrors(f32, f32);

/// The correlation of the lasting errors, so many steps apart.
fn lasting_over(step: Span, steps: i64) -> f64 {
    (-(steps as f64) * step.in_hours() / LASTING_HOURS).exp()
}

/// The shorter a step, the more of a gauge's error is its own rounding and the rain's grain, which pass at once. An
/// area's errors are so many times as well correlated.
fn hidden_by_gauges(step: Span) -> f64 {
    1.0 / step.in_hours().min(1.0).sqrt()
}

/// A station's last two standardised errors, with their steps' numbers.
pub type StationErrors = Vec<(i64, f32)>;

fn number(step: Period) -> i64 {
    step.end.timestamp().div_euclid(step.length().seconds())
}

/// The nearest correlations at lags one and two that a lively AR(2) process can have.
fn stationary([first, second]: [f64; 2]) -> [f64; 2] {
    let first = first.clamp(-0.5, 0.98);
    let partial = ((second - first * first) / (1.0 - first * first)).clamp(-0.8, 0.8);
    [first, first * first + partial * (1.0 - first * first)]
}

impl Persistence {
    /// At lags of one and two steps, kept where the process is stationary.
    pub fn correlations(&self, step: Span) -> [f64; 2] {
        let estimate = |lag: usize| {
            let [products, squares] = self.sums[lag - 1];
            let usual = (-(lag as f64) * step.in_hours() / USUAL_HOURS).exp();
            let usual = usual + USUAL_LASTING_SHARE * (lasting_over(step, lag as i64) - usual);
            (hidden_by_gauges(step) * products + PRIOR_PAIRS * usual) / (squares + PRIOR_PAIRS)
        };
        stationary([estimate(1).max(0.0), estimate(2)])
    }

    /// A bucket's rounding hides these errors from one short step to the next, but they rule a sum over hours.
    pub fn lasting_share(&self, step: Span) -> f64 {
        let [products, whole] = self.lasting;
        let sum = hidden_by_gauges(step) * products + PRIOR_PAIRS * USUAL_LASTING_SHARE;
        // In light rain a bucket makes up for its rounding later, which can hide all of it.
        let least = USUAL_LASTING_SHARE * (1.0 - step.in_hours()).max(0.0);
        (LASTING_GAIN * sum / (whole + PRIOR_PAIRS)).clamp(least, MAX_LASTING_SHARE)
    }

    /// These depend on earlier steps only, so every revision of a step has the same.
    pub fn phases_at(&self, step: Period) -> Phases {
        let slow = Slow {
            share: self.lasting_share(step.length()),
            correlation: lasting_over(step.length(), 1),
        };
        let [first, second] = self.correlations(step.length());
        let of_the_rest = |all: f64, lag: i32| {
            (all - slow.share * slow.correlation.powi(lag)) / (1.0 - slow.share)
        };
        let fast = stationary([of_the_rest(first, 1), of_the_rest(second, 2)]);
        self.phases.advanced(fast, slow, number(step) - self.step)
    }

    /// Moves on to `step`, and learns from its errors at the wet gauges: the leave-one-out ones where
    /// the method has them, else those of the radar.
    pub fn after(
        &self,
        step: Period,
        observations: &[Observation],
        withheld: &BTreeMap<usize, Withheld>,
    ) -> Self {
        let now = number(step);
        let mut next = Self {
            step: now,
            phases: self.phases_at(step),
            ..self.clone()
        };
        next.age_errors(step.length(), now - self.step);
        let mut errors = Vec::new();
        let all = observations.iter().enumerate();
        for (index, gauge) in all.filter(|(_, own)| own.is_gauge()) {
            errors.extend(
                standardised_error(gauge, withheld.get(&index)).map(|error| (&gauge.name, error)),
            );
        }
        let mean_square = Moments::of(errors.iter().map(|(_, error)| *error)).mean_square();
        let Some(size) = mean_square.filter(|size| *size > 1e-12) else {
            return next;
        };
        for sum in next
            .sums
            .as_flattened_mut()
            .iter_mut()
            .chain(&mut next.lasting)
        {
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
            if let Some(&OlderErrors(sum, weights)) = next.older.get(name) {
                // However many steps it holds, a station's past is one witness.
                let witnesses = f64::from(weights).max(1.0);
                next.lasting[0] += error * f64::from(sum) / witnesses;
                next.lasting[1] += f64::from(weights) / witnesses;
            }
        }
        next
    }

    /// After `steps` more steps, errors from before the last two join the older ones.
    fn age_errors(&mut self, step: Span, steps: i64) {
        const FORGOTTEN: f32 = 0.02;
        let kept = lasting_over(step, steps) as f32;
        for older in self.older.values_mut() {
            *older = OlderErrors(kept * older.0, kept * kept * older.1);
        }
        for (name, past) in &mut self.errors {
            for (then, error) in
                past.extract_if(.., |(then, _)| !(1..=2).contains(&(self.step - *then)))
            {
                let weight = lasting_over(step, (self.step - then).abs()) as f32;
                let older = self.older.entry(name.clone()).or_default();
                *older = OlderErrors(older.0 + weight * error, older.1 + weight * weight);
            }
        }
        self.errors.retain(|_, past| !past.is_empty());
        self.older.retain(|_, older| older.1 > FORGOTTEN);
    }
}

/// Only half-way, so that the heavy rain that makes a total counts for more. `None` where gauge and estimate are both dry.
fn standardised_error(gauge: &Observation, withheld: Option<&Withheld>) -> Option<f64> {
    let (expected_mm, sd_mm) = match withheld {
        Some(own) => (f64::from(own.estimate), f64::from(own.sd)),
        None => gauge.radar_mm.map(|mm| (mm, mm.sqrt()))?,
    };
    // In a short step the steps between tips count too, or every error would be a tip too many.
    let has_rain =
        expected_mm.max(gauge.depth_mm) >= WET_MM * gauge.period.length().in_hours().min(1.0);
    has_rain.then(|| (gauge.depth_mm - expected_mm) / sd_mm.max(WET_MM / 2.0).sqrt())
}
