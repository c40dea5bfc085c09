//! The estimate does not pass through a gauge that differs from all around it, since the gauge may be wrong. But it
//! may be right, so the spread near it must reach what it measured.

use super::bell::Bell;
use crate::geostat::{Plane, Surface};
use crate::merge::observe::Observation;

/// So many standard deviations from the estimate, a depth still lies within nearly every set of 20 members.
const MAX_Z_SCORE: f64 = 1.1;
const MAX_Z_SCORE_IN_DOUBT: f64 = 1.6;

/// Less may be a bucket's rounding.
const MIN_MISS_MM: f64 = 1.0;
const RADIUS_KM: f64 = 1.5;

pub fn widen_to_gauges(plane: &Plane, gauges: &[&Observation], surface: &mut Surface) {
    for gauge in gauges {
        let Some(own_cell) = gauge.cell() else {
            continue;
        };
        let miss_mm = (gauge.depth_mm - f64::from(surface.mean[own_cell])).abs();
        let z_score = if gauge.is_trusted() {
            MAX_Z_SCORE
        } else {
            MAX_Z_SCORE_IN_DOUBT
        };
        if miss_mm > MIN_MISS_MM.max(z_score * f64::from(surface.sd[own_cell])) {
            for (cell, height) in Bell::new(plane, own_cell, RADIUS_KM, []).cells() {
                // A spread above the mean could only come from a few members with absurd depths.
                let wanted_mm = ((height * miss_mm / z_score) as f32).min(surface.mean[cell]);
                if wanted_mm > surface.sd[cell] {
                    surface.sd[cell] = wanted_mm;
                }
            }
        }
    }
}
