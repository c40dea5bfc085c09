//! When a pending step may be merged.

use crate::model::Span;
use crate::steps::{Change, Step, StepState};

/// Enough for a consumer to join its group again.
const LONGEST_CATCH_UP: Span = Span::minutes(1);

/// However long gauges may take, late news of a storm should not lie unused for longer than this.
const LONGEST_DEFAULT_DEBOUNCE: Span = Span::of_seconds(30);

#[derive(Clone, Copy, Debug)]
pub struct Waits {
    /// For the input that a new step lacks.
    pub gauge: Span,
    /// From a merged step's first late input to its revision.
    pub revision: Span,
    /// So long without more late input ends that wait early.
    pub debounce: Span,
}

impl Waits {
    pub fn new(gauge: Span, revision: Option<Span>) -> Self {
        Self {
            gauge,
            revision: revision.unwrap_or(gauge),
            debounce: revision.unwrap_or(gauge.min(LONGEST_DEFAULT_DEBOUNCE)),
        }
    }

    /// The wall-clock time from which the step is merged with whatever it has. The process started, or
    /// last found its store away, at `resumed_ms`.
    pub fn due_ms(self, step: &Step, resumed_ms: i64) -> i64 {
        match step.state {
            StepState::Collecting { input, .. } | StepState::Revising { input, .. }
                if input.is_ready =>
            {
                0
            }
            // The wait starts when input from the step's end or later is seen. If none comes, because both feeds
            // stopped in mid-step, it starts at the last input, and never before the step has really ended.
            StepState::Collecting { input, closed_ms } => {
                let closed_ms = closed_ms.unwrap_or(input.last_ms.max(step.end.timestamp_millis()));
                // After a start or an outage, the missing input is likely to be queued, and gets time to come.
                let caught_up_ms = resumed_ms + self.gauge.min(LONGEST_CATCH_UP).millis();
                caught_up_ms.max(closed_ms + self.gauge.millis())
            }
            StepState::Revising { input, .. } if input.change == Change::Correction => 0,
            StepState::Revising { input, .. } => (input.first_ms + self.revision.millis())
                .min(input.last_ms + self.debounce.millis()),
            StepState::Deferred { input, .. } => input.last_ms + self.quiet().millis(),
            StepState::Stale { due_ms, .. } => due_ms,
            _ => i64::MAX,
        }
    }

    /// After so long without late input it counts as over, so that minor changes and later steps can follow.
    pub fn quiet(self) -> Span {
        self.debounce.times(2)
    }

    /// Whether the step's late input is likely to go on.
    pub fn may_get_more(self, state: &StepState, now_ms: i64) -> bool {
        matches!(state, StepState::Revising { input, .. }
            if input.change != Change::Correction && !input.is_ready && now_ms < input.last_ms + self.quiet().millis())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::time_from_seconds;
    use crate::steps::NewInput;

    fn waits(gauge: &str) -> Waits {
        Waits::new(gauge.parse().unwrap(), None)
    }

    fn input(last_ms: i64) -> NewInput {
        NewInput {
            change: Change::Input,
            version: 1,
            first_ms: 0,
            last_ms,
            is_ready: false,
        }
    }

    fn new_step(last_ms: i64, closed_ms: Option<i64>) -> Step {
        Step {
            end: time_from_seconds(3600).unwrap(),
            state: StepState::Collecting {
                input: input(last_ms),
                closed_ms,
            },
            ..Step::default()
        }
    }

    #[test]
    fn the_wait_starts_when_the_step_is_over() {
        let deadline =
            |changed_ms, closed_ms| waits("30s").due_ms(&new_step(changed_ms, closed_ms), 0);
        assert_eq!(
            deadline(300_000, None),
            3_630_000,
            "live, and the hour has only begun"
        );
        assert_eq!(
            deadline(3_720_000, Some(3_700_000)),
            3_730_000,
            "a trickle of gauges does not extend it"
        );
        assert_eq!(
            deadline(9_000_000, None),
            9_030_000,
            "a replay that stopped in mid-step"
        );
    }

    #[test]
    fn queued_input_gets_time_to_come_after_an_outage() {
        let step = new_step(5, Some(5));
        assert_eq!(waits("30s").due_ms(&step, 9_000_000), 9_030_000);
        assert_eq!(waits("1h").due_ms(&step, 9_000_000), 9_060_000);
    }

    #[test]
    fn late_input_is_gathered_for_the_gauge_wait_or_until_it_stops() {
        let late = |changed_ms| Step {
            state: StepState::Revising {
                published: Default::default(),
                input: input(changed_ms),
                stale_ms: None,
            },
            ..new_step(changed_ms, None)
        };
        assert_eq!(waits("5m").due_ms(&late(290_000), 0), 300_000);
        assert_eq!(waits("5m").due_ms(&late(10_000), 0), 40_000);
        let chosen = Waits::new(Span::ZERO, Some(Span::minutes(5)));
        assert_eq!(chosen.due_ms(&late(10_000), 0), 300_000);
    }
}
