//! How much of the rain's pattern lies in each scale, and how long it lasts there.
//!
//! A scale is a band of the Laplacian pyramid of the rain's square root. Its correlation with the same band of an older
//! scan, moved to the present, is taken to fall as `exp(-t / lifetime)`.

use super::image::Image;
use super::motion::Motion;
use super::past::Past;

const LAG_HOURS: f32 = 1.0 / 6.0;

/// Winds within the rain rearrange no scale faster than this. The bound decides where the scans show nothing, as for a
/// shower that has just formed.
const FASTEST_STIRRING_KM_H: f32 = 25.0;

#[derive(Clone, Copy, Debug)]
pub struct Scale {
    pub variance: f32,
    pub lifetime_hours: f32,
}

impl Scale {
    /// The share of its pattern that is left after so long.
    pub fn correlation(&self, hours: f32) -> f32 {
        (-hours / self.lifetime_hours).exp()
    }
}

/// From the finest on. No scale outlasts a larger one.
pub fn learn(past: &Past, motion: &Motion, count: usize) -> Vec<Scale> {
    let pair @ [_, earlier] = past.pairs(LAG_HOURS)[0];
    let hours = past.hours_between(pair);
    let before = motion.advect(&past.frames[earlier].mm_h.map(f32::sqrt), hours);
    let both = past.newest().map(f32::sqrt).in_common(&before);
    let (now, before) = rayon::join(|| bands(&both[0], count), || bands(&both[1], count));
    let [_, known] = both[0].and_known();
    let mut scales: Vec<Scale> = Vec::new();
    for (level, known) in known.pyramid(count - 1).iter().enumerate() {
        let cells = known.sum().max(1e-9);
        let mean_product = |a: &[Image], b: &[Image]| {
            let products = a[level].zip(&b[level], |a, b| a * b);
            products.zip(known, |product, known| product * known).sum() / cells
        };
        let [variance, earlier] = [&now, &before].map(|own| mean_product(own, own).max(1e-12));
        let correlation = mean_product(&now, &before) / (variance * earlier).sqrt();
        let seen_hours = hours / -correlation.clamp(0.001, 0.999).ln() as f32;
        let stirred_hours = past.cell_km() * (1 << level) as f32 / FASTEST_STIRRING_KM_H;
        let finer_hours = scales.last().map_or(0.0, |finer| finer.lifetime_hours);
        scales.push(Scale {
            variance: variance as f32,
            lifetime_hours: seen_hours.max(stirred_hours).max(finer_hours),
        });
    }
    scales
}

/// Of the cells that have a value.
fn bands(image: &Image, count: usize) -> Vec<Image> {
    let [sums, known] = image.and_known().map(|own| own.pyramid(count));
    let ratio = |sum: f32, known: f32| sum / known.max(1e-9);
    let band = |level: usize| {
        let Image { width, height, .. } = sums[level];
        let [wide_sums, wide_known] =
            [&sums, &known].map(|all| all[level + 1].doubled(width, height));
        let own = sums[level].zip(&known[level], ratio);
        own.zip(&wide_sums.zip(&wide_known, ratio), |own, wide| own - wide)
    };
    (0..count).map(band).collect()
}
