//! The rain of the last half hour, as the model takes it.

use super::image::Image;

/// One scan.
pub struct Frame {
    /// From its middle to that of the newest.
    pub age_hours: f32,
    /// NaN is unknown.
    pub mm_h: Image,
}

pub struct Past {
    /// The newest first. There are at least two.
    pub frames: Vec<Frame>,
    /// From one row and from one column to the next.
    pub sides_km: [f32; 2],
}

impl Past {
    pub fn newest(&self) -> &Image {
        &self.frames[0].mm_h
    }

    /// The side of a square with a cell's area.
    pub fn cell_km(&self) -> f32 {
        (self.sides_km[0] * self.sides_km[1]).sqrt()
    }

    /// The indices of later and earlier frames that are about so long apart, or as long as there are any. The first
    /// pair has the newest frame.
    pub fn pairs(&self, hours: f32) -> Vec<[usize; 2]> {
        let age = |frame: usize| self.frames[frame].age_hours;
        let count = self.frames.len();
        let hours = hours.min(age(count - 1));
        let partner = |later: usize| {
            let miss = |earlier: &usize| (age(*earlier) - age(later) - hours).abs();
            let earlier = (later + 1..count).min_by(|a, b| miss(a).total_cmp(&miss(b)))?;
            (age(earlier) - age(later) > 0.7 * hours || later == 0).then_some([later, earlier])
        };
        (0..count).filter_map(partner).collect()
    }

    pub fn hours_between(&self, [later, earlier]: [usize; 2]) -> f32 {
        self.frames[earlier].age_hours - self.frames[later].age_hours
    }
}
