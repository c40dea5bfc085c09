//! A logger that is stuck sends its last value again and again, whatever falls.

use serde::{Deserialize, Serialize};

use crate::merge::observe::oddity::{MIN_STUCK_MM, STUCK_READINGS};
use crate::merge::observe::{Kind, Observation};

/// Steady rain repeats itself too, so this many must be unlike both the radar and the neighbours.
const MIN_UNLIKE: usize = 3;

/// A run of equal depths. Times are Unix seconds.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Repeats {
    pub mm: f32,
    pub times: usize,
    unlike: usize,
    pub since: i64,
}

impl Repeats {
    pub fn after(before: Option<Self>, gauge: &Observation, neighbours_mm: f64) -> Option<Self> {
        if gauge.kind != Kind::Gauge || gauge.depth_mm <= MIN_STUCK_MM {
            return None;
        }
        let mm = gauge.depth_mm as f32;
        let mut run = before.filter(|run| run.mm == mm).unwrap_or(Self {
            mm,
            times: 0,
            unlike: 0,
            since: gauge.period.start.timestamp(),
        });
        let is_unlike = |other_mm: f64| !(0.5..2.0).contains(&(other_mm / gauge.depth_mm));
        run.times += 1;
        run.unlike += usize::from(is_unlike(neighbours_mm) && gauge.radar_mm.is_none_or(is_unlike));
        Some(run)
    }

    pub fn is_stuck(&self) -> bool {
        self.times >= STUCK_READINGS && self.unlike >= MIN_UNLIKE
    }
}
