//! The scale that kriging works on, and the way back to depths.

use std::ops::Sub;

use super::observe::{Kind, Observation};
use super::rain::WET_MM;
use crate::model::Distribution;

/// Box and Cox's transform, without its constants.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BoxCox {
    /// λ = 1: the depths themselves.
    Identity,
    /// λ = ½, whose errors are about as large in drizzle as in a storm.
    SquareRoot,
}

/// A value, a field or an estimate on the transformed scale. It is not in mm, so it does not mix with depths.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub struct Transformed<T = f64>(pub T);

impl Sub for Transformed {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0 - other.0)
    }
}

impl BoxCox {
    pub fn of_depth(self, mm: f64) -> Transformed {
        match self {
            Self::Identity => Transformed(mm),
            Self::SquareRoot => Transformed(mm.sqrt()),
        }
    }

    #[inline]
    pub fn of_cell(self, mm: f32) -> Transformed<f32> {
        match self {
            Self::Identity => Transformed(mm),
            Self::SquareRoot => Transformed(mm.sqrt()),
        }
    }

    /// Of the observation's transformed depth.
    pub fn error_variance(self, observation: &Observation) -> f64 {
        let lasting = match self {
            Self::Identity => 4.0 * observation.depth_mm * observation.lasting_variance,
            Self::SquareRoot => observation.lasting_variance,
        };
        lasting + self.variance_in_step(observation)
    }

    fn variance_in_step(self, observation: &Observation) -> f64 {
        match self {
            Self::Identity => observation.error_variance,
            // A share's own error may be larger than any doubt.
            Self::SquareRoot
                if observation.doubt > 0.0 && observation.kind != Kind::Disaggregated =>
            {
                observation.doubt
            }
            Self::SquareRoot => {
                observation.error_variance / (4.0 * observation.depth_mm.max(WET_MM))
            }
        }
    }

    /// Of the transformed radar at the observation.
    pub fn radar_variance(self, observation: &Observation) -> f64 {
        match self {
            Self::Identity => {
                observation.radar_variance * (4.0 * observation.radar_mm.unwrap_or(0.0))
            }
            Self::SquareRoot => observation.radar_variance,
        }
    }

    /// The depth and its standard deviation in mm, from a normal value with this mean and standard deviation.
    #[inline]
    pub fn back(self, mean: Transformed<f32>, sd: f32) -> (f32, f32) {
        match self {
            Self::Identity => (mean.0.max(0.0), sd),
            Self::SquareRoot => squared(mean.0, sd),
        }
    }

    pub fn distribution(self) -> Distribution {
        match self {
            Self::Identity => Distribution::Normal,
            Self::SquareRoot => Distribution::SquaredNormal,
        }
    }
}

/// The mean and standard deviation of the square of a normal value that is cut at zero. Squaring the
/// mean alone would lose rain wherever it is uncertain.
fn squared(mean: f32, sd: f32) -> (f32, f32) {
    let mean = f64::from(mean);
    let sd = f64::from(sd);
    let variance = sd.powi(2);
    let is_far_from_the_cut = mean.is_nan() || mean.abs() >= 5.0 * sd;
    if !is_far_from_the_cut {
        let moments = partial_moments(mean / sd);
        let spread = (moments[4] - moments[2].powi(2)).max(0.0).sqrt();
        return ((variance * moments[2]) as f32, (variance * spread) as f32);
    }
    if mean < 0.0 {
        return (0.0, 0.0);
    }
    let variance_mm2 = variance * (4.0 * mean * mean + 2.0 * variance);
    ((mean * mean + variance) as f32, variance_mm2.sqrt() as f32)
}

/// E[max(0, t + ε)^k] for k = 0 to 4, with ε standard normal.
pub fn partial_moments(t: f64) -> [f64; 5] {
    let below = 0.5 * libm::erfc(-t / std::f64::consts::SQRT_2);
    let mut moments = [
        below,
        t * below + (-t * t / 2.0).exp() / std::f64::consts::TAU.sqrt(),
        0.0,
        0.0,
        0.0,
    ];
    (2..5).for_each(|k| moments[k] = t * moments[k - 1] + (k - 1) as f64 * moments[k - 2]);
    moments
}
