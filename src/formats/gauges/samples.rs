//! Turns running totals and bucket tips into depths over periods. A sample is a reading at an instant.

use std::collections::BTreeMap;

use super::drafts::{LONGEST_PERIOD, tidy};
use super::hints::Series;
use crate::model::world_record_mm;
use crate::model::{Period, Reading, Span, StepClock};

/// A weighing gauge's total wanders by this much.
const JITTER_MM: f64 = 0.2;

/// A total that drops by this much and is back at once was misread, not reset.
const DROPOUT_MM: f64 = 10.0;

/// A bucket that is silent for longer may be blocked or offline.
const LONGEST_DRY_SILENCE: Span = Span::hours(24 * 7);

impl Series {
    /// The samples on each side of a new one that its readings depend on.
    pub const NEIGHBOURS: usize = 3;

    /// The readings that samples of any stations imply. Of two samples at one time, the later counts.
    pub fn readings(self, samples: Vec<Reading>, clock: StepClock) -> Vec<Reading> {
        if self == Self::Periods {
            return samples;
        }
        let distinct: BTreeMap<_, &Reading> = samples
            .iter()
            .map(|s| ((&s.station.name, s.period.end), s))
            .collect();
        let sorted: Vec<&Reading> = distinct.into_values().collect();
        let stations = sorted.chunk_by(|a, b| a.station.name == b.station.name);
        stations
            .flat_map(|own| {
                if self == Self::Counter {
                    differences(own)
                } else {
                    tips_by_step(own, clock)
                }
            })
            .collect()
    }
}

fn differences(samples: &[&Reading]) -> Vec<Reading> {
    let totals: Vec<(&Reading, f64)> = samples
        .iter()
        .filter_map(|&sample| Some((sample, sample.depth_mm?)))
        .collect();
    let total = |k: Option<usize>| totals.get(k?).map(|(_, mm)| *mm);
    let is_dropout = |k: usize| match (total(k.checked_sub(1)), total(Some(k + 1))) {
        (Some(before), Some(after)) => {
            before - totals[k].1 >= DROPOUT_MM && after >= before - JITTER_MM
        }
        _ => false,
    };
    let reading = |k: usize| {
        let (earlier, before) = totals[k - 1];
        let (later, after) = totals[k];
        let period = Period {
            start: earlier.period.end,
            end: later.period.end,
        };
        let depth_mm = match tidy(after - before) {
            _ if is_dropout(k) || is_dropout(k - 1) => None,
            // After a reset the total is the rain since.
            _ if after <= before / 2.0 => Some(after),
            rise if rise >= -JITTER_MM => {
                // What only makes up for the last small fall is not rain.
                let fall = total(k.checked_sub(2))
                    .filter(|earliest| before > earliest / 2.0)
                    .map(|earliest| tidy(earliest - before));
                Some(
                    tidy(
                        rise - fall
                            .filter(|fall| (0.0..=JITTER_MM).contains(fall))
                            .unwrap_or(0.0),
                    )
                    .max(0.0),
                )
            }
            _ => None,
        };
        let depth_mm = depth_mm.filter(|mm| *mm <= world_record_mm(period.length()));
        (period.length() <= LONGEST_PERIOD).then(|| Reading {
            period,
            depth_mm,
            error_sd_mm: None,
            ..later.clone()
        })
    };
    (1..totals.len()).filter_map(reading).collect()
}

/// A tip counts in the step that holds it. The steps between two tips were dry.
fn tips_by_step(tips: &[&Reading], clock: StepClock) -> Vec<Reading> {
    let step_of = |tip: &Reading| clock.step_at(tip.period.end);
    let mut readings: Vec<Reading> = Vec::new();
    for own in tips.chunk_by(|a, b| step_of(a) == step_of(b)) {
        let period = step_of(own[0]);
        let depth_mm = own.iter().map(|tip| tip.depth_mm).sum::<Option<f64>>();
        let wet = Reading {
            period,
            depth_mm: depth_mm.map(tidy),
            error_sd_mm: None,
            ..own[own.len() - 1].clone()
        };
        let silence = readings
            .last()
            .filter(|last| last.depth_mm.is_some())
            .map(|last| Period {
                start: last.period.end,
                end: period.start,
            });
        if let Some(silence) = silence
            .filter(|silence| !silence.is_instant() && silence.length() <= LONGEST_DRY_SILENCE)
        {
            readings.extend(clock.steps_over(silence).map(|period| Reading {
                period,
                depth_mm: Some(0.0),
                ..wet.clone()
            }));
        }
        readings.push(wet);
    }
    readings
}
