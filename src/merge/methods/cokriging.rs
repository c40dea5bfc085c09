//! Ordinary co-kriging of the gauges and every radar cell.
//!
//! The cross-covariances come from the model radar = a + b × rain + error, with an error that is
//! independent of the rain, so they are always valid. The radar, put on the rain's scale, is then a
//! gridded estimate with a known error, and Todini's solver gives the co-kriging answer.

use super::context::all_dry;
use super::ked::{check_drift, check_slope};
use super::todini::{block_krige, fuse};
use super::{Context, Declined, Estimate};
use crate::merge::rolling::{LEAST_VARIANCE_MM2, stable_fit};
use crate::merge::statistics::{Sample, least_squares_line};
use crate::model::{Learnt, ModelSource};

pub fn run(context: &Context<'_>) -> Result<Estimate, Declined> {
    let (radar, pairs) = context.radar_and_pairs()?;
    if let Some(dry) = all_dry(radar, &pairs) {
        return Ok(dry);
    }
    check_drift(&pairs, context.settings.textbook)?;
    let (intercept, slope) =
        least_squares_line(pairs.iter().map(|(site, radar)| (site.depth_mm, *radar)));
    if slope <= 0.0 {
        return Err(
            "the radar does not rise with the gauges, so they have no cross-covariance".into(),
        );
    }
    // The gauges' regression on the radar is what co-kriging applies far from them.
    let (_, reverse) =
        least_squares_line(pairs.iter().map(|(site, radar)| (*radar, site.depth_mm)));
    let warning = check_slope(reverse, radar, &pairs, context.settings.textbook)?;

    let as_rain = |radar: f64| (radar - intercept) / slope;
    let [errors] = Sample::of_each(
        &pairs
            .iter()
            .map(|(site, radar)| (site.at, [as_rain(*radar) - site.depth_mm]))
            .collect::<Vec<_>>(),
    );
    let shapes = context
        .settings
        .variogram_model
        .unwrap_or_default()
        .shapes();
    let fitted = stable_fit(&errors.variogram, shapes, ModelSource::Window);
    let radar_error = fitted
        .unwrap_or_else(|| context.pools.initial(&errors, LEAST_VARIANCE_MM2))
        .model;

    let (kriged, chosen) = block_krige(context, context.rain_variogram())?;
    let prior: Vec<f32> = radar
        .iter()
        .map(|&mm| as_rain(f64::from(mm)) as f32)
        .collect();
    let mut estimate = fuse(context, kriged, chosen, &prior, radar_error)?;
    estimate.learnt = Some(Learnt::Cokriging {
        intercept,
        slope,
        radar_error,
    });
    estimate.notes.extend(warning);
    Ok(estimate)
}
