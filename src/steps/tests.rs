//! Every state under every event. Input came at 10, a merge began at 20, and it is now 30.

use super::transition::{Effect, transition};
use super::*;
use crate::model::{Span, Time, time_from_seconds};

const NOW_MS: i64 = 30;

fn published(revision: u32) -> Published {
    Published {
        revision,
        ..Published::default()
    }
}

fn input(change: Change) -> NewInput {
    NewInput {
        change,
        version: 1,
        first_ms: 10,
        last_ms: 10,
        is_ready: false,
    }
}

fn states() -> [StepState; 9] {
    let expired = |loss| StepState::Expired {
        published: published(1),
        loss,
    };
    [
        StepState::Empty,
        StepState::Collecting {
            input: input(Change::Input),
            closed_ms: None,
        },
        StepState::SetAside {
            reason: "no radar".into(),
        },
        StepState::Settled {
            published: published(1),
        },
        StepState::Stale {
            published: published(1),
            due_ms: 5,
        },
        StepState::Revising {
            published: published(1),
            input: input(Change::DryReadings),
            stale_ms: Some(5),
        },
        StepState::Deferred {
            published: published(1),
            input: input(Change::Input),
            stale_ms: None,
        },
        expired(Loss::Product),
        expired(Loss::Inputs),
    ]
}

/// All of a state, such as `revising r1 Input v2 10-30 ready stale@5`.
fn text(state: &StepState) -> String {
    let name = match state {
        StepState::Empty => "empty".into(),
        StepState::Collecting { closed_ms, .. } => match closed_ms {
            Some(ms) => format!("closed@{ms}"),
            None => "collecting".into(),
        },
        StepState::SetAside { reason } => format!("aside: {reason}"),
        StepState::Settled { .. } => "settled".into(),
        StepState::Stale { .. } => "waiting".into(),
        StepState::Revising { .. } => "revising".into(),
        StepState::Deferred { .. } => "deferred".into(),
        StepState::Expired { loss, .. } => format!("lost {loss:?}"),
    };
    let of_input = |new: NewInput| {
        let ready = if new.is_ready { " ready" } else { "" };
        let (first, last) = (new.first_ms, new.last_ms);
        format!("{:?} v{} {first}-{last}{ready}", new.change, new.version)
    };
    let parts = [
        Some(name),
        state.published().map(|own| format!("r{}", own.revision)),
        state.input().map(of_input),
        state.stale_ms().map(|ms| format!("stale@{ms}")),
    ];
    Vec::from_iter(parts.into_iter().flatten()).join(" ")
}

fn merged(earlier_stale_ms: Option<i64>) -> Outcome {
    Outcome::Merged {
        published: published(2),
        earlier_stale_ms,
        back: None,
        reach: Span::hours(2),
        quiet: Span::of_seconds(1),
    }
}

fn merge_of(state: &StepState, outcome: Outcome) -> Event {
    Event::MergeEnded(MergeEnd {
        began_ms: 20,
        input: state.input(),
        outcome,
    })
}

fn new_input(change: Change) -> Event {
    Event::Input { change, version: 2 }
}

/// `expected` has a result for each of [`states`], with `=` where it stays as it is.
#[track_caller]
fn check(events: impl Fn(&StepState) -> Vec<Event>, expected: [&str; 9]) {
    let after = |before: StepState| {
        let step = |state, event| transition(state, event, NOW_MS).0;
        let after = events(&before).into_iter().fold(before.clone(), step);
        if after == before {
            "=".into()
        } else {
            text(&after)
        }
    };
    assert_eq!(states().map(after), expected);
}

#[test]
#[rustfmt::skip]
fn input_makes_every_step_pending_but_an_expired_one() {
    check(|_| vec![new_input(Change::DryReadings)], [
        "collecting DryReadings v2 30-30",
        "collecting Input v2 10-30",
        "collecting DryReadings v2 30-30",
        "revising r1 DryReadings v2 30-30",
        "revising r1 DryReadings v2 30-30 stale@5",
        "revising r1 DryReadings v2 10-30 stale@5",
        "revising r1 Input v2 30-30",
        "=",
        "=",
    ]);
    check(|_| vec![new_input(Change::Correction)], [
        "collecting Correction v2 30-30",
        "collecting Correction v2 10-30",
        "collecting Correction v2 30-30",
        "revising r1 Correction v2 30-30",
        "revising r1 Correction v2 30-30 stale@5",
        "revising r1 Correction v2 10-30 stale@5",
        "revising r1 Correction v2 30-30",
        "=",
        "=",
    ]);
}

#[test]
#[rustfmt::skip]
fn only_a_step_with_unseen_input_stops_waiting() {
    let ready = "collecting Input v1 10-10 ready";
    check(|_| vec![Event::Closed], ["=", "closed@30 Input v1 10-10", "=", "=", "=", "=", "=", "=", "="]);
    check(|_| vec![Event::Overtaken], ["=", ready, "=", "=", "=", "=", "=", "=", "="]);
    check(|_| vec![Event::Complete { version: 1 }],
        ["=", ready, "=", "=", "=", "revising r1 DryReadings v1 10-10 ready stale@5", "=", "=", "="]);
    check(|_| vec![Event::Complete { version: 0 }], ["="; 9]);
}

