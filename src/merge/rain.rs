//! What counts as rain.

/// The least depth that counts as rain: one tip of a usual gauge.
pub const WET_MM: f64 = 0.1;

/// Whether a depth reaches [`WET_MM`], allowing for the rounding of a sum of tips.
pub fn is_wet(mm: f64) -> bool {
    mm >= WET_MM - 1e-6
}

/// One or two wet gauges may be stray tips, and show no spatial structure.
pub fn is_raining(depths_mm: impl Iterator<Item = f64>) -> bool {
    depths_mm.filter(|&mm| mm > 0.0).count() >= 3
}
