//! Earlier steps' statistics. Nothing from a later step is ever used.

use std::ops::Range;
use std::sync::Arc;

use super::Statistics;
use crate::model::{Span, Time};

pub const WINDOW_HOURS: [u32; 4] = [3, 6, 9, 12];
const LONGEST_WINDOW: Span = Span::hours(WINDOW_HOURS[3]);
const LONG_RUN: Span = Span::hours(24 * 365);

/// Whole days are kept pooled, so that a step's cost does not grow with the age of the domain.
/// Both lists are in time order.
#[derive(Clone, Debug, Default)]
pub struct PastStatistics {
    /// By the day's start. Several may be pooled under the last one's.
    pub days: Vec<(Time, Arc<Statistics>)>,
    /// By the step's end.
    pub steps: Vec<(Time, Arc<Statistics>)>,
}

impl PastStatistics {
    /// The start of the day that pools the step ending at `time`.
    pub fn day_of(time: Time) -> Time {
        time - Span::from_seconds(time.timestamp().rem_euclid(Span::DAY.seconds()))
    }

    /// The days that the step ending at `time` draws on.
    pub fn days_for(time: Time) -> Range<Time> {
        Self::day_of(time) - LONG_RUN..Self::day_of(time)
    }

    /// The single steps that the step ending at `time` draws on.
    pub fn steps_for(time: Time) -> Range<Time> {
        Self::day_of(time).min(time - LONGEST_WINDOW)..time
    }

    /// With the step that ends at `time`, and without what no later one needs.
    pub fn after(&self, time: Time, statistics: Statistics) -> Self {
        let Self {
            mut days,
            mut steps,
        } = self.clone();
        let statistics = Arc::new(statistics);
        let day = Self::day_of(time);
        match days.last_mut() {
            Some((last, pooled)) if *last == day => Arc::make_mut(pooled).pool(&statistics),
            _ => days.push((day, statistics.clone())),
        }
        steps.push((time, statistics));
        days.retain(|(day, _)| *day >= Self::days_for(time).start);
        steps.retain(|(end, _)| *end >= Self::steps_for(time).start);
        Self { days, steps }
    }

    /// The share of the step that was added last.
    pub fn newest(&self) -> Option<&Statistics> {
        self.steps.last().map(|(_, statistics)| &**statistics)
    }

    /// The step ending at `time`, pooled with those that end in the `hours` before.
    pub(super) fn window(&self, time: Time, current: &Statistics, hours: u32) -> Statistics {
        let recent = self
            .steps
            .iter()
            .filter(|(end, _)| *end > time - Span::hours(hours) && *end < time);
        pooled(current, recent)
    }

    pub(super) fn long_run(&self, time: Time, current: &Statistics) -> Statistics {
        let days = self
            .days
            .iter()
            .filter(|(day, _)| Self::days_for(time).contains(day));
        let today = self
            .steps
            .iter()
            .filter(|(end, _)| (Self::day_of(time)..time).contains(end));
        // Days first, as a store does that hands them over as one.
        let mut all = pooled(&Statistics::default(), days);
        all.pool(&pooled(current, today));
        all
    }
}

fn pooled<'a>(
    current: &Statistics,
    earlier: impl Iterator<Item = &'a (Time, Arc<Statistics>)>,
) -> Statistics {
    let mut all = current.clone();
    earlier.for_each(|(_, statistics)| all.pool(statistics));
    all
}
