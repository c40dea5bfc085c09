//! A reading that is longer than the step is shared out by the radar. So a change to one step's scans changes
//! every step of such a reading, the earlier ones too.

use std::collections::BTreeSet;

use super::Result;
use super::sql::Connection;
use super::withdrawals::steps_of;
use crate::merge::{LONGEST_SHARED, longest_split};
use crate::model::{StepClock, Time};

/// The ends of the steps that share a reading with one of these.
pub(super) async fn steps_sharing_with(
    connection: &mut Connection,
    domain: &str,
    clock: StepClock,
    ends: &BTreeSet<Time>,
) -> Result<BTreeSet<Time>> {
    let Some((first, last)) = ends.first().zip(ends.last()) else {
        return Ok(BTreeSet::new());
    };
    let sql = "SELECT DISTINCT start_time, end_time FROM readings
               WHERE domain = $1 AND end_time > $2 AND start_time < $3
                 AND end_time <= $3 + (SELECT longest_input_seconds FROM domains WHERE name = $1)
                 AND end_time - start_time > $4 AND end_time - start_time <= $5 AND depth_mm > 0";
    let periods: Vec<(i64, i64)> = sqlx::query_as(sql)
        .bind(domain)
        .bind((*first - clock.length()).timestamp())
        .bind(last.timestamp())
        .bind(longest_split(clock.length()).seconds())
        .bind(LONGEST_SHARED.seconds())
        .fetch_all(connection)
        .await?;
    let mut sharing = BTreeSet::new();
    for period in periods {
        let steps = steps_of(&[period], clock)?;
        if !steps.is_disjoint(ends) {
            sharing.extend(steps);
        }
    }
    Ok(sharing)
}
