//! The radar times one mean-field factor: the gauges' total over the radar's total at them.

use super::context::{Context, Declined, Estimate, Uses};
use super::radar::scaled;
use crate::merge::{WET_MM, note};
use crate::model::NoteCode;

/// A larger factor comes from rain that the radar missed, not from its calibration.
const MOST_FACTOR: f64 = 5.0;

pub fn run(context: &Context<'_>) -> Result<Estimate, Declined> {
    let radar = context.radar?;
    let current = &context.pools.current;
    if current.gauge_mm >= WET_MM && current.radar_mm * MOST_FACTOR < current.gauge_mm {
        return Err("the gauges saw rain that the radar did not, which no factor restores".into());
    }
    let factor = context.pools.bias_factor().ok_or("too few wet gauges, now or earlier, give a bias factor")?;
    let limited = factor.clamp(1.0 / MOST_FACTOR, MOST_FACTOR);
    let mut estimate = scaled(context, radar, limited, Uses::WithRadar);
    if limited != factor {
        estimate
            .notes
            .push(note(NoteCode::BiasLimited, format!("the bias factor of {factor:.2} was limited to {limited:.2}")));
    }
    Ok(estimate)
}
