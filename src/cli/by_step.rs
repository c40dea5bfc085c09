//! Lists of inputs by the steps that they share time with.

use std::collections::BTreeMap;

use crate::model::{Period, StepClock};

/// Of all steps in the period, in order and each once.
pub fn listed_in<T: Ord>(
    lists: &BTreeMap<Period, Vec<T>>,
    clock: StepClock,
    period: Period,
) -> Vec<&T> {
    let of_steps = clock.steps_over(period).filter_map(|step| lists.get(&step));
    let mut all = Vec::from_iter(of_steps.flatten());
    all.sort_unstable();
    all.dedup();
    all
}
