//! The models that `auto` weighs. They differ in how far they follow the radar.

use std::sync::LazyLock;

use crate::merge::tuning::tuned;

/// Variances are in the unit of [`super::covariance::Covariance`].
#[derive(Clone, Copy)]
pub struct Candidate {
    pub name: &'static str,
    /// The slope on the radar that it starts from, and the variance about that.
    pub slope: f64,
    pub slope_variance: f64,
    pub nugget: f64,
    /// At the short, the middle and the long range: the variances of an offset, and of a slope on the radar.
    pub offsets: [f64; 3],
    pub slopes: [f64; 3],
    /// The variance of a local shift of the radar, at the long range.
    pub shift: f64,
    /// The variance of a smooth curve in the radar's value, for a radar that errs more in heavy rain or in light.
    pub curve: f64,
}

pub static CANDIDATES: LazyLock<[Candidate; 3]> = LazyLock::new(|| {
    [
        Candidate {
            name: "regional",
            slope: 1.0,
            slope_variance: 1.2,
            nugget: tuned("regional_nugget", 0.25),
            offsets: [tuned("regional_short", 0.2), 1.0, 1.0],
            slopes: [0.0, 0.0, 1.0],
            shift: 1.0,
            curve: 1.0,
        },
        Candidate {
            name: "free-slope",
            slope: 1.0,
            slope_variance: 30.0,
            nugget: 0.05,
            offsets: [0.0, 0.5, 1.0],
            slopes: [0.0, 1.0, 2.0],
            shift: 1.0,
            curve: 0.0,
        },
        Candidate {
            name: "weak-radar",
            slope: tuned("weak_slope", 0.5),
            slope_variance: 0.3,
            nugget: 0.1,
            offsets: [0.5, 1.0, 1.0],
            slopes: [0.0; 3],
            shift: 0.0,
            curve: 0.0,
        },
    ]
});
