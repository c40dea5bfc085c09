//! The distribution of a cell's rain, from the mean rain of its neighbourhood and the mean square root.
//!
//! Rain is `max(0, a + b z)²` for a standard normal `z`. The evenness `E[√R]² / E[R]` is 1 in uniform rain, and about the
//! wet share among showers. It fixes `a / b`, and the mean then fixes both. So a neighbourhood of a few heavy cores gives
//! a few heavy cores, and not drizzle.

use std::f64::consts::{SQRT_2, TAU};
use std::sync::LazyLock;

/// The table spans these odds of the evenness.
const LEAST_ODDS: f32 = 1.0 / 65_536.0;
const MOST_ODDS: f32 = 65_536.0;

/// The leading bits of a float rise with its logarithm. Dropping so many leaves 32 entries for each doubling.
const DROPPED_BITS: u32 = 18;

/// A lower mean is exactly dry.
const DRY_MM_H: f32 = 1e-5;

/// `a` and `b` for a mean of one.
pub struct Marginals(Vec<[f32; 2]>);

pub static MARGINALS: LazyLock<Marginals> = LazyLock::new(|| {
    let entry = |bits: u32| {
        let odds = f64::from(f32::from_bits(
            bits << DROPPED_BITS | 1 << (DROPPED_BITS - 1),
        ));
        let (mut low, mut high) = (-6.0, 300.0);
        for _ in 0..32 {
            let middle = f64::midpoint(low, high);
            let [root, mean] = moments(middle);
            if root * root < odds * (mean - root * root) {
                low = middle;
            } else {
                high = middle;
            }
        }
        let b = moments(low)[1].sqrt().recip();
        [(low * b) as f32, b as f32]
    };
    Marginals((key(LEAST_ODDS)..=key(MOST_ODDS)).map(entry).collect())
});

#[inline(always)]
fn key(odds: f32) -> u32 {
    odds.to_bits() >> DROPPED_BITS
}

/// The means of `max(0, shift + z)` and of its square.
fn moments(shift: f64) -> [f64; 2] {
    let wet = libm::erfc(-shift / SQRT_2) / 2.0;
    let density = (-shift * shift / 2.0).exp() / TAU.sqrt();
    [
        shift * wet + density,
        (shift * shift + 1.0) * wet + shift * density,
    ]
}

impl Marginals {
    /// `a` and `b`.
    #[inline(always)]
    pub fn fit(&self, mean_mm_h: f32, mean_root: f32) -> [f32; 2] {
        if mean_mm_h < DRY_MM_H {
            return [0.0; 2];
        }
        let even = mean_root * mean_root;
        let odds = even / (mean_mm_h - even).max(1e-20);
        let entry = key(odds).clamp(key(LEAST_ODDS), key(MOST_ODDS)) - key(LEAST_ODDS);
        let ([a, b], scale) = (self.0[entry as usize], mean_mm_h.sqrt());
        [a * scale, b * scale]
    }
}

#[inline(always)]
pub fn rain_mm_h(a: f32, b: f32, z: f32) -> f32 {
    // Unlike `max`, this would not turn a NaN into dry weather.
    let root = (a + b * z).clamp(0.0, f32::MAX);
    root * root
}