#[test]
#[rustfmt::skip]
fn only_a_step_with_a_product_goes_stale_or_expires() {
    check(|_| vec![Event::Outdated { due_ms: 40 }], [
        "=",
        "=",
        "=",
        "waiting r1 stale@40",
        "waiting r1 stale@40",
        "revising r1 DryReadings v1 10-10 stale@40",
        "deferred r1 Input v1 10-10 stale@40",
        "=",
        "=",
    ]);
    let lost = "lost Product r1";
    check(|_| vec![Event::Expired(Loss::Product)], ["=", "=", "=", lost, lost, lost, lost, "=", "="]);
    let lost = "lost Inputs r1";
    check(|_| vec![Event::Expired(Loss::Inputs)], ["=", "=", "=", lost, lost, lost, lost, lost, "="]);
}

#[test]
#[rustfmt::skip]
fn a_merge_ends_the_wait() {
    for (earlier_stale_ms, after) in [(None, "settled r2"), (Some(7), "waiting r2 stale@7")] {
        check(|state| vec![merge_of(state, merged(earlier_stale_ms))],
            [after, after, after, after, after, after, after, after, "lost Inputs r2"]);
    }
    check(|state| vec![merge_of(state, Outcome::Confirmed)],
        ["=", "=", "=", "=", "=", "waiting r1 stale@5", "settled r1", "=", "="]);
    check(|state| vec![merge_of(state, Outcome::Postponed)],
        ["=", "=", "=", "=", "=", "deferred r1 DryReadings v1 20-10 stale@5", "=", "=", "="]);
    let (aside, settled) = ("aside: damaged", "settled r1");
    check(|state| vec![merge_of(state, Outcome::SetAside("damaged".into()))],
        [aside, aside, aside, "=", settled, settled, settled, "=", "="]);
}

#[test]
#[rustfmt::skip]
fn input_that_comes_during_a_merge_is_gathered_anew() {
    let during = |outcome: Outcome| move |state: &StepState| {
        vec![new_input(Change::DryReadings), Event::Closed, Event::Overtaken, merge_of(state, outcome.clone())]
    };
    let (dry, wet) = ("revising r2 DryReadings v2 20-30", "revising r2 Input v2 20-30");
    check(during(merged(None)), [dry, wet, dry, dry, dry, dry, wet, "settled r2", "lost Inputs r2"]);

    let (dry, wet) = ("revising r1 DryReadings v2 20-30", "revising r1 Input v2 20-30");
    let new = "closed@20 DryReadings v2 20-30";
    check(during(Outcome::SetAside("damaged".into())),
        [new, "closed@20 Input v2 20-30", new, dry, dry, dry, wet, "=", "="]);

    let (new, stale) = ("closed@30 DryReadings v2 30-30 ready", "revising r1 Input v2 20-30 stale@5");
    check(during(Outcome::Postponed),
        [new, "closed@30 Input v2 10-30 ready", new, wet, stale, stale, wet, "=", "="]);
}

#[test]
fn times_ahead_of_a_clock_that_was_set_back_move_with_it() {
    let after = |now_ms| {
        let event = Event::ClockSetBack {
            by_ms: 8,
            longest_ahead_ms: 1,
        };
        text(&transition(states()[5].clone(), event, now_ms).0)
    };
    assert_eq!(after(10), "revising r1 DryReadings v1 10-10 stale@5");
    assert_eq!(after(4), "revising r1 DryReadings v1 2-2 stale@5");
    assert_eq!(after(0), "revising r1 DryReadings v1 0-0 stale@-3");
}

#[test]
fn later_steps_follow_new_input_at_once_unless_more_may_come() {
    let due_ms = |state: StepState| match transition(
        state.clone(),
        merge_of(&state, merged(None)),
        NOW_MS,
    )
    .1
    {
        Some(Effect::Outdate { due_ms, .. }) => Some(due_ms),
        _ => None,
    };
    let late = Some(1010);
    let expected = [None, Some(0), None, None, None, late, late, None, None];
    assert_eq!(states().map(due_ms), expected);
    let corrected = transition(states()[3].clone(), new_input(Change::Correction), NOW_MS).0;
    assert_eq!(due_ms(corrected), Some(0));
}

#[test]
fn effects_reach_the_right_neighbours() {
    let hour = |number: usize| -> Time { time_from_seconds(3600 * number as i64).unwrap() };
    let after = |kinds: [usize; 5], event: Event| {
        let step = |(number, kind): (usize, usize)| Step {
            end: hour(number),
            state: states()[kind].clone(),
            ..Step::default()
        };
        let mut timeline = Timeline::from_iter(kinds.into_iter().enumerate().map(step));
        timeline.apply(hour(1), event, NOW_MS);
        Vec::from_iter(timeline.changed().map(|step| step.end.timestamp() / 3600))
    };
    assert_eq!(after([1; 5], Event::Complete { version: 1 }), [0, 1]);
    assert_eq!(after([1, 5, 1, 1, 1], Event::Complete { version: 1 }), [1]);
    let merge = merge_of(&states()[5], merged(None));
    assert_eq!(after([3, 5, 3, 3, 3], merge), [1, 2, 3]);

    let mut with_hindsight = merged(None);
    if let Outcome::Merged { back, .. } = &mut with_hindsight {
        *back = Some(Span::hours(1));
    }
    let of_input = merge_of(&states()[5], with_hindsight.clone());
    assert_eq!(after([3, 5, 3, 3, 3], of_input), [0, 1, 2, 3]);
    let of_stale = merge_of(&states()[4], with_hindsight);
    assert_eq!(after([3, 4, 3, 3, 3], of_stale), [0, 1]);
}
