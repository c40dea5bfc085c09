//! The radar plus the kriged differences between gauges and radar: KED with a slope of one.

use super::context::{Context, Declined, Estimate, Uses, all_dry};
use super::radar::relative_error;
use crate::geostat::Kriging;
use crate::merge::note;
use crate::model::NoteCode;

/// With fewer gauges their mean difference is not carried across the whole grid.
const FEWEST_FOR_A_MEAN: usize = 3;

pub fn run(context: &Context<'_>) -> Result<Estimate, Declined> {
    let (radar, pairs) = context.radar_and_pairs()?;
    if let Some(dry) = all_dry(radar, &pairs) {
        return Ok(dry);
    }
    let terms = usize::from(pairs.len() >= FEWEST_FOR_A_MEAN);
    let variogram = context.variogram(&context.models.difference);
    let observations: Vec<_> =
        pairs.iter().map(|&(site, radar)| site.observe(site.depth_mm - radar, [1.0, 0.0])).collect();
    let kriging = Kriging::fit(variogram.model, &observations, terms)?;
    let mut estimate =
        context.predict(&kriging, variogram, Uses::WithRadar, &|cell| (!radar[cell].is_nan()).then_some([1.0, 0.0]));

    // The variogram knows the radar's error only up to the depths that gauges sampled.
    let sampled = pairs.iter().map(|pair| pair.1 as f32).fold(0.0, f32::max);
    let relative = if context.settings.textbook { 0.0 } else { relative_error(context, 1.0).0 };
    for ((mean, sd), &radar) in estimate.surface.mean.iter_mut().zip(&mut estimate.surface.sd).zip(radar) {
        *mean += radar;
        *sd = sd.hypot(relative * (radar - sampled).max(0.0));
    }
    if terms == 0 {
        let text = "with fewer than 3 gauges, their correction fades with distance and the radar stands beyond it";
        estimate.notes.push(note(NoteCode::FewGauges, text));
    }
    Ok(estimate)
}
