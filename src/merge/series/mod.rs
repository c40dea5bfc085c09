//! Merges a series of steps whose input is all there, and gives each as it would settle in the service.

mod foresight;
mod steps;

use std::collections::VecDeque;

use self::foresight::Foresight;
use self::steps::Steps;
use super::assemble::{Assembler, InputArchive};
use super::settings::Settings;
use super::settling::{Hour, IssuedSteps};
use super::state::State;
use super::step::{Merged, NoProduct, SummedScans, merge_summed};
use crate::model::{Grid, Period, Product, StepClock, Verdict};

/// An hour's steps wait in memory for its analysis if they have no more values. Otherwise each is merged twice.
const MAX_VALUES_HELD: usize = 32 << 20;

pub type MergedStep = (Period, Result<Product, NoProduct>);

pub struct Series<'a, A> {
    steps: Steps<'a, A>,
    /// The index of the next.
    next: usize,
    state: State,
    foresight: Foresight,
    /// The one that the next step may be part of.
    hour: Option<(Period, Hour)>,
    held: VecDeque<Merged>,
}

impl<'a, A: InputArchive> Series<'a, A> {
    /// The periods are steps of the clock, in order.
    pub fn new(
        settings: &'a Settings,
        grid: &'a Grid,
        clock: StepClock,
        archive: &'a mut A,
        periods: Vec<Period>,
    ) -> Self {
        Self {
            steps: Steps {
                settings,
                grid,
                clock,
                archive,
                assembler: Assembler::new(clock, settings.shares_slow_readings()),
                periods,
            },
            next: 0,
            state: State::default(),
            foresight: Foresight::default(),
            hour: None,
            held: VecDeque::new(),
        }
    }

    /// `None` after the last.
    pub fn next_step(&mut self) -> Result<Option<MergedStep>, A::Error> {
        let Some(&step) = self.steps.periods.get(self.next) else {
            return Ok(None);
        };
        let mut verdicts = Vec::new();
        if !self.steps.settle() {
            verdicts = self.foresight.verdicts_on(step, &mut self.steps)?;
        } else if self
            .hour
            .as_ref()
            .is_none_or(|(hour, _)| !hour.contains(step))
        {
            self.hour = None;
            self.hour = self.merge_hour()?;
        }
        let merged = match self.held.pop_front() {
            Some(merged) => Ok(merged),
            None => merge(&mut self.steps, step, verdicts, &self.state)?,
        };
        self.next += 1;
        let settle = |mut merged: Merged| {
            if let Some((_, hour)) = &self.hour {
                hour.settle(&mut merged, self.steps.settings, self.steps.grid);
            }
            merged.hand_on(&mut self.state)
        };
        Ok(Some((step, merged.map(settle))))
    }

    /// `None` unless the next step starts an hour in which each step has a product.
    fn merge_hour(&mut self) -> Result<Option<(Period, Hour)>, A::Error> {
        let Some(hour) = self.steps.hour_from(self.next)? else {
            return Ok(None);
        };
        let Steps { settings, grid, .. } = self.steps;
        let periods = Vec::from_iter(self.steps.clock.steps_over(hour));
        let values = periods.len() * grid.cells() * (3 + settings.ensemble.members);
        let mut state = self.state.clone();
        let mut issued = IssuedSteps::default();
        for step in periods {
            let Ok(merged) = merge(&mut self.steps, step, Vec::new(), &state)? else {
                return Ok(None);
            };
            issued.add(&merged.product, grid);
            state = merged.state.clone();
            self.held
                .extend((values <= MAX_VALUES_HELD).then_some(merged));
        }
        let verdicts = self.foresight.verdicts_on(hour, &mut self.steps)?;
        let mut whole = self.steps.assemble(hour)?;
        whole.verdicts = verdicts;
        let merged = Hour::merge(settings, &whole.inputs(grid), &self.state, issued);
        Ok(Some((hour, merged)))
    }
}

fn merge<A: InputArchive>(
    steps: &mut Steps<'_, A>,
    period: Period,
    verdicts: Vec<Verdict>,
    before: &State,
) -> Result<Result<Merged, NoProduct>, A::Error> {
    let mut step = steps.assemble(period)?;
    step.verdicts = verdicts;
    let Steps { settings, grid, .. } = *steps;
    let summed = SummedScans::of(settings, &step.inputs(grid), before);
    // Once they are summed, the merge can use their memory.
    step.scans = Vec::new();
    Ok(merge_summed(settings, &step.inputs(grid), summed, before))
}
