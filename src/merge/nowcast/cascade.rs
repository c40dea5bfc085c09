//! What is expected of a field once its small scales have faded.
//!
//! With `S_k` the field smoothed to level `k`, and `ρ_k` what is left of the band between `S_k` and `S_k+1`, that is
//! `Σ (ρ_k - ρ_k-1) S_k`. The weights are positive and sum to one, so it is a mean over each cell's neighbourhood, which
//! widens with the lead. No rain is lost, and none is negative.

use super::image::Image;

pub struct Cascade {
    levels: Vec<Image>,
}

impl Cascade {
    /// An unknown cell takes the mean of the nearest that are known, and of more the farther those are.
    pub fn of(field: &Image, top: usize) -> Self {
        let [mut levels, known] = field.and_known().map(|own| own.pyramid(top));
        let mean = (levels[0].sum() / known[0].sum().max(1.0)) as f32;
        for level in (0..=top).rev() {
            let Image { width, height, .. } = levels[level];
            let wider = match levels.get(level + 1) {
                Some(above) => above.doubled(width, height),
                None => Image::filled(width, height, mean),
            };
            let cells = levels[level].values.iter_mut().zip(&known[level].values);
            for ((sum, known), wider) in cells.zip(wider.values) {
                // A cell on a straight edge is half known, and needs no wider mean.
                let weight = (2.0 * known).min(1.0);
                *sum = weight * *sum / known.max(1e-9) + (1.0 - weight) * wider;
            }
        }
        Self { levels }
    }

    /// `correlations` has one for each level but the top, and does not fall.
    pub fn faded(&self, correlations: &[f32]) -> Image {
        let left = |level: usize| correlations.get(level).copied().unwrap_or(1.0);
        let weight = |level: usize| left(level) - level.checked_sub(1).map_or(0.0, left);
        let top = self.levels.len() - 1;
        let mut sum = self.levels[top].map(|value| weight(top) * value);
        for (level, own) in self.levels[..top].iter().enumerate().rev() {
            sum = sum.doubled(own.width, own.height);
            let weight = weight(level);
            for (sum, value) in sum.values.iter_mut().zip(&own.values) {
                *sum += weight * value;
            }
        }
        sum
    }
}
