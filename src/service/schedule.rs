//! When a pending step is due.

use std::collections::BTreeSet;

use super::Domain;
use crate::merge::{complete_stations, radar_coverage};
use crate::model::{Period, Span};
use crate::store::{PendingStep, Store, StoreError};

/// The wall-clock time at which the step is merged with whatever it has.
///
/// The wait starts when input from the step's end or later is seen. If none comes, because both feeds
/// stopped in mid-step, it starts at the last input, and never before the step has really ended.
pub fn deadline_ms(step: &PendingStep, gauge_wait: Span) -> i64 {
    step.closed_ms.unwrap_or(step.changed_ms.max(step.end.timestamp_millis())) + gauge_wait.seconds() * 1000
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
            readings.iter().filter(|reading| step.contains(reading.period)).map(|reading| reading.station.name.clone()),
        );
    }
    // A station that says it has no value has reported too.
    let gave_up =
        readings.iter().filter(|reading| reading.depth_mm.is_none()).map(|reading| reading.station.name.as_str());
    let reported: BTreeSet<&str> = complete_stations(&readings, step).into_iter().chain(gave_up).collect();
    Ok(!expected.is_empty() && expected.iter().all(|station| reported.contains(station.as_str())))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::time_from_seconds;

    #[test]
    fn the_wait_starts_when_the_step_is_over() {
        let end = time_from_seconds(3600).unwrap();
        let deadline = |changed_ms, closed_ms| {
            deadline_ms(&PendingStep { end, input_version: 1, changed_ms, closed_ms }, Span::from_seconds(30))
        };
        assert_eq!(deadline(300_000, None), 3_630_000, "live, and the hour has only begun");
        assert_eq!(deadline(3_720_000, Some(3_700_000)), 3_730_000, "a trickle of gauges does not extend it");
        assert_eq!(deadline(9_000_000, None), 9_030_000, "a replay that stopped in mid-step");
    }
}
