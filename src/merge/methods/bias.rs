//! The radar times one mean-field factor, by either formula of kalman-calibration §1.

use super::context::Pair;
use super::factors::gauge_factors;
use super::radar::{check_radar_saw_rain, limit_factor, scaled};
use super::{Context, Declined, Estimate, Uses};
use crate::merge::note;
use crate::model::{Learnt, Method, NoteCode};

/// The gauges' total over the radar's. As published it is this step's; otherwise it is that of the
/// shortest backward window with enough wet gauges, so it also serves while the gauges are down.
pub fn ratio_of_sums(context: &Context<'_>) -> Result<Estimate, Declined> {
    let radar = context.radar?;
    check_radar_saw_rain(context)?;
    let current = &context.pools.current;
    let as_published = context.settings.textbook
        && context.settings.method == Method::Bias
        && current.radar_mm > 0.0;
    let totals = if as_published {
        Some((current.gauge_mm, current.radar_mm))
    } else {
        context.pools.wet_totals()
    };
    let (gauge_mm, radar_mm) =
        totals.ok_or("too few wet gauges, now or earlier, give a bias factor")?;
    Ok(uniform(context, radar, gauge_mm / radar_mm, &|(
        site,
        radar,
    )| {
        (gauge_mm - site.depth_mm) / (radar_mm - radar)
    }))
}

pub fn mean_of_ratios(context: &Context<'_>) -> Result<Estimate, Declined> {
    let (radar, factors) = gauge_factors(context)?;
    let (count, sum) = (factors.len() as f64, factors.values().sum::<f64>());
    let without = |(site, _): Pair<'_>| {
        factors
            .get(&site.index)
            .map_or(sum / count, |own| (sum - own) / (count - 1.0))
    };
    Ok(uniform(context, radar, sum / count, &without))
}

/// `without` gives the factor from all sites but one, and may be undefined.
pub fn uniform(
    context: &Context<'_>,
    radar: &[f32],
    factor: f64,
    without: &dyn Fn(Pair<'_>) -> f64,
) -> Estimate {
    let limited = limit_factor(context, factor);
    let without = |pair: Pair<'_>| {
        Some(without(pair))
            .filter(|factor| factor.is_finite())
            .map(|factor| limit_factor(context, factor))
    };
    let mut estimate = scaled(context, radar, Uses::WithRadar, &|_| limited, &without);
    estimate.learnt = Some(Learnt::Factor { factor: limited });
    if limited != factor {
        estimate.notes.push(note(
            NoteCode::BiasLimited,
            format!("the bias factor of {factor:.2} was limited to {limited:.2}"),
        ));
    }
    estimate
}
