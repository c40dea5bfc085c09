//! Which of the due steps is merged next. The newest goes first, and three lanes share the time that is left.

use super::Waits;
use crate::model::Time;
use crate::steps::{Change, Step};

/// Earlier steps go before the newest if that delays it by no more than this, since it then needs no second merge.
const RUN_UP_MS: i64 = 600;

/// A backlog that is still pouring in has no newest step yet. One that stays the newest for this long is it.
const HOLD_MS: i64 = 250;

/// Until one has been timed.
const USUAL_MERGE_MS: i64 = 100;

#[derive(Clone, Copy, Debug)]
pub enum Next {
    /// The step that ends then.
    Merge(Time),
    /// Nothing is due. Look again after so many milliseconds, if not sooner.
    Wait(i64),
}

#[derive(Clone, Copy)]
enum Lane {
    /// Merged steps with late input, the longest waiting first.
    Revisions,
    /// Steps never merged, and an operator's corrections, oldest first.
    Backlog,
    /// Minor changes, and steps after one that has changed. Each waits for all before it, so once is enough.
    Settling,
}

const LANES: [Lane; 3] = [Lane::Revisions, Lane::Backlog, Lane::Settling];

/// The newest due step, since when it has been that, and whether the worker is idle for its sake.
#[derive(Clone, Copy)]
struct Front {
    end: Time,
    since_ms: i64,
    is_held: bool,
}

#[derive(Clone)]
pub struct Order {
    waits: Waits,
    /// When this process started, or last found its store away.
    pub resumed_ms: i64,
    merge_ms: i64,
    front: Option<Front>,
    last_merged: Option<Time>,
    next_lane: usize,
}

impl Order {
    pub fn new(waits: Waits, resumed_ms: i64) -> Self {
        Self {
            waits,
            resumed_ms,
            merge_ms: USUAL_MERGE_MS,
            front: None,
            last_merged: None,
            next_lane: 0,
        }
    }

    /// Moves the times that it holds out of the future of a clock that has been set back.
    pub fn follow_clock(&mut self, now_ms: i64, set_back_ms: i64) {
        let front_ms = self.front.as_mut().map(|front| &mut front.since_ms);
        for ms in front_ms.into_iter().chain([&mut self.resumed_ms]) {
            if *ms > now_ms {
                *ms = now_ms.min(*ms - set_back_ms);
            }
        }
    }

    pub fn note_merge_time(&mut self, took_ms: i64) {
        self.merge_ms = (self.merge_ms + took_ms.max(0)) / 2;
    }

    /// `pending` is in time order, and `newest` is the end of the newest step with a product.
    pub fn choose(&mut self, pending: &[Step], newest: Option<Time>, now_ms: i64) -> Next {
        let is_due = |step: &&Step| self.due_ms(step) <= now_ms;
        let with_input: Vec<&Step> = pending
            .iter()
            .filter(|step| step.state.unseen_input().is_some())
            .filter(is_due)
            .collect();
        let settling = pending
            .first()
            .filter(|step| step.state.unseen_input().is_none())
            .filter(is_due);
        let next = self
            .of_the_front(&with_input, newest, now_ms)
            .or_else(|| self.of_a_lane(&with_input, settling));
        let next = next.unwrap_or_else(|| {
            let waits_ms = pending.iter().map(|step| self.due_ms(step) - now_ms);
            Next::Wait(waits_ms.filter(|ms| *ms > 0).min().unwrap_or(i64::MAX))
        });
        if let Next::Merge(end) = next {
            self.last_merged = Some(end);
        }
        next
    }

    fn due_ms(&self, step: &Step) -> i64 {
        self.waits.due_ms(step, self.resumed_ms)
    }

    fn of_the_front(&mut self, due: &[&Step], newest: Option<Time>, now_ms: i64) -> Option<Next> {
        let before = self.front.take();
        let (&step, earlier) = due
            .split_last()
            .filter(|(step, _)| Some(step.end) >= newest)?;
        // Endless revisions of the newest step must not take all the time.
        if step.state.is_published() && self.last_merged == Some(step.end) {
            return None;
        }
        let Some((&oldest, &just_before)) = earlier.first().zip(earlier.last()) else {
            return Some(Next::Merge(step.end));
        };
        let since_ms = before
            .filter(|front| front.end == step.end)
            .map_or(now_ms, |front| front.since_ms);
        let waited_ms = now_ms - since_ms;
        let ends_a_backlog = !just_before.state.is_published() && Some(just_before.end) > newest;
        let is_quick = waited_ms + earlier.len() as i64 * self.merge_ms <= RUN_UP_MS;
        let is_second_in_line = ends_a_backlog && earlier.len() == 1 && waited_ms == 0;
        let is_pouring_in =
            ends_a_backlog && before.is_some_and(|front| front.is_held && front.end != step.end);

        let front = Front {
            end: step.end,
            since_ms,
            is_held: false,
        };
        if is_quick || is_second_in_line || is_pouring_in {
            self.front = Some(front);
            Some(Next::Merge(oldest.end))
        } else if ends_a_backlog && waited_ms < HOLD_MS {
            self.front = Some(Front {
                is_held: true,
                ..front
            });
            Some(Next::Wait(HOLD_MS - waited_ms))
        } else {
            Some(Next::Merge(step.end))
        }
    }

