//! The spells for which thresholds were passed, and the events that told of them.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::outbox::{Event, enqueue};
use super::sql::Connection;
use super::{ProductId, Result, Store, TimeRange, block_sums, catchments, pending, steps, time};
use crate::model::{CatchmentRain, Exceedance, Period, Span, StepClock, Time};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub enum ThresholdState {
    Raised,
    Cleared,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct ThresholdEvent {
    pub domain: String,
    /// The end of the window that was judged.
    #[schema(value_type = String, format = DateTime)]
    pub time: Time,
    pub revision: u32,
    pub catchment: String,
    pub state: ThresholdState,
    #[serde(flatten)]
    pub exceedance: Exceedance,
    /// It comes from late or corrected input, and not from the first product of the newest step.
    #[serde(default)]
    pub late: bool,
    /// The alarm is cleared because its threshold or catchment is no longer configured, whatever the rain.
    #[serde(default)]
    pub removed: bool,
    /// Counts the domain's events in the order in which they arose; 0 for those from before they were counted.
    #[serde(default)]
    pub number: u64,
}

impl ThresholdEvent {
    pub fn key(&self) -> String {
        let Exceedance {
            duration,
            depth_mm,
            level,
            ..
        } = self.exceedance;
        threshold_key(&self.catchment, duration, depth_mm, level)
    }
}

/// Names one threshold of one catchment.
pub fn threshold_key(catchment: &str, duration: Span, depth_mm: f32, level: f32) -> String {
    format!("{catchment}/{duration}/{depth_mm}mm/{level}")
}

/// A stretch of windows for which one threshold counts as passed. Times are the ends of windows.
#[derive(Clone, Debug, PartialEq)]
pub struct Spell {
    pub first_passed: Time,
    pub last_passed: Time,
    /// `None` while its alarm is in force.
    pub cleared: Option<Time>,
    pub standing: Option<Standing>,
}

/// The newest window of an alarm in force.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Standing {
    pub catchment: String,
    /// The end of the newest window.
    #[schema(value_type = String, format = DateTime)]
    pub time: Time,
    pub revision: u32,
    #[serde(flatten)]
    pub exceedance: Exceedance,
    /// Why the alarm stays although that window is under the threshold; null while it is over.
    #[serde(default)]
    pub held: Option<String>,
}

#[derive(Debug, Default)]
pub struct AlarmChanges {
    /// Each by its threshold's key.
    pub removed: Vec<(String, Spell)>,
    pub added: Vec<(String, Spell)>,
    /// In the order in which they are to be heard. They are numbered when stored.
    pub events: Vec<ThresholdEvent>,
    /// A step that is to be merged again once all before it have been, since an alarm waits for that.
    pub judge_again: Option<Time>,
}

/// What comes of judging the current windows by other settings.
pub struct Review<'a> {
    pub domain: &'a str,
    pub merge_version: i64,
    pub settings: &'a str,
    pub alarms: &'a AlarmChanges,
    pub announce: bool,
}

impl Store {
    /// The alarms in force, and the spells that were cleared at `since` or later. Each with its threshold's key.
    pub async fn spells(&self, domain: &str, since: Option<Time>) -> Result<Vec<(String, Spell)>> {
        type Row = (String, i64, i64, Option<i64>, Option<String>);
        let sql = "SELECT threshold, first_passed, last_passed, cleared, standing FROM alarms
                   WHERE domain = $1 AND (cleared IS NULL OR cleared >= $2) ORDER BY first_passed, threshold";
        let since = since.map_or(i64::MAX, |since| since.timestamp());
        let rows: Vec<Row> = sqlx::query_as(sql)
            .bind(domain)
            .bind(since)
            .fetch_all(&self.pool)
            .await?;
        let read = |(key, first, last, cleared, standing): Row| {
            let spell = Spell {
                first_passed: time(first)?,
                last_passed: time(last)?,
                cleared: cleared.map(time).transpose()?,
                standing: standing.as_deref().map(serde_json::from_str).transpose()?,
            };
            Ok((key, spell))
        };
        rows.into_iter().map(read).collect()
    }

