//! When a pending step is due.

use std::collections::BTreeSet;

use super::Domain;
use crate::merge::{complete_stations, radar_coverage};
use crate::model::{Period, Span};
use crate::store::{PendingStep, Store, StoreError};

/// Enough for a consumer to join its group again.
const LONGEST_CATCH_UP: Span = Span::minutes(1);

/// The wall-clock time at which the step is merged with whatever it has.
///
/// The wait starts when input from the step's end or later is seen. If none comes, because both feeds
/// stopped in mid-step, it starts at the last input, and never before the step has really ended.
///
/// After a start or an outage at `resumed_ms`, the missing input is likely to be queued, and gets time to come.
pub fn deadline_ms(step: &PendingStep, gauge_wait: Span, resumed_ms: i64) -> i64 {
    let closed_ms = step
        .closed_ms
        .unwrap_or(step.changed_ms.max(step.end.timestamp_millis()));
    // An operator's change closes a step at time 0, and waits for no input.
    let caught_up_ms = if closed_ms == 0 {
        0
    } else {
        resumed_ms + gauge_wait.min(LONGEST_CATCH_UP).seconds() * 1000
    };
    caught_up_ms.max(closed_ms + gauge_wait.seconds() * 1000)
}

/// Whether radar covers the step and the usual gauges have reported.
pub async fn is_complete(store: &Store, domain: &Domain, step: Period) -> Result<bool, StoreError> {
    if radar_coverage(&domain.scan_headers(store, step).await?, step) < 1.0 {
        return Ok(false);
    }
    let readings = domain.readings(store, step).await?;
    let mut expected = store.usual_stations(&domain.name, step).await?;
    if expected.is_empty() {
        // With no step before this one, expect every station that has begun it.
        expected.extend(
            readings
                .iter()
                .filter(|reading| step.contains(reading.period))
                .map(|reading| reading.station.name.clone()),
        );
    }
    // A station that says it has no value has reported too.
    let gave_up = readings
        .iter()
        .filter(|reading| reading.depth_mm.is_none())
        .map(|reading| reading.station.name.as_str());
    let reported: BTreeSet<&str> = complete_stations(&readings, step)
        .into_iter()
        .chain(gave_up)
        .collect();
    Ok(!expected.is_empty()
        && expected
            .iter()
            .all(|station| reported.contains(station.as_str())))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::time_from_seconds;

    #[test]
    fn the_wait_starts_when_the_step_is_over() {
        let end = time_from_seconds(3600).unwrap();
        let deadline = |changed_ms, closed_ms| {
            deadline_ms(
                &PendingStep {
                    end,
                    input_version: 1,
                    changed_ms,
                    closed_ms,
                },
                Span::from_seconds(30),
                0,
            )
        };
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
        let step = PendingStep {
            end: Default::default(),
            input_version: 1,
            changed_ms: 5,
            closed_ms: Some(5),
        };
        assert_eq!(
            deadline_ms(&step, Span::from_seconds(30), 9_000_000),
            9_030_000
        );
        assert_eq!(deadline_ms(&step, Span::hours(1), 9_000_000), 9_060_000);
    }
}
