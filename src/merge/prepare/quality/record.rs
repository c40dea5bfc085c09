//! How often a station has lately been in doubt. False rain comes and goes, and leaves no mark in its sums.

use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};

use crate::model::Period;

/// Showers put a sound gauge in doubt now and then, but not in this many of the steps kept.
const POOR_RECORD: u32 = 3;

/// Of the last 16 steps in which it had rain or should have had.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(from = "Stored")]
pub struct Record {
    /// A bit for each, with the newest lowest.
    doubts: u16,
    /// If the last of them may have been a cloudburst: its end in Unix seconds, and how many steps that has lasted.
    #[serde(skip_serializing_if = "Option::is_none")]
    burst: Option<(i64, u32)>,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Stored {
    /// Up to format 9, a row for each step, whose fourth value is the doubt.
    Steps(Vec<StoredStep>),
    Bits {
        doubts: u16,
        burst: Option<(i64, u32)>,
    },
}

#[derive(Deserialize)]
struct StoredStep(
    IgnoredAny,
    IgnoredAny,
    IgnoredAny,
    bool,
    #[serde(default)] IgnoredAny,
    #[serde(default)] IgnoredAny,
);

impl From<Stored> for Record {
    fn from(stored: Stored) -> Self {
        match stored {
            Stored::Bits { doubts, burst } => Self { doubts, burst },
            Stored::Steps(steps) => Self {
                doubts: steps
                    .iter()
                    .fold(0, |all, step| all << 1 | u16::from(step.3)),
                burst: None,
            },
        }
    }
}

impl Record {
    pub fn is_empty(&self) -> bool {
        self.doubts == 0 && self.burst.is_none()
    }

    pub(super) fn add(&mut self, step: Period, in_doubt: bool, is_burst: bool) {
        let going_on = self
            .burst
            .filter(|(end, _)| is_burst && *end == step.start.timestamp());
        // However long a burst lasts, it is one doubt.
        self.doubts = self.doubts << 1 | u16::from(in_doubt && going_on.is_none());
        let steps = going_on.map_or(1, |(_, steps)| steps.saturating_add(1));
        self.burst = is_burst.then_some((step.end.timestamp(), steps));
    }

    /// How many of the last four were in doubt. A burst that may still last does not count against itself.
    pub(super) fn strikes(&self) -> usize {
        let of_burst = self.burst.map_or(0, |(_, steps)| steps.min(4));
        ((self.doubts & 0b1111) >> of_burst).count_ones() as usize
    }

    /// The doubts that speak against a cloudburst: the recent ones, or all of a poor record.
    pub(super) fn doubts_against_a_burst(&self) -> usize {
        if self.is_poor() {
            self.doubts.count_ones() as usize
        } else {
            self.strikes()
        }
    }

    /// Whether it has been in doubt so often that a surprise is more likely another fault than weather.
    pub(super) fn is_poor(&self) -> bool {
        self.doubts.count_ones() >= POOR_RECORD
    }
}