    /// The events of up to `range.limit` steps.
    pub async fn threshold_events(
        &self,
        domain: &str,
        range: TimeRange,
    ) -> Result<Vec<ThresholdEvent>> {
        let [from, to, limit] = range.bounds();
        let sql = "SELECT event FROM threshold_events WHERE domain = $1 AND end_time IN (
                       SELECT DISTINCT end_time FROM threshold_events WHERE domain = $1 AND end_time BETWEEN $2 AND $3
                       ORDER BY end_time LIMIT $4)
                   ORDER BY end_time, number, revision, threshold";
        let rows: Vec<String> = sqlx::query_scalar(sql)
            .bind(domain)
            .bind(from)
            .bind(to)
            .bind(limit)
            .fetch_all(&self.pool)
            .await?;
        rows.iter()
            .map(|event| Ok(serde_json::from_str(event)?))
            .collect()
    }

    /// The domain's merge version, and the settings that its alarms were last reviewed under.
    pub async fn alarm_settings(&self, domain: &str) -> Result<(i64, Option<String>)> {
        let sql = "SELECT merge_version, alarm_settings FROM domains WHERE name = $1";
        Ok(sqlx::query_as(sql)
            .bind(domain)
            .fetch_one(&self.pool)
            .await?)
    }

    /// Replaces the catchment rain of a stored revision.
    pub async fn replace_catchment_rain(
        &self,
        id: &ProductId,
        clock: StepClock,
        all: &[CatchmentRain],
    ) -> Result<()> {
        let mut transaction = self.pool.begin().await?;
        steps::lock(&mut transaction, &id.domain).await?;
        catchments::put_rain(&mut transaction, id, all).await?;
        block_sums::outdate(&mut transaction, &id.domain, clock, id.time).await?;
        Ok(transaction.commit().await?)
    }

    /// Returns false, and stores nothing, where a merge has been stored meanwhile.
    pub async fn record_review(&self, review: Review<'_>) -> Result<bool> {
        let mut transaction = self.pool.begin().await?;
        if !steps::lock_at(&mut transaction, review.domain, review.merge_version).await? {
            return Ok(false);
        }
        let query = sqlx::query("UPDATE domains SET alarm_settings = $2 WHERE name = $1");
        query
            .bind(review.domain)
            .bind(review.settings)
            .execute(&mut *transaction)
            .await?;
        let announce_ms = review.announce.then(|| self.now_ms());
        apply(&mut transaction, review.domain, review.alarms, announce_ms).await?;
        transaction.commit().await?;
        Ok(true)
    }
}

/// Under the domain's lock. With `announce_ms`, the events are also queued for Kafka.
pub(super) async fn apply(
    connection: &mut Connection,
    domain: &str,
    changes: &AlarmChanges,
    announce_ms: Option<i64>,
) -> Result<()> {
    if let Some(end) = changes.judge_again {
        pending::mark_stale(
            connection,
            domain,
            Period::ending(end, Span::of_seconds(1)),
            0,
        )
        .await?;
    }
    for (key, spell) in &changes.removed {
        let query = sqlx::query(
            "DELETE FROM alarms WHERE domain = $1 AND threshold = $2 AND first_passed = $3",
        );
        query
            .bind(domain)
            .bind(key)
            .bind(spell.first_passed.timestamp())
            .execute(&mut *connection)
            .await?;
    }
    for (key, spell) in &changes.added {
        sqlx::query(
            "INSERT INTO alarms (domain, threshold, first_passed, last_passed, cleared, standing)
             VALUES ($1, $2, $3, $4, $5, $6) ON CONFLICT (domain, threshold, first_passed)
             DO UPDATE SET last_passed = $4, cleared = $5, standing = $6",
        )
        .bind(domain)
        .bind(key)
        .bind(spell.first_passed.timestamp())
        .bind(spell.last_passed.timestamp())
        .bind(spell.cleared.map(|time| time.timestamp()))
        .bind(
            spell
                .standing
                .as_ref()
                .map(serde_json::to_string)
                .transpose()?,
        )
        .execute(&mut *connection)
        .await?;
    }
    for event in &changes.events {
        let sql =
            "UPDATE domains SET last_event = last_event + 1 WHERE name = $1 RETURNING last_event";
        let number: i64 = sqlx::query_scalar(sql)
            .bind(domain)
            .fetch_one(&mut *connection)
            .await?;
        let event = ThresholdEvent {
            number: number as u64,
            ..event.clone()
        };
        sqlx::query(
            "INSERT INTO threshold_events (domain, end_time, revision, threshold, number, event)
             VALUES ($1, $2, $3, $4, $5, $6)",
        )
        .bind(domain)
        .bind(event.time.timestamp())
        .bind(i64::from(event.revision))
        // One revision of a step can be judged many times, as the others in its window change.
        .bind(format!("{}/{number}", event.key()))
        .bind(number)
        .bind(serde_json::to_string(&event)?)
        .execute(&mut *connection)
        .await?;
        if let Some(now_ms) = announce_ms {
            enqueue(connection, &Event::Threshold(event), now_ms).await?;
        }
    }
    Ok(())
}
