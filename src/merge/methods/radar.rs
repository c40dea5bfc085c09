//! The radar as it is, or times factors.

use rayon::prelude::*;

use super::context::Pair;
use super::{Context, Declined, Estimate, Uses};
use crate::geostat::Surface;
use crate::merge::{WET_MM, note};
use crate::model::{Note, NoteCode, Withheld};

/// An uncorrected radar is commonly wrong by a factor of two.
const ASSUMED_ERROR_DB: f64 = 3.0;

/// A larger factor comes from rain that the radar missed, not from its calibration.
const MOST_FACTOR: f64 = 5.0;

pub fn run(context: &Context<'_>) -> Result<Estimate, Declined> {
    Ok(scaled(
        context,
        context.radar?,
        Uses::None,
        &|_| 1.0,
        &|_| Some(1.0),
    ))
}

/// The radar times each cell's factor. `without` gives the factor at a site from the other sites.
pub fn scaled(
    context: &Context<'_>,
    radar: &[f32],
    uses: Uses,
    factor: &(dyn Fn(usize) -> f64 + Sync),
    without: &dyn Fn(Pair<'_>) -> Option<f64>,
) -> Estimate {
    let (relative, assumption) = relative_error(context, uses != Uses::None);
    let mean: Vec<f32> = radar
        .par_iter()
        .enumerate()
        .map(|(cell, &mm)| {
            if mm > 0.0 {
                mm * factor(cell) as f32
            } else {
                mm
            }
        })
        .collect();
    let sd = mean.iter().map(|mm| mm * relative).collect();
    let mut estimate = Estimate {
        notes: assumption.into_iter().collect(),
        ..Estimate::plain(Surface { mean, sd }, uses)
    };
    let mut missed = 0;
    for (site, radar) in context
        .sites
        .iter()
        .filter_map(|site| Some((site, site.radar_mm?)))
    {
        missed += usize::from(site.depth_mm >= 5.0 * WET_MM && radar < WET_MM);
        if let Some(mm) = without((site, radar)).map(|factor| (factor * radar) as f32) {
            estimate.withheld.insert(
                site.index,
                Withheld {
                    estimate: mm,
                    sd: mm * relative,
                },
            );
        }
    }
    if missed > 0 {
        estimate.notes.push(note(
            NoteCode::RainMissed,
            format!("{missed} gauges have rain where the radar is dry, which no factor restores"),
        ));
    }
    estimate
}

/// Declines a step whose rain the radar has missed altogether.
pub fn check_radar_saw_rain(context: &Context<'_>) -> Result<(), Declined> {
    let current = &context.pools.current;

    if current.gauge_mm >= WET_MM && current.radar_mm * MOST_FACTOR < current.gauge_mm {
        return Err("the gauges saw rain that the radar did not, which no factor restores".into());
    }
    Ok(())
}

/// A factor within what calibration can explain; as published, any that is not negative.
pub fn limit_factor(context: &Context<'_>, factor: f64) -> f64 {
    if context.settings.textbook {
        factor.max(0.0)
    } else {
        factor.clamp(1.0 / MOST_FACTOR, MOST_FACTOR)
    }
}

/// The radar's error as a share of its value, from the rolling log error, with or without its bias.
pub fn relative_error(context: &Context<'_>, corrected: bool) -> (f32, Option<Note>) {
    let statistics = context.models.error_statistics.as_ref();
    let error_db = statistics.map_or(ASSUMED_ERROR_DB, |known| {
        known
            .sd_db
            .hypot(if corrected { 0.0 } else { known.mean_db })
    });
    let assumed = format!(
        "too few gauges have measured the radar's error, so it is taken to be {ASSUMED_ERROR_DB} dB"
    );
    // The spread of a log-normal error, capped where its tail would dwarf the field.
    let relative = (error_db * std::f64::consts::LN_10 / 10.0)
        .powi(2)
        .exp_m1()
        .sqrt()
        .min(3.0);
    (
        relative as f32,
        statistics
            .is_none()
            .then(|| note(NoteCode::AssumedError, assumed)),
    )
}
