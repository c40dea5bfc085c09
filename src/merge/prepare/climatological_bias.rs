//! Blocked beams, the melting layer's ring and clutter stay in their places, so they show in the radar's own
//! long sums, with no gauge near. With A the sum of a cell's square roots, and B that of its surroundings':
//!
//! ```text
//! texture t = ln((A + A₀) / (B + A₀))        corrected radar = radar × exp(-2 β t)
//! ```
//!
//! Hills and single storms leave texture too, which is real rain. The gauges say which share β of it is error.

use std::sync::Arc;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::prepared::Prepared;
use super::stage::{Context, Lesson, Maps, PreparationStage, Switches};
use crate::geostat::{Plane, smooth_widely};
use crate::merge::learning::{Moments, STEPS_REMEMBERED, keep_bits};
use crate::merge::observe::Observation;
use crate::merge::rain::{WET_MM, is_wet};
use crate::model::{Period, Span, Stage};

struct Constants {
    surroundings_km: f64,
    /// A storm adds no more than this rate to the sums. An hour of 1 mm adds 1.
    max_rate_mm_h: f32,
    /// A₀, and the sum beyond which old rain makes room for new.
    prior_sum: f32,
    max_sum: f32,
    /// β without gauges: it reaches half of this at that sum.
    usual_share: f64,
    half_sum: f64,
    usual_share_sd: f64,
    /// Of the logarithm of a gauge's root over the radar's: what lasts, and what one hour adds.
    station_sd: f64,
    hour_sd: f64,
    min_factor: f32,
    max_factor: f32,
    /// Clutter and the melting layer add little to a storm, so only this much of an hour's rain is ever lowered.
    max_lowered_mm: f64,
    /// Of the stored sums' mantissas.
    bits: u32,
}

const LASTING: Constants = Constants {
    surroundings_km: 25.0,
    max_rate_mm_h: 10.0,
    prior_sum: 3.0,
    max_sum: 200.0,
    usual_share: 0.6,
    half_sum: 50.0,
    usual_share_sd: 0.3,
    station_sd: 0.1,
    hour_sd: 0.3,
    min_factor: 0.1,
    max_factor: 4.0,
    max_lowered_mm: 15.0,
    bits: 12,
};

const LONG_SUMS: [&str; 2] = ["long-sum", "long-sum-around"];

pub struct ClimatologicalBias;

impl PreparationStage for ClimatologicalBias {
    type Past = BiasMap;
    const KEY: &'static str = "lasting_errors";

    fn is_on(switches: &Switches<'_>) -> bool {
        switches.has(Stage::CarryOver)
    }

    fn run(context: &Context<'_>, prepared: &mut Prepared, known: Self::Past) -> Self::Past {
        let Ok(radar_mm) = prepared.paired.radar() else {
            return known;
        };
        let period = context.inputs.period;
        let after = known.clone().with_radar(context.plane, radar_mm, period);
        if let Some(corrected) = known.correct(radar_mm, period.length()) {
            prepared.paired.set_radar(corrected);
            prepared.report.lasting_share = Some(known.share());
        }
        after
    }

    fn learn(Lesson { prepared, .. }: Lesson<'_>, before: &BiasMap, after: &mut BiasMap) {
        // The texture lies where the radar has it, and not where alignment has moved the rain.
        let unaligned = prepared.unsmoothed.as_ref().map(|own| &own.depth_mm[..]);
        let radar_mm = unaligned.or(prepared.paired.radar().ok());
        if let Some(radar_mm) = radar_mm.filter(|_| !prepared.is_radar_replaced) {
            after.regression = before.regression_after(&prepared.paired.gauges(), radar_mm);
        }
    }

    fn maps(past: &BiasMap) -> Maps {
        let sums = past.sums.clone().into_iter().flatten();
        LONG_SUMS.map(str::to_owned).into_iter().zip(sums).collect()
    }

