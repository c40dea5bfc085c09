//! The radar as it is, or times one factor.

use super::context::{Context, Declined, Estimate, Uses};
use crate::geostat::Surface;
use crate::merge::note;
use crate::model::{Note, NoteCode};

/// An uncorrected radar is commonly wrong by a factor of two.
const ASSUMED_ERROR_DB: f64 = 3.0;

pub fn run(context: &Context<'_>) -> Result<Estimate, Declined> {
    Ok(scaled(context, context.radar?, 1.0, Uses::None))
}

pub fn scaled(context: &Context<'_>, radar: &[f32], factor: f64, uses: Uses) -> Estimate {
    let (relative, assumption) = relative_error(context, factor);
    let mean: Vec<f32> = radar.iter().map(|mm| mm * factor as f32).collect();
    let sd = mean.iter().map(|mm| mm * relative).collect();
    Estimate { notes: assumption.into_iter().collect(), ..Estimate::plain(Surface { mean, sd }, uses) }
}

/// The error of the radar times `factor`, as a share of that value, from the rolling log error.
pub fn relative_error(context: &Context<'_>, factor: f64) -> (f32, Option<Note>) {
    let statistics = context.models.error_statistics.as_ref();
    let error_db =
        statistics.map_or(ASSUMED_ERROR_DB, |known| known.sd_db.hypot(known.mean_db - 10.0 * factor.log10()));
    let assumed = format!("no gauge has yet measured the radar's error, so it is taken to be {ASSUMED_ERROR_DB} dB");
    // The spread of a log-normal error, capped where its tail would dwarf the field.
    let relative = (error_db * std::f64::consts::LN_10 / 10.0).powi(2).exp_m1().sqrt().min(3.0);
    (relative as f32, statistics.is_none().then(|| note(NoteCode::AssumedError, assumed)))
}
