//! Every number that `auto` is tuned by, beside its candidates. Those of its preparation stand with each stage.

use std::sync::LazyLock;

use crate::merge::tuning::tuned;

/// Each with its floor.
#[derive(Clone, Copy)]
pub enum Growth {
    Linear(f64),
    Steep(f64),
}

pub struct Constants {
    /// With radar.
    pub min_gauges: usize,
    /// Rain that the radar has within about this distance makes a cell's value uncertain.
    pub surroundings_km: f64,

    // The covariance of the radar's error.
    /// For an hour: a shower, a cluster of them, and a radar's reach. They grow with the step.
    pub ranges_km: [f64; 3],
    /// The error's variance as a share of the squared level: about a third in standard deviation.
    pub relative_variance: f64,
    /// Of the overall offset, which is left free.
    pub offset_variance: f64,
    /// Of a slope that all links share and the rain does not.
    pub link_bias_variance: f64,
    /// Corrections are carried this far beyond the radar's largest value at a gauge, and no further.
    pub max_extrapolation: f64,
    /// The standard deviation of the local shift about the overall one, along each axis.
    pub local_shift_km: f64,
    /// A gradient foretells a shift only of what is larger than the shift.
    pub gradient_smoothing_km: f64,

    // The weighing of the candidates.
    /// Lighter candidates are dropped, since each costs a solve and a pass over the grid.
    pub min_weight: f64,
    /// The weights are drawn toward being equal as if by so many gauges.
    pub prior_gauges: f64,
    /// Errors at neighbouring gauges are related, so a step is never worth more than this many.
    pub max_evidence: f64,

    // The spread.
    /// One exponential model like the candidates gives the variance its shape. Its range is a share of the middle one.
    pub plain_nugget: f64,
    pub plain_sill: f64,
    pub plain_range_share: f64,
    /// In members its nugget has this range, so that their grain is that of rain.
    pub grain_km: f64,
    /// Errors are cut to this many standard deviations when they set the field's uncertainty.
    pub max_z_score: f64,
    pub robust_rounds: usize,
    /// The variance is proportional to a floor plus the wetness W, or plus W times W where it is steep. Stored
    /// evidence goes by the place in this list.
    pub growths: [Growth; 6],
    /// Beyond this wetness a steep one goes on in a straight line.
    pub max_steep_wetness: f64,
    /// An error counts by this plus its wetness.
    pub dry_importance: f64,
    /// Earlier steps' size counts as this many of this step's errors.
    pub prior_errors: f64,
    /// A step with this many errors counts fully in the memory.
    pub errors_of_a_full_step: f64,
    /// Far from all gauges, the standard deviation of the radar's own factor, as a share of the rain.
    pub unchecked_sd: f64,
    /// No gauge is exact here, so members must not collapse at one that stands on a cell's centre.
    pub min_anchor_variance: f64,

    // Outliers.
    /// The usual standard deviation is that of the errors cut to this many of it.
    pub usual_z_score: f64,
    /// In usual standard deviations. Most true surprises are showers, so a sound network is allowed more above than below.
    pub max_z_score_below: f64,
    pub max_z_score_above: f64,
    /// The more plain faults a network has, the likelier a surprise is another. At this share of its
    /// gauges, the limit above is half-way down to the usual errors.
    pub faulty_share: f64,
    /// A bucket holds back up to a tip, so a miss of a few is no sign of a fault.
    pub min_outlier_mm: f64,
    /// Rain heavier than this in an hour is never an outlier where the radar nearby, or the other gauges'
    /// estimate, is too low by no more than that factor.
    pub cloudburst_mm: f64,
    pub max_cloudburst_factor: f64,
}

pub static AUTO: LazyLock<Constants> = LazyLock::new(|| Constants {
    min_gauges: 3,
    surroundings_km: 4.0,

    ranges_km: [20.0, tuned("middle_km", 75.0), 300.0],
    relative_variance: 0.1,
    offset_variance: 100.0,
    link_bias_variance: 0.1,
    max_extrapolation: tuned("max_extrapolation", 1.3),
    local_shift_km: 1.5,
    gradient_smoothing_km: 2.0,

    min_weight: 0.02,
    prior_gauges: 4.0,
    max_evidence: 100.0,

    plain_nugget: 0.15,
    plain_sill: 1.5,
    plain_range_share: 0.7,
    grain_km: 8.0,
    max_z_score: 4.0,
    robust_rounds: 8,
    growths: [
        Growth::Linear(0.05),
        Growth::Linear(0.2),
        Growth::Linear(1.0),
        Growth::Linear(10.0),
        Growth::Steep(0.2),
        Growth::Steep(1.0),
    ],
    max_steep_wetness: 3.0,
    dry_importance: 0.2,
    prior_errors: 6.0,
    errors_of_a_full_step: 10.0,
    unchecked_sd: 0.5,
    min_anchor_variance: 1e-3,

    usual_z_score: 2.0,
    max_z_score_below: 3.0,
    max_z_score_above: 5.0,
    faulty_share: 0.005,
    min_outlier_mm: 0.5,
    cloudburst_mm: 10.0,
    max_cloudburst_factor: 3.0,
});
