//! The one place where a step's state changes.

use super::{Change, Loss, NewInput, Published, StepState};
use crate::model::Span;

#[derive(Clone, Debug)]
pub enum Event {
    Input {
        change: Change,
        version: i64,
    },
    /// Input from the step's end or later has come.
    Closed,
    /// At this version of its input, it had all the usual.
    Complete {
        version: i64,
    },
    /// A later step is complete, so both feeds have moved past this one.
    Overtaken,
    /// What it was merged from is no longer what the steps before it give.
    Outdated {
        due_ms: i64,
    },
    MergeEnded(MergeEnd),
    Expired(Loss),
    /// No step is ever put off by more than `longest_ahead_ms` for an earlier one.
    ClockSetBack {
        by_ms: i64,
        longest_ahead_ms: i64,
    },
}

#[derive(Clone, Debug)]
pub struct MergeEnd {
    pub began_ms: i64,
    /// What the step had then.
    pub input: Option<NewInput>,
    pub outcome: Outcome,
}

#[derive(Clone, Debug)]
pub enum Outcome {
    Merged {
        published: Published,
        /// Of the step that it started from.
        earlier_stale_ms: Option<i64>,
        /// Where this merge changes how earlier steps settle, or the step itself: how far back the first of them ends.
        back: Option<Span>,
        /// How far the later steps depend on what has changed.
        reach: Span,
        /// How long late input must have ceased before they follow.
        quiet: Span,
    },
    /// The new input changes nothing.
    Confirmed,
    /// The new input changes too little to store now.
    Postponed,
    SetAside(String),
}

/// What follows for other steps.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Effect {
    OvertakeEarlier,
    /// The steps after it, or with `back` all from so long before it.
    Outdate {
        back: Option<Span>,
        reach: Span,
        due_ms: i64,
    },
}

pub fn transition(state: StepState, event: Event, now_ms: i64) -> (StepState, Option<Effect>) {
    match event {
        Event::Input { change, version } => (take_input(state, change, version, now_ms), None),
        Event::Closed => (close(state, now_ms), None),
        Event::Complete { version } => complete(state, version),
        Event::Overtaken => (overtake(state), None),
        Event::Outdated { due_ms } => (outdate(state, due_ms), None),
        Event::MergeEnded(end) => {
            let effect = effect_of_merge(&state, &end);
            (end_merge(state, end), effect)
        }
        Event::Expired(loss) => (expire(state, loss), None),
        Event::ClockSetBack {
            by_ms,
            longest_ahead_ms,
        } => (set_back(state, by_ms, longest_ahead_ms, now_ms), None),
    }
}

fn take_input(mut state: StepState, change: Change, version: i64, now_ms: i64) -> StepState {
    let first = |change| NewInput {
        change,
        version,
        first_ms: now_ms,
        last_ms: now_ms,
        is_ready: false,
    };
    let stale_ms = state.stale_ms();
    match state {
        StepState::Empty | StepState::SetAside { .. } => StepState::Collecting {
            input: first(change),
            closed_ms: None,
        },
        StepState::Collecting { ref mut input, .. } | StepState::Revising { ref mut input, .. } => {
            input.change = input.change.max(change);
            input.version = version;
            input.last_ms = now_ms;
            state
        }
        StepState::Settled { published } | StepState::Stale { published, .. } => {
            StepState::Revising {
                published,
                input: first(change),
                stale_ms,
            }
        }
        // Dry readings could be passed over, but the input that was deferred cannot.
        StepState::Deferred { published, .. } => StepState::Revising {
            published,
            input: first(change.max(Change::Input)),
            stale_ms,
        },
        StepState::Expired { .. } => state,
    }
}

fn close(mut state: StepState, now_ms: i64) -> StepState {
    if let StepState::Collecting { closed_ms, .. } = &mut state {
        closed_ms.get_or_insert(now_ms);
    }
    state
}

fn complete(mut state: StepState, version: i64) -> (StepState, Option<Effect>) {
    let effect = matches!(state, StepState::Collecting { .. }).then_some(Effect::OvertakeEarlier);
    if let StepState::Collecting { input, .. } | StepState::Revising { input, .. } = &mut state
        && input.version == version
    {
        input.is_ready = true;
    }
    (state, effect)
}

fn overtake(mut state: StepState) -> StepState {
    if let StepState::Collecting { input, .. } = &mut state {
        input.is_ready = true;
    }
    state
}

fn outdate(mut state: StepState, due_ms: i64) -> StepState {
    match state {
        StepState::Settled { published } | StepState::Stale { published, .. } => {
            StepState::Stale { published, due_ms }
        }
        StepState::Revising {
            ref mut stale_ms, ..
        }
        | StepState::Deferred {
            ref mut stale_ms, ..
        } => {
            *stale_ms = Some(due_ms);
            state
        }
        _ => state,
    }
}

