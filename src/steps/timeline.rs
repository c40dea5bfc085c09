//! Some steps of one domain, among which an event has its effects.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound::{Excluded, Included};
use std::ops::RangeBounds;

use super::transition::{Effect, transition};
use super::{Event, Step, StepState};
use crate::model::Time;

#[derive(Clone, Debug, Default)]
pub struct Timeline {
    steps: BTreeMap<Time, Step>,
    changed: BTreeSet<Time>,
}

impl FromIterator<Step> for Timeline {
    fn from_iter<I: IntoIterator<Item = Step>>(steps: I) -> Self {
        Self {
            steps: steps.into_iter().map(|step| (step.end, step)).collect(),
            changed: BTreeSet::new(),
        }
    }
}

impl Timeline {
    /// With the steps of `other` in place of its own.
    pub fn with(mut self, other: Self) -> Self {
        self.steps.extend(other.steps);

        self
    }

    pub fn is_empty(&self) -> bool {
        self.steps.is_empty()
    }

    pub fn state(&self, end: Time) -> &StepState {
        static EMPTY: StepState = StepState::Empty;
        self.steps.get(&end).map_or(&EMPTY, |step| &step.state)
    }

    pub fn range(&self, ends: impl RangeBounds<Time>) -> impl DoubleEndedIterator<Item = &Step> {
        self.steps.range(ends).map(|(_, step)| step)
    }

    pub fn changed(&self) -> impl Iterator<Item = &Step> {
        self.changed.iter().map(|end| &self.steps[end])
    }

    pub fn apply(&mut self, end: Time, event: Event, now_ms: i64) {
        let input_version = match event {
            Event::Input { version, .. } => Some(version),
            _ => None,
        };
        let (state, effect) = transition(self.state(end).clone(), event, now_ms);
        if input_version.is_some() || state != *self.state(end) {
            let step = self.edit(end);
            step.state = state;
            if let Some(version) = input_version {
                step.input_version = version;
                step.received_ms = Some(now_ms);
            }
        }
        match effect {
            None => {}
            Some(Effect::OvertakeEarlier) => self.apply_to(..end, &Event::Overtaken, now_ms),
            Some(Effect::Outdate {
                back,
                reach,
                due_ms,
            }) => {
                let first = back.map_or(Excluded(end), |back| Included(end - back));
                let ends = (first, Included(end + reach));
                self.apply_to(ends, &Event::Outdated { due_ms }, now_ms);
            }
        }
    }

    pub fn apply_to(&mut self, ends: impl RangeBounds<Time>, event: &Event, now_ms: i64) {
        for end in Vec::from_iter(self.range(ends).map(|step| step.end)) {
            self.apply(end, event.clone(), now_ms);
        }
    }

    /// Retention has removed the inputs that end in this step.
    pub fn forget_arrival(&mut self, end: Time) {
        self.edit(end).received_ms = None;
    }

    fn edit(&mut self, end: Time) -> &mut Step {
        self.changed.insert(end);
        self.steps.entry(end).or_insert_with(|| Step {
            end,
            ..Step::default()
        })
    }
}
