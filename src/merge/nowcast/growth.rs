//! Growth and decay of whole areas of rain: a lognormal factor, whose mean carries on the recent trend.

use super::image::{Image, level_of};
use super::motion::Motion;
use super::past::Past;
use super::trajectories::{NODE_CELLS, NODE_LEVEL};

/// The trend is that of areas of this size. Single showers turn from growth to decay too soon.
const AREA_KM: f32 = 32.0;

/// The rest of the trend in the scans is taken for chance.
const TREND_SHARE: f32 = 0.5;

/// A trend dies away in about the time that a storm takes to mature.
const TREND_HOURS: f32 = 1.0 / 3.0;

/// In the logarithm of the rain, an hour.
const STEEPEST_TREND: f32 = 4.0;

/// An area needs about this much rain, and this share of the grid's mean, to have a trend.
const FLOOR_MM_H: f32 = 0.05;
const FLOOR_SHARE: f32 = 0.3;

/// What an hour adds to the variance of the factor's logarithm, for rain that was seen and for rain that was not.
const SEEN_VARIANCE: f32 = 0.09;
const UNSEEN_VARIANCE: f32 = 0.5;

pub struct Growth {
    /// At the grid's nodes.
    trend: Image,
    /// The known share of the area around each node, with `padding` nodes on every side.
    seen: Image,
    padding: f32,
}

impl Growth {
    /// `padded` is the rain to start from, with so many unknown cells around it.
    pub fn learn(past: &Past, motion: &Motion, padded: &Image, padding: usize) -> Self {
        let level = level_of(AREA_KM, past.cell_km()).max(NODE_LEVEL);
        let oldest = &past.frames[past.frames.len() - 1];
        let before = motion.advect(&oldest.mm_h, oldest.age_hours);
        let [now, before] = past.newest().in_common(&before).map(|mm_h| {
            let [sums, _] = mm_h.and_known();
            sums.halved_times(level)
        });
        let floor = FLOOR_MM_H + FLOOR_SHARE * (now.sum() / now.values.len() as f64) as f32;
        let trend = now.zip(&before, |now, before| {
            let an_hour = ((now + floor) / (before + floor)).ln() / oldest.age_hours;
            an_hour.clamp(-STEEPEST_TREND, STEEPEST_TREND)
        });
        let [_, known] = padded.and_known();
        let seen = known.halved_times(level);
        Self {
            trend: trend.moved_to_level(level, NODE_LEVEL, past.newest().shape()),
            seen: seen.moved_to_level(level, NODE_LEVEL, padded.shape()),
            padding: (padding / NODE_CELLS) as f32,
        }
    }

    /// The mean and the standard deviation of the factor's logarithm, for the rain that set out from this node.
    pub fn log_factor(&self, [row, column]: [f32; 2], hours: f32) -> [f32; 2] {
        let seen = self.seen.sample(row + self.padding, column + self.padding);
        let variance = hours * (seen * SEEN_VARIANCE + (1.0 - seen) * UNSEEN_VARIANCE);
        let trend_hours = TREND_SHARE * TREND_HOURS * (1.0 - (-hours / TREND_HOURS).exp());
        let trend = trend_hours * self.trend.sample(row, column);
        [trend - variance / 2.0, variance.sqrt()]
    }
}
