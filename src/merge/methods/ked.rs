//! Kriging with the radar as external drift (quics-2017 §4.3).

use super::context::{Pair, all_dry, largest};
use super::{Context, Declined, Estimate};

use crate::merge::{WET_MM, note};
use crate::model::{Learnt, Note, NoteCode};

/// Three gauges determine a line and one residual; five give the slope some support.
const FEWEST_IN_THEORY: usize = 3;
const FEWEST_IN_PRACTICE: usize = 5;

/// A peak this many times the radar's largest value at a gauge rests on extrapolation.
const FAR_PEAK: f64 = 2.0;

/// A radar is seldom wrong by more than this factor, so a steeper or flatter line is not carried to a far peak.
const MOST_BIAS: f64 = 3.0;

pub fn run(context: &Context<'_>) -> Result<Estimate, Declined> {
    let (radar, pairs) = context.radar_and_pairs()?;
    if let Some(dry) = all_dry(radar, &pairs) {
        return Ok(dry);
    }
    check_drift(&pairs, context.settings.textbook)?;
    let observations = pairs
        .iter()
        .map(|&(site, radar)| site.observe(site.depth_mm, [1.0, radar]))
        .collect();
    let fit = context.fit(context.residual_variogram(), observations, 2)?;
    let [intercept, slope] = fit.kriging.coefficients();
    let warning = check_slope(slope, radar, &pairs, context.settings.textbook)?;

    let mut estimate =
        fit.predict(&|cell| (!radar[cell].is_nan()).then(|| [1.0, f64::from(radar[cell])]));
    estimate.learnt = Some(Learnt::Drift { intercept, slope });
    estimate.notes.extend(warning);
    Ok(estimate)
}

/// Whether the gauges can tell how rain depends on the radar.
pub fn check_drift(pairs: &[Pair<'_>], textbook: bool) -> Result<(), Declined> {
    let fewest = if textbook {
        FEWEST_IN_THEORY
    } else {
        FEWEST_IN_PRACTICE
    };
    if pairs.len() < fewest {
        return Err(Declined(format!(
            "KED needs {fewest} gauges with radar and has {}",
            pairs.len()
        )));
    }
    let highest = largest(pairs.iter().map(|pair| pair.1));
    let lowest = pairs.iter().map(|pair| pair.1).fold(highest, f64::min);
    if highest == 0.0 {
        return Err("the radar is dry at every gauge".into());
    }
    if highest - lowest <= 1e-4 * highest {
        return Err("the radar has the same value at every gauge".into());
    }
    Ok(())
}

/// Whether the fitted line may be applied to the whole radar field, and with what warning.
pub fn check_slope(
    slope: f64,
    radar: &[f32],
    pairs: &[Pair<'_>],
    textbook: bool,
) -> Result<Option<Note>, Declined> {
    let peak = largest(radar.iter().map(|&mm| f64::from(mm)));
    let (seen, wettest) = (
        largest(pairs.iter().map(|pair| pair.1)),
        largest(pairs.iter().map(|pair| pair.0.depth_mm)),
    );
    if slope <= 0.0 && !textbook {
        return Err(
            "the gauges do not rise with the radar, so KED would erase the radar's rain".into(),
        );
    }
    if peak <= FAR_PEAK * seen || peak < WET_MM && slope * peak < WET_MM {
        return Ok(None);
    }
    let far =
        format!("the radar's peak of {peak:.2} mm is far above its {seen:.2} mm at any gauge");
    if slope * peak > MOST_BIAS * peak.max(wettest) || (slope < 1.0 / MOST_BIAS && !textbook) {
        return Err(Declined(format!(
            "{far}, and the gauges' slope of {slope:.2} cannot be trusted there"
        )));
    }
    Ok(Some(note(
        NoteCode::Extrapolated,
        format!("{far}; the gauges' slope of {slope:.2} was applied to it"),
    )))
}
