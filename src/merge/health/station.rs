//! All that is known of one station's health.

use serde::{Deserialize, Serialize};

use super::belief::{Belief, Fault};
use super::repeats::Repeats;
use crate::model::{Flag, FlagCode, Span, Time, format_time, time_from_seconds};

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct StationHealth {
    /// `None` before its first wet hour.
    pub belief: Option<Belief>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hour: Option<OpenHour>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub repeats: Option<Repeats>,
}

/// In a few minutes a bucket's tips are mostly rounding. So each short step judges the hour so far anew.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct OpenHour {
    /// In Unix seconds.
    pub end: i64,
    pub at_start: Option<Belief>,
    pub gauge_mm: f32,
    pub radar_mm: Option<f32>,
}

impl StationHealth {
    /// Why it is to be left out, and since when that has been so.
    pub fn fault(&self, step: Span) -> Option<(Flag, Time)> {
        let (code, what, since) = match self.repeats.filter(Repeats::is_stuck) {
            Some(run) => {
                let what = format!("has read {} mm in {} steps in a row", run.mm, run.times);
                (FlagCode::Stuck, what, run.since)
            }
            None => {
                let belief = self.belief?;
                let (code, what) = describe(belief.fault()?, step.max(Span::hours(1)));
                (code, what, belief.since)
            }
        };
        let since = time_from_seconds(since)?;
        let text = format!("since {} it {what}", format_time(since));
        Some((Flag { code, text }, since))
    }
}

fn describe(fault: Fault, lag: Span) -> (FlagCode, String) {
    let caught = |what: &str| format!("has caught {what} of the rain around it");
    let shifted = |way: &str| format!("has had its rain {lag} {way} than those around it");
    match fault {
        Fault::Dead => (FlagCode::Blocked, caught("next to nothing")),
        Fault::Blocked => (FlagCode::Blocked, caught("a small part")),
        Fault::Late => (FlagCode::ClockShift, shifted("later")),
        Fault::Early => (FlagCode::ClockShift, shifted("earlier")),
    }
}
