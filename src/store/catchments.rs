//! Catchment rain of every revision, and the thresholds that it passes and clears.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use sqlx::{AnyConnection, AssertSqlSafe};

use super::{ProductId, Result, Store, TimeRange, time};
use crate::model::{CatchmentRain, Exceedance, Time};

const ROWS_A_STATEMENT: usize = 100;

/// Keeps the rows of each step's newest revision.
macro_rules! newest_revision {
    () => {
        " revision = (SELECT MAX(revision) FROM products p WHERE p.domain = c.domain AND p.end_time = c.end_time) "
    };
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "kebab-case")]
pub enum ThresholdState {
    Raised,
    Cleared,
}

#[derive(Clone, Debug, Serialize, Deserialize, utoipa::ToSchema)]
pub struct ThresholdEvent {
    pub domain: String,
    #[schema(value_type = String, format = DateTime)]
    pub time: Time,
    pub revision: u32,
    pub catchment: String,
    pub state: ThresholdState,
    #[serde(flatten)]
    pub exceedance: Exceedance,
}

/// Names one threshold of one catchment.
pub fn threshold_key(catchment: &str, exceedance: &Exceedance) -> String {
    format!(
        "{catchment}/{}/{}mm/{}",
        exceedance.duration, exceedance.depth_mm, exceedance.level
    )
}

#[derive(Clone, Debug, Serialize, utoipa::ToSchema)]
pub struct CatchmentStep {
    #[schema(value_type = String, format = DateTime)]
    pub time: Time,
    pub revision: u32,
    #[serde(flatten)]
    pub rain: CatchmentRain,
}

type Row = (i64, i64, String);

fn steps(rows: Vec<Row>) -> Result<Vec<CatchmentStep>> {
    rows.into_iter()
        .map(|(end, revision, rain)| {
            Ok(CatchmentStep {
                time: time(end)?,
                revision: revision as u32,
                rain: serde_json::from_str(&rain)?,
            })
        })
        .collect()
}

impl Store {
    /// Of one revision, in the order of the catchment file.
    pub async fn catchment_rain(&self, id: &ProductId) -> Result<Vec<CatchmentRain>> {
        let sql = "SELECT rain FROM catchment_rain WHERE domain = $1 AND end_time = $2 AND revision = $3 ORDER BY position";
        let rows: Vec<String> = sqlx::query_scalar(sql)
            .bind(&id.domain)
            .bind(id.time.timestamp())
            .bind(i64::from(id.revision))
            .fetch_all(&self.pool)
            .await?;
        rows.iter()
            .map(|rain| Ok(serde_json::from_str(rain)?))
            .collect()
    }

    pub async fn catchment_series(
        &self,
        domain: &str,
        catchment: &str,
        range: TimeRange,
    ) -> Result<Vec<CatchmentStep>> {
        let [from, to, limit] = range.bounds();
        let sql = concat!(
            "SELECT end_time, revision, rain FROM catchment_rain c WHERE domain = $1 AND catchment = $2 AND end_time BETWEEN $3 AND $4 AND",
            newest_revision!(),
            "ORDER BY end_time LIMIT $5"
        );
        steps(
            sqlx::query_as(sql)
                .bind(domain)
                .bind(catchment)
                .bind(from)
                .bind(to)
                .bind(limit)
                .fetch_all(&self.pool)
                .await?,
        )
    }

    /// Every catchment's rain in the steps that end after `after` and before `before`.
    pub(super) async fn catchment_history(
        &self,
        domain: &str,
        after: Time,
        before: Time,
    ) -> Result<Vec<(Time, Vec<CatchmentRain>)>> {
        let sql = concat!(
            "SELECT end_time, revision, rain FROM catchment_rain c WHERE domain = $1 AND end_time > $2 AND end_time < $3 AND",
            newest_revision!(),
            "ORDER BY end_time"
        );
        let steps = steps(
            sqlx::query_as(sql)
                .bind(domain)
                .bind(after.timestamp())
                .bind(before.timestamp())
                .fetch_all(&self.pool)
                .await?,
        )?;
        Ok(steps
            .chunk_by(|a, b| a.time == b.time)
            .map(|same| {
                (
                    same[0].time,
                    same.iter().map(|step| step.rain.clone()).collect(),
                )
            })
            .collect())
    }

