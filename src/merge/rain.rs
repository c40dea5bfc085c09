//! What counts as rain.

use rayon::prelude::*;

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

/// The same for a whole field.
pub fn peak(depths_mm: &[f32]) -> f64 {
    const CHUNK: usize = 1 << 14;
    // Unless they are negative or missing, numbers are in the order of their bits, and those compare in vectors.
    let bits = |mm: &f32| if *mm > 0.0 { mm.to_bits() as i32 } else { 0 };
    let of_chunk = |some: &[f32]| some.iter().map(bits).fold(0, i32::max);
    let most = depths_mm.par_chunks(CHUNK).map(of_chunk).max();
    f64::from(f32::from_bits(most.unwrap_or(0) as u32))
}

/// One or two wet gauges may be stray tips, and show no spatial structure.
pub fn is_raining(depths_mm: impl Iterator<Item = f64>) -> bool {
    depths_mm.filter(|&mm| mm > 0.0).count() >= 3
}