/// The horizon counts from new input. A step that was only stale was outdated along with those after it.
fn effect_of_merge(state: &StepState, end: &MergeEnd) -> Option<Effect> {
    let Outcome::Merged {
        back, reach, quiet, ..
    } = end.outcome
    else {
        return None;
    };
    let reach = end.input.map_or(Span::ZERO, |_| reach);
    let more_may_come = |input: &NewInput| {
        let revises = state.is_published() || back.is_some();
        revises && input.change != Change::Correction && !input.is_ready
    };
    let waiting = end.input.filter(more_may_come);
    let due_ms = waiting.map_or(0, |input| input.last_ms + quiet.millis());
    (reach > Span::ZERO || back.is_some()).then_some(Effect::Outdate {
        back,
        reach,
        due_ms,
    })
}

fn end_merge(state: StepState, end: MergeEnd) -> StepState {
    let gathered_anew = |input: NewInput| NewInput {
        first_ms: end.began_ms,
        is_ready: false,
        ..input
    };
    let seen_version = end.input.map(|input| input.version);
    let came_meanwhile = (state.input())
        .filter(|input| Some(input.version) != seen_version)
        .map(gathered_anew);
    match (end.outcome, state) {
        (
            Outcome::Merged { published, .. },
            StepState::Expired {
                loss: loss @ Loss::Inputs,
                ..
            },
        ) => StepState::Expired { published, loss },
        (
            Outcome::Merged {
                published,
                earlier_stale_ms,
                ..
            },
            _,
        ) => with_product(published, came_meanwhile, earlier_stale_ms),
        (_, state @ StepState::Expired { .. }) => state,
        (
            Outcome::Postponed,
            StepState::Revising {
                published,
                input,
                stale_ms,
            },
        ) => match came_meanwhile {
            Some(mut input) => {
                input.change = input.change.max(Change::Input);
                with_product(published, Some(input), stale_ms)
            }
            None => StepState::Deferred {
                published,
                input: gathered_anew(input),
                stale_ms,
            },
        },
        (Outcome::Postponed, state) => state,
        // Confirming its input does not make up for a change to an earlier step.
        (Outcome::Confirmed, state) => match state.published() {
            Some(published) => with_product(published.clone(), came_meanwhile, state.stale_ms()),
            None => state,
        },
        (Outcome::SetAside(reason), state) => match (state.published(), came_meanwhile) {
            (Some(published), _) => with_product(published.clone(), came_meanwhile, None),
            (None, None) => StepState::SetAside { reason },
            (None, Some(input)) => {
                let was_closed = matches!(
                    state,
                    StepState::Collecting {
                        closed_ms: Some(_),
                        ..
                    }
                );
                let closed_ms = was_closed.then_some(end.began_ms);
                StepState::Collecting { input, closed_ms }
            }
        },
    }
}

fn with_product(published: Published, input: Option<NewInput>, stale_ms: Option<i64>) -> StepState {
    match (input, stale_ms) {
        (Some(input), _) => StepState::Revising {
            published,
            input,
            stale_ms,
        },
        (None, Some(due_ms)) => StepState::Stale { published, due_ms },
        (None, None) => StepState::Settled { published },
    }
}

fn expire(state: StepState, loss: Loss) -> StepState {
    let loss = match state {
        StepState::Expired { loss: earlier, .. } => earlier.max(loss),
        _ => loss,
    };
    match state.published().cloned() {
        Some(published) => StepState::Expired { published, loss },
        None => state,
    }
}

/// Times that another replica has already moved no longer lie ahead, and stay.
fn set_back(mut state: StepState, by_ms: i64, longest_ahead_ms: i64, now_ms: i64) -> StepState {
    let move_back = |ms: &mut i64, latest_ms: i64| {
        if *ms > latest_ms {
            *ms = latest_ms.min(*ms - by_ms);
        }
    };
    let (input, closed_ms, stale_ms) = match &mut state {
        StepState::Collecting { input, closed_ms } => (Some(input), closed_ms.as_mut(), None),
        StepState::Stale { due_ms, .. } => (None, None, Some(due_ms)),
        StepState::Revising {
            input, stale_ms, ..
        }
        | StepState::Deferred {
            input, stale_ms, ..
        } => (Some(input), None, stale_ms.as_mut()),
        _ => (None, None, None),
    };
    if let Some(input) = input {
        move_back(&mut input.first_ms, now_ms);
        move_back(&mut input.last_ms, now_ms);
    }
    if let Some(closed_ms) = closed_ms {
        move_back(closed_ms, now_ms);
    }
    if let Some(stale_ms) = stale_ms {
        move_back(stale_ms, now_ms + longest_ahead_ms);
    }
    state
}
