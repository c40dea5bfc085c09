//! Gauges that are far from the estimate of the others and the radar.

use std::collections::BTreeMap;

use super::Uncertainty;
use super::problem::Problem;
use super::weighing::Blend;
use crate::geostat::Plane;
use crate::merge::methods::Context;
use crate::merge::methods::context::Pair;
use crate::merge::stages::radar_around;

/// The usual standard deviation is that of the errors cut to this many of it.
pub const USUAL: f64 = 2.0;

/// In usual standard deviations. Most true surprises are showers, so a sound network is allowed more above than below.
const MOST_BELOW: f64 = 3.0;
const MOST_ABOVE: f64 = 5.0;

/// The more plain faults a network has, the likelier a surprise is another. At this share of its
/// gauges, the limit above is half-way down to the usual errors.
const FAULTY_SHARE: f64 = 0.005;

/// A bucket holds back up to a tip, so a miss of a few is no sign of a fault.
const LEAST_MM: f64 = 0.5;

/// Rain heavier than this in an hour is never an outlier where the radar nearby, or the other gauges'
/// estimate, has a third of it.
const CLOUDBURST_MM: f64 = 10.0;

/// The noise to add to each of them, by its place among the problem's sites.
pub fn find(
    context: &Context<'_>,
    radar: &[f32],
    pairs: &[Pair<'_>],
    problem: &Problem,
    blend: &Blend,
    uncertainty: &Uncertainty,
) -> BTreeMap<usize, f64> {
    let (plane, heavy_mm) = (
        Plane::of(context.grid),
        CLOUDBURST_MM * context.period.length().in_hours().sqrt(),
    );
    let most_above = USUAL + (MOST_ABOVE - USUAL) / (1.0 + context.false_rain_share / FAULTY_SHARE);
    let doubt = |(i, (site, _)): (usize, &Pair<'_>)| {
        let (own, is_above) = (&problem.sites[i], blend.left_out[i] > 0.0);
        let limit = if is_above { most_above } else { MOST_BELOW };
        let excess = uncertainty.misses[i]
            / uncertainty.usual.variance(problem.wetness(own))
            / (limit * limit)
            - 1.0;
        let expected_mm = f64::from(
            problem
                .to_mm((own.depth_mm - blend.left_out[i]) as f32, 0.0)
                .0,
        );
        let is_seen =
            |cell| 3.0 * radar_around(&plane, radar, cell).1.max(expected_mm) >= site.depth_mm;
        let is_cloudburst =
            || is_above && site.depth_mm >= heavy_mm && site.cell.is_some_and(is_seen);
        let is_far = excess > 0.0 && (site.depth_mm - expected_mm).abs() >= LEAST_MM;
        (is_far && !is_cloudburst()).then(|| (i, USUAL * USUAL * excess * uncertainty.shapes[i]))
    };
    pairs.iter().enumerate().filter_map(doubt).collect()
}
