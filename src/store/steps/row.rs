//! A step as a row.

use sqlx::FromRow;
use sqlx::any::AnyRow;

use crate::model::Time;
use crate::steps::{Change, Evidence, Loss, NewInput, Published, Step, StepState};
use crate::store::Damage;
use crate::store::sql::{Row, Seconds, row};

const CHANGES: [(Change, &str); 3] = [
    (Change::DryReadings, "dry"),
    (Change::Input, "input"),
    (Change::Correction, "correction"),
];

#[derive(FromRow)]
struct StepRow {
    #[sqlx(try_from = "Seconds")]
    end_time: Time,
    phase: String,
    received_ms: Option<i64>,
    revision: Option<i64>,
    was_complete: i64,
    is_dry: i64,
    is_fallback: i64,
    shortfall: Option<String>,
    marks: i64,
    change: Option<String>,
    input_version: i64,
    first_ms: i64,
    last_ms: i64,
    is_ready: i64,
    closed_ms: Option<i64>,
    stale_ms: Option<i64>,
    reason: Option<String>,
}

impl FromRow<'_, AnyRow> for Step {
    fn from_row(row: &AnyRow) -> sqlx::Result<Self> {
        let row = StepRow::from_row(row)?;
        Ok(Self {
            end: row.end_time,
            received_ms: row.received_ms,
            input_version: row.input_version,
            state: row.into_state().ok_or_else(|| Damage::in_row("steps"))?,
        })
    }
}

impl StepRow {
    fn into_state(self) -> Option<StepState> {
        let published = self.revision.map(|revision| Published {
            revision: revision as u32,
            evidence: Evidence {
                was_complete: self.was_complete == 1,
                is_dry: self.is_dry == 1,
                is_fallback: self.is_fallback == 1,
                shortfall: self.shortfall,
                marks: self.marks.into(),
            },
        });
        let change = (CHANGES.iter()).find(|(_, name)| self.change.as_deref() == Some(name));
        let input = change.map(|&(change, _)| NewInput {
            change,
            version: self.input_version,
            first_ms: self.first_ms,
            last_ms: self.last_ms,
            is_ready: self.is_ready == 1,
        });
        let (closed_ms, stale_ms) = (self.closed_ms, self.stale_ms);
        let (reason, due_ms) = (self.reason.unwrap_or_default(), stale_ms.unwrap_or(0));
        let expired = |published, loss| StepState::Expired { published, loss };
        Some(match (&*self.phase, published, input) {
            ("empty", ..) => StepState::Empty,
            ("collecting", _, Some(input)) => StepState::Collecting { input, closed_ms },
            ("set-aside", ..) => StepState::SetAside { reason },
            ("settled", Some(published), _) => StepState::Settled { published },
            ("stale", Some(published), _) => StepState::Stale { published, due_ms },
            ("revising", Some(published), Some(input)) => StepState::Revising {
                published,
                input,
                stale_ms,
            },
            ("deferred", Some(published), Some(input)) => StepState::Deferred {
                published,
                input,
                stale_ms,
            },
            ("product-expired", Some(published), _) => expired(published, Loss::Product),
            ("inputs-expired", Some(published), _) => expired(published, Loss::Inputs),
            _ => return None,
        })
    }
}

pub(super) fn of(step: &Step) -> Row {
    let state = &step.state;
    let (phase, closed_ms, reason) = match state {
        StepState::Empty => ("empty", None, None),
        StepState::Collecting { closed_ms, .. } => ("collecting", *closed_ms, None),
        StepState::SetAside { reason } => ("set-aside", None, Some(reason.replace('\0', " "))),
        StepState::Settled { .. } => ("settled", None, None),
        StepState::Stale { .. } => ("stale", None, None),
        StepState::Revising { .. } => ("revising", None, None),
        StepState::Deferred { .. } => ("deferred", None, None),
        StepState::Expired { loss, .. } => match loss {
            Loss::Product => ("product-expired", None, None),
            Loss::Inputs => ("inputs-expired", None, None),
        },
    };
    let revision = state.published().map(|own| i64::from(own.revision));
    let evidence = state.published().cloned().unwrap_or_default().evidence;
    let input = state.input();
    let change =
        (CHANGES.iter()).find(|(change, _)| input.is_some_and(|own| own.change == *change));
    row![
        end_time = step.end,
        phase = phase,
        is_pending = state.is_pending(),
        received_ms = step.received_ms,
        revision = revision,
        was_complete = evidence.was_complete,
        is_dry = evidence.is_dry,
        is_fallback = evidence.is_fallback,
        shortfall = evidence.shortfall,
        marks = i64::from(evidence.marks.bits()),
        change = change.map(|(_, name)| name.to_string()),
        input_version = step.input_version,
        first_ms = input.map_or(0, |own| own.first_ms),
        last_ms = input.map_or(0, |own| own.last_ms),
        is_ready = input.is_some_and(|own| own.is_ready),
        closed_ms = closed_ms,
        stale_ms = state.stale_ms(),
        reason = reason,
    ]
}