    fn of_a_lane(&mut self, due: &[&Step], settling: Option<&Step>) -> Option<Next> {
        let is_backlog = |step: &&Step| {
            !step.state.is_published()
                || step
                    .state
                    .input()
                    .is_some_and(|input| input.change == Change::Correction)
        };
        for turn in 0..LANES.len() {
            let lane = (self.next_lane + turn) % LANES.len();
            let mut due = due.iter().copied();
            let step = match LANES[lane] {
                Lane::Revisions => due
                    .filter(|step| !is_backlog(step))
                    .min_by_key(|step| self.due_ms(step)),
                Lane::Backlog => due.find(is_backlog),
                Lane::Settling => settling,
            };
            if let Some(step) = step {
                self.next_lane = lane + 1;
                return Some(Next::Merge(step.end));
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Span, time_from_seconds};
    use crate::steps::{NewInput, StepState};

    fn hour(number: i64) -> Time {
        time_from_seconds(3600 * number).unwrap()
    }

    fn step(number: i64, state: StepState) -> Step {
        Step {
            end: hour(number),
            state,
            ..Step::default()
        }
    }

    fn input(ms: i64, is_ready: bool) -> NewInput {
        NewInput {
            change: Change::Input,
            version: 1,
            first_ms: ms,
            last_ms: ms,
            is_ready,
        }
    }

    fn new(number: i64) -> Step {
        step(
            number,
            StepState::Collecting {
                input: input(0, true),
                closed_ms: None,
            },
        )
    }

    fn late(number: i64, ms: i64) -> Step {
        step(
            number,
            StepState::Revising {
                published: Default::default(),
                input: input(ms, false),
                stale_ms: None,
            },
        )
    }

    fn stale(number: i64) -> Step {
        step(
            number,
            StepState::Stale {
                published: Default::default(),
                due_ms: 0,
            },
        )
    }

    fn order(merge_ms: i64) -> Order {
        Order {
            merge_ms,
            ..Order::new(Waits::new(Span::ZERO, None), 0)
        }
    }

    /// The hours in the order of their merges.
    fn drain(mut pending: Vec<Step>, newest: i64, merge_ms: i64) -> Vec<i64> {
        let mut order = order(merge_ms);
        let mut now_ms = 1000;
        let mut merged = Vec::new();
        while !pending.is_empty() {
            let newest = merged.iter().copied().fold(newest, i64::max);
            match order.choose(&pending, Some(hour(newest)), now_ms) {
                Next::Wait(ms) => now_ms += ms,
                Next::Merge(end) => {
                    pending.retain(|other| other.end != end);
                    merged.push(end.timestamp() / 3600);
                    now_ms += merge_ms;
                }
            }
        }
        merged
    }

    #[test]
    fn the_newest_step_goes_first_unless_those_before_it_are_quick() {
        let backlog: Vec<_> = (1..=5).map(new).collect();
        assert_eq!(drain(backlog.clone(), 0, 1000), [5, 1, 2, 3, 4]);
        assert_eq!(drain(backlog, 0, 50), [1, 2, 3, 4, 5]);
    }

    #[test]
    fn revisions_backlog_and_settling_take_turns() {
        let pending = vec![
            stale(1),
            stale(2),
            new(3),
            new(4),
            late(5, 20),
            late(6, 10),
            new(9),
        ];
        assert_eq!(drain(pending, 8, 1000), [9, 6, 3, 1, 5, 4, 2]);
    }

    #[test]
    fn a_replay_that_outruns_the_merges_stays_in_order() {
        let mut order = order(1000);
        let mut pending: Vec<_> = (1..=3).map(new).collect();
        let mut merged = 0;
        for arriving in 4..40 {
            if let Next::Merge(end) = order.choose(&pending, Some(hour(merged)), 100 * arriving) {
                merged += 1;
                assert_eq!(end, hour(merged));
                pending.remove(0);
            }
            pending.push(new(arriving));
        }
        assert!(merged > 10);
    }

    #[test]
    fn a_newest_step_that_never_rests_leaves_time_for_the_others() {
        let mut order = order(1000);
        let pending = [new(1), late(9, 0)];
        let chosen = [0, 1].map(|_| order.choose(&pending, Some(hour(9)), 1000));
        let again = order.choose(&pending, Some(hour(9)), 1000);
        let ends = [chosen[0], chosen[1], again].map(|next| match next {
            Next::Merge(end) => end,
            Next::Wait(_) => panic!("nothing was chosen"),
        });
        assert!(ends.contains(&hour(1)) && ends.contains(&hour(9)));
    }
}
