//! What earlier steps left for this one. Nothing from a later step is ever used.

use std::collections::BTreeMap;
use std::ops::Range;

use super::{Memory, Merged, Statistics};
use crate::model::{CatchmentRain, Product, Span, Time};

pub const WINDOW_HOURS: [u32; 4] = [3, 6, 9, 12];
const LONGEST_WINDOW: Span = Span::hours(WINDOW_HOURS[3]);
const LONG_RUN: Span = Span::hours(24 * 365);

/// Whole days are kept pooled, so that a step's cost does not grow with the age of the domain.
/// Both lists are in time order.
#[derive(Clone, Debug, Default)]
pub struct History {
    /// By the day's start. Several may be pooled under the last one's.
    pub days: Vec<(Time, Statistics)>,
    /// By the step's end.
    pub steps: Vec<(Time, Statistics)>,
    /// As the newest earlier step left it.
    pub memory: Memory,
    /// The stations that an operator has taken out of this step, and why.
    pub excluded: BTreeMap<String, String>,
    /// By the step's end, as far back as thresholds look.
    pub catchments: Vec<(Time, Vec<CatchmentRain>)>,
}

impl History {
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

    /// Adds the newest step, forgets what no later one needs, and hands on its product.
    pub fn record(
        &mut self,
        Merged {
            product,
            statistics,
            memory,
            ..
        }: Merged,
    ) -> Product {
        let time = product.report.time;
        self.memory = memory;
        let longest = product
            .catchments
            .iter()
            .flat_map(|rain| &rain.thresholds)
            .map(|threshold| threshold.duration)
            .max();
        self.catchments.push((time, product.catchments.clone()));
        self.catchments
            .retain(|(end, _)| *end > time - longest.unwrap_or(Span::ZERO));
        let day = Self::day_of(time);
        match self.days.last_mut() {
            Some((last, pooled)) if *last == day => pooled.pool(&statistics),
            _ => self.days.push((day, statistics.clone())),
        }
        self.steps.push((time, statistics));
        self.days
            .retain(|(day, _)| *day >= Self::days_for(time).start);
        self.steps
            .retain(|(end, _)| *end >= Self::steps_for(time).start);
        product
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
    earlier: impl Iterator<Item = &'a (Time, Statistics)>,
) -> Statistics {
    let mut all = current.clone();
    earlier.for_each(|(_, statistics)| all.pool(statistics));
    all
}
