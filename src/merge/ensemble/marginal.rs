//! The distribution of the rain in one cell: a power of a normal value that is cut at zero.

use std::sync::LazyLock;

use crate::merge::transform::partial_moments;
use crate::model::Distribution;

/// The table covers normal means from -4 to 8 standard deviations.
const MIN_SHIFT: f64 = -4.0;
const SHIFT_STEP: f64 = 0.01;
const SHIFTS: usize = 1201;

/// Mean over standard deviation at each shift: of a normal before its cut, and of a cut one's square.
static RATIOS: LazyLock<[Vec<f32>; 2]> = LazyLock::new(|| {
    let moments = || (0..SHIFTS).map(|k| partial_moments(MIN_SHIFT + SHIFT_STEP * k as f64));
    [
        moments().map(|m| m[1] as f32).collect(),
        moments()
            .map(|m| (m[2] / (m[4] - m[2] * m[2]).sqrt()) as f32)
            .collect(),
    ]
});

fn shift_for(ratios: &[f32], ratio: f32) -> f32 {
    let k = ratios
        .partition_point(|&value| value < ratio)
        .clamp(1, SHIFTS - 1);
    let within = ((ratio - ratios[k - 1]) / (ratios[k] - ratios[k - 1])).max(0.0);
    MIN_SHIFT as f32 + SHIFT_STEP as f32 * ((k - 1) as f32 + within)
}

/// max(0, centre + spread × ε), or its square.
#[derive(Clone, Copy, Debug)]
pub struct Marginal {
    centre: f32,
    spread: f32,
}

impl Marginal {
    /// Cutting at zero would add rain, so the centre is lowered until the mean is `mean_mm` again.
    pub fn new(distribution: Distribution, mean_mm: f32, sd_mm: f32) -> Self {
        let ratio = mean_mm / sd_mm;
        let (centre, spread) = match distribution {
            _ if mean_mm.is_nan() => (f32::NAN, 0.0),
            _ if mean_mm <= 0.0 => (0.0, 0.0),
            Distribution::Normal if ratio > 6.0 => (mean_mm, sd_mm),
            Distribution::Normal => (sd_mm * shift_for(&RATIOS[0], ratio), sd_mm),
            Distribution::SquaredNormal if ratio > 3.0 => {
                let squared = (mean_mm * mean_mm - sd_mm * sd_mm / 2.0).sqrt();
                (squared.sqrt(), (mean_mm - squared).max(0.0).sqrt())
            }
            Distribution::SquaredNormal => {
                let shift = shift_for(&RATIOS[1], ratio);
                let spread = (mean_mm / partial_moments(f64::from(shift))[2] as f32).sqrt();
                (shift * spread, spread)
            }
        };
        Self { centre, spread }
    }

    /// The depth in mm that a standard normal value stands for. Missing stays missing.
    #[inline]
    pub fn depth_mm(self, distribution: Distribution, normal: f32) -> f32 {
        let value = self.centre + self.spread * normal;
        let cut = if value <= 0.0 { 0.0 } else { value };
        if distribution == Distribution::SquaredNormal {
            cut * cut
        } else {
            cut
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cutting_at_zero_keeps_the_mean() {
        for distribution in [Distribution::Normal, Distribution::SquaredNormal] {
            for (mean, sd) in [(0.01, 0.1), (0.3, 0.5), (2.0, 1.0), (10.0, 1.0), (3.0, 0.0)] {
                let marginal = Marginal::new(distribution, mean, sd);
                let density = |z: f32| (-z * z / 2.0).exp() / std::f32::consts::TAU.sqrt();
                let moment = |power: i32| {
                    (-8000..8000)
                        .map(|k| k as f32 / 1e3)
                        .map(|z| {
                            f64::from(marginal.depth_mm(distribution, z).powi(power) * density(z))
                                / 1e3
                        })
                        .sum::<f64>() as f32
                };
                assert!(
                    (moment(1) / mean - 1.0).abs() < 2e-3,
                    "{distribution:?} {mean} {sd}"
                );
                let has_sd = ((moment(2) - moment(1).powi(2)).abs().sqrt() - sd).abs() < 0.005;
                assert!(
                    has_sd || distribution == Distribution::Normal && mean < 3.0 * sd,
                    "{distribution:?} {mean} {sd}"
                );
            }
        }
    }
}