    /// The events of up to `range.limit` steps.
    pub async fn threshold_events(
        &self,
        domain: &str,
        range: TimeRange,
    ) -> Result<Vec<ThresholdEvent>> {
        let [from, to, limit] = range.bounds();
        let sql = "SELECT event FROM threshold_events WHERE domain = $1 AND end_time IN (
                       SELECT DISTINCT end_time FROM threshold_events WHERE domain = $1 AND end_time BETWEEN $2 AND $3 ORDER BY end_time LIMIT $4)
                   ORDER BY end_time, revision, threshold";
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
}

pub(super) async fn add_rain(
    connection: &mut AnyConnection,
    id: &ProductId,
    all: &[CatchmentRain],
) -> Result<()> {
    for (number, some) in all.chunks(ROWS_A_STATEMENT).enumerate() {
        let rows: Vec<String> = (0..some.len())
            .map(|k| {
                format!(
                    "($1, $2, $3, {}, ${}, ${})",
                    number * ROWS_A_STATEMENT + k,
                    4 + 2 * k,
                    5 + 2 * k
                )
            })
            .collect();
        let sql = format!(
            "INSERT INTO catchment_rain (domain, end_time, revision, position, catchment, rain) VALUES {}",
            rows.join(", ")
        );
        let mut query = sqlx::query(AssertSqlSafe(sql))
            .bind(&id.domain)
            .bind(id.time.timestamp())
            .bind(i64::from(id.revision));
        for rain in some {
            query = query.bind(&rain.name).bind(serde_json::to_string(rain)?);
        }
        query.execute(&mut *connection).await?;
    }
    Ok(())
}

/// Records and returns the thresholds whose state this product changes. Only the newest step can.
pub(super) async fn judge_thresholds(
    connection: &mut AnyConnection,
    id: &ProductId,
    all: &[CatchmentRain],
) -> Result<Vec<ThresholdEvent>> {
    let newest: i64 = sqlx::query_scalar("SELECT MAX(end_time) FROM products WHERE domain = $1")
        .bind(&id.domain)
        .fetch_one(&mut *connection)
        .await?;
    if newest > id.time.timestamp() {
        return Ok(Vec::new());
    }
    let raised: Vec<String> =
        sqlx::query_scalar("SELECT threshold FROM raised_thresholds WHERE domain = $1")
            .bind(&id.domain)
            .fetch_all(&mut *connection)
            .await?;
    let (mut raised, mut events): (BTreeSet<String>, _) =
        (raised.into_iter().collect(), Vec::new());
    let judged: Vec<_> = all
        .iter()
        .flat_map(|rain| {
            rain.thresholds
                .iter()
                .map(move |exceedance| (rain, exceedance))
        })
        .collect();
    for (rain, exceedance) in judged {
        let key = threshold_key(&rain.name, exceedance);
        let (state, sql) = match exceedance.is_passed() {
            Some(true) if raised.insert(key.clone()) => (
                ThresholdState::Raised,
                "INSERT INTO raised_thresholds (domain, threshold) VALUES ($1, $2)",
            ),
            Some(false) if raised.remove(&key) => (
                ThresholdState::Cleared,
                "DELETE FROM raised_thresholds WHERE domain = $1 AND threshold = $2",
            ),
            _ => continue,
        };
        sqlx::query(sql)
            .bind(&id.domain)
            .bind(&key)
            .execute(&mut *connection)
            .await?;
        let event = ThresholdEvent {
            domain: id.domain.clone(),
            time: id.time,
            revision: id.revision,
            catchment: rain.name.clone(),
            state,
            exceedance: exceedance.clone(),
        };
        sqlx::query(
            "INSERT INTO threshold_events (domain, end_time, revision, threshold, event) VALUES ($1, $2, $3, $4, $5)",
        )
        .bind(&id.domain)
        .bind(id.time.timestamp())
        .bind(i64::from(id.revision))
        .bind(key)
        .bind(serde_json::to_string(&event)?)
        .execute(&mut *connection)
        .await?;
        events.push(event);
    }
    Ok(events)
}
