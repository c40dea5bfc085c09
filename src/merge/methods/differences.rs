//! The radar plus the kriged differences between gauges and radar: KED with a slope of one.

use super::context::{Chosen, all_dry};
use super::radar::relative_error;
use super::{Context, Declined, Estimate};
use crate::merge::note;
use crate::model::NoteCode;

/// With fewer gauges their mean difference is not carried across the whole grid.
const FEWEST_FOR_A_MEAN: usize = 3;

pub fn run(context: &Context<'_>) -> Result<Estimate, Declined> {
    krige_differences(context, Context::difference_variogram)
}

/// Conditional merging: the kriged gauges, plus the radar's departure from its own kriging at the
/// same points. One variogram, the rain's, kriges both, so it is the differences that are kriged.
pub fn conditional(context: &Context<'_>) -> Result<Estimate, Declined> {
    krige_differences(context, |context| {
        let mut chosen = context.rain_variogram();
        // The rain's shape sets the weights, but what is in error has the differences' variance.
        if context.settings.variogram.is_none() {
            let model = &mut chosen.fitted.model;
            *model = model.scaled(context.models.difference.model.variance() / model.variance());
            chosen.fitted.lags.clear();
        }
        chosen
    })
}

fn krige_differences<'a>(
    context: &Context<'a>,
    variogram: fn(&Context<'a>) -> Chosen,
) -> Result<Estimate, Declined> {
    let (radar, pairs) = context.radar_and_pairs()?;
    if let Some(dry) = all_dry(radar, &pairs) {
        return Ok(dry);
    }
    let terms = usize::from(pairs.len() >= FEWEST_FOR_A_MEAN);
    let observations = pairs
        .iter()
        .map(|&(site, radar)| site.observe(site.depth_mm - radar, [1.0, 0.0]))
        .collect();
    let mut estimate = context
        .fit(variogram(context), observations, terms)?
        .predict(&|cell| (!radar[cell].is_nan()).then_some([1.0, 0.0]));
    for (site, radar) in &pairs {
        estimate
            .withheld
            .entry(site.index)
            .and_modify(|withheld| withheld.estimate += *radar as f32);
    }

    // The variogram knows the radar's error only up to the depths that gauges sampled.
    let sampled = pairs.iter().map(|pair| pair.1 as f32).fold(0.0, f32::max);
    let relative = if context.settings.textbook {
        0.0
    } else {
        relative_error(context, false).0
    };
    for ((mean, sd), &radar) in estimate
        .surface
        .mean
        .iter_mut()
        .zip(&mut estimate.surface.sd)
        .zip(radar)
    {
        *mean += radar;
        *sd = sd.hypot(relative * (radar - sampled).max(0.0));
    }
    if terms == 0 {
        let text = "with fewer than 3 gauges, their correction fades with distance and the radar stands beyond it";
        estimate.notes.push(note(NoteCode::FewGauges, text));
    }
    Ok(estimate)
}