    fn take_maps(past: &mut BiasMap, maps: &mut Maps) {
        let [own, around] = LONG_SUMS.map(|name| maps.remove(name));
        past.sums = own.zip(around).map(Into::into);
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub struct BiasMap {
    /// A and B in each cell, once there has been rain.
    #[serde(skip)]
    sums: Option<[Arc<Vec<f32>>; 2]>,
    regression: Regression,
}

/// Of the gauges' errors on the texture that was known before their step. All are fading sums.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
struct Regression {
    joint: f64,
    of_texture: f64,
    of_rain: f64,
    /// Hours with rain, and the wet gauges in them.
    hours: f64,
    gauge_hours: f64,
}

impl BiasMap {
    fn texture(&self, cell: usize) -> f32 {
        self.sums.as_ref().map_or(0.0, |[own, around]| {
            ((own[cell] + LASTING.prior_sum) / (around[cell] + LASTING.prior_sum)).ln()
        })
    }

    /// The mean of B where there has been rain, from a sample of the cells.
    fn usual_sum(&self) -> f64 {
        const SAMPLED_CELLS: usize = 10_000;
        let Some([_, around]) = &self.sums else {
            return 0.0;
        };
        let sample = around.iter().step_by(around.len().div_ceil(SAMPLED_CELLS));
        let wet = sample.filter(|sum| **sum > 0.0).map(|&sum| f64::from(sum));
        Moments::of(wet).mean().unwrap_or(0.0)
    }

    /// β, from 0 to 1.
    fn share(&self) -> f64 {
        let Regression {
            joint,
            of_texture,
            of_rain,
            hours,
            gauge_hours,
        } = self.regression;
        let usual_sum = self.usual_sum();
        let usual = LASTING.usual_share * usual_sum / (usual_sum + LASTING.half_sum);
        if of_texture <= 0.0 {
            return usual;
        }
        // However long the record, each station has an error of its own.
        let variance = LASTING.station_sd.powi(2) + LASTING.hour_sd.powi(2) / hours;
        let precision = gauge_hours / hours * of_texture / of_rain / variance;
        let prior = LASTING.usual_share_sd.powi(-2);
        ((precision * joint / of_texture + prior * usual) / (precision + prior)).clamp(0.0, 1.0)
    }

    /// `None` while nothing has been learnt.
    fn correct(&self, radar_mm: &[f32], step: Span) -> Option<Vec<f32>> {
        self.sums.as_ref()?;
        let exponent = -2.0 * self.share() as f32;
        let hours = step.in_hours();
        let max_lowered_mm = (LASTING.max_lowered_mm * hours.min(hours.sqrt())) as f32;
        let corrected = |(cell, &mm): (usize, &f32)| {
            if mm.is_nan() || mm == 0.0 {
                return mm;
            }
            let factor = (exponent * self.texture(cell)).exp();
            let factor = factor.clamp(LASTING.min_factor, LASTING.max_factor);
            if factor >= 1.0 {
                mm * factor
            } else {
                mm - (1.0 - factor) * mm.min(max_lowered_mm)
            }
        };
        Some(radar_mm.par_iter().enumerate().map(corrected).collect())
    }

    /// One step of Gauss and Newton, from the gauges and the corrected radar.
    fn regression_after(&self, gauges: &[&Observation], corrected_mm: &[f32]) -> Regression {
        let Some(step) = gauges.first().map(|gauge| gauge.period.length()) else {
            return self.regression;
        };
        let mut wet = Vec::new();
        for gauge in gauges.iter().filter(|gauge| gauge.is_trusted()) {
            if let Some((cell, radar_mm)) = gauge.cell().zip(gauge.support.mean_of(corrected_mm))
                && is_wet(radar_mm / step.in_hours().min(1.0))
            {
                wet.push((gauge.depth_mm, radar_mm, f64::from(self.texture(cell))));
            }
        }
        let gauge_mm: f64 = wet.iter().map(|(mm, ..)| mm).sum();
        let radar_mm: f64 = wet.iter().map(|(_, mm, _)| mm).sum();
        let mut next = self.regression;
        if wet.len() < 3 || gauge_mm < WET_MM || self.sums.is_none() {
            return next;
        }
        let hours = step.in_hours().min(1.0);
        let kept = 1.0 - hours / STEPS_REMEMBERED;
        next.joint *= kept;
        next.of_texture *= kept;
        next.of_rain *= kept;
        next.hours = kept * next.hours + hours;
        next.gauge_hours = kept * next.gauge_hours + hours * wet.len() as f64;
        let share = self.share();
        let mean_texture = wet.iter().map(|(_, mm, t)| mm * t).sum::<f64>() / radar_mm;
        for (own_mm, own_radar_mm, texture) in wet {
            let expected_mm = own_radar_mm * gauge_mm / radar_mm;
            let slope = -2.0 * expected_mm * (texture - mean_texture);
            // The variance of a depth grows with it.
            let weight = 1.0 / expected_mm;
            next.joint += weight * slope * (own_mm - expected_mm + share * slope);
            next.of_texture += weight * slope * slope;
            next.of_rain += weight * 4.0 * expected_mm * expected_mm;
        }
        next
    }

    /// With this step's uncorrected radar in the sums. Of short steps, one an hour stands for it.
    fn with_radar(mut self, plane: &Plane, radar_mm: &[f32], step: Period) -> Self {
        let [first, last] = [step.start, step.end].map(|time| time.timestamp().div_euclid(3600));
        if first == last || !radar_mm.iter().any(|mm| *mm > 0.0) {
            return self;
        }
        let hours = step.length().in_hours() as f32;
        let root_of = |mm: &f32| {
            let cut_mm = mm.clamp(0.0, LASTING.max_rate_mm_h * hours);
            (cut_mm / hours.min(1.0)).sqrt()
        };
        let roots: Vec<f32> = radar_mm.par_iter().map(root_of).collect();
        let smoothed = smooth_widely(plane, &roots, LASTING.surroundings_km);
        let [mut own, mut around] = match self.sums {
            Some(sums) => sums.map(Arc::unwrap_or_clone),
            None => [(); 2].map(|()| vec![0.0; roots.len()]),
        };
        let cells = (&mut own, &mut around, &roots, &smoothed).into_par_iter();
        cells.for_each(|(own, around, root, smoothed)| {
            if !root.is_nan() {
                let kept = (LASTING.max_sum / (*around + smoothed)).min(1.0);
                *own = kept * (*own + root);
                *around = kept * (*around + smoothed);
            }
        });
        keep_bits(&mut own, LASTING.bits);
        keep_bits(&mut around, LASTING.bits);
        self.sums = Some([own, around].map(Arc::new));
        self
    }
}
