//! What counts as rain.

use super::learning::Moments;

/// The least depth that counts as rain: one tip of a usual gauge.
pub const WET_MM: f64 = 0.1;

/// An estimate below this is exactly dry.
pub const DRY_MM: f32 = 0.005;

/// Whether a depth reaches [`WET_MM`], allowing for the rounding of a sum of tips.
pub fn is_wet(mm: f64) -> bool {
    mm >= WET_MM - 1e-6
}

/// The mean of the depths that are wet, if any is.
pub fn wet_mean_mm(depths_mm: impl IntoIterator<Item = f64>) -> Option<f64> {
    Moments::of(depths_mm.into_iter().filter(|mm| is_wet(*mm))).mean()
}

/// Zero where there is none. Missing values are passed over.
pub fn largest(depths_mm: impl IntoIterator<Item = impl Into<f64>>) -> f64 {
    depths_mm.into_iter().map(Into::into).fold(0.0, f64::max)
}

/// One or two wet gauges may be stray tips, and show no spatial structure.
pub fn is_raining(depths_mm: impl Iterator<Item = f64>) -> bool {
    depths_mm.filter(|&mm| mm > 0.0).count() >= 3
}
