//! The rolling statistics: each step's share, pooled days, and the fitted models.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use futures::TryStreamExt;
use serde::{Deserialize, Serialize};

use super::sql::Connection;
use super::{ProductId, Result, Store, TimeRange, time};
use crate::merge::{Memory, Merged, PastStatistics, State, Statistics};
use crate::model::{Footprint, RollingModels, Span, Time};

const STEPS: &str = "SELECT end_time, statistics FROM step_statistics WHERE domain = $1 AND end_time >= $2 AND end_time < $3 ORDER BY end_time";
const DAYS: &str = "SELECT start_time, statistics FROM day_statistics WHERE domain = $1 AND start_time >= $2 AND start_time < $3 ORDER BY start_time";

#[derive(Clone, Debug, Serialize, utoipa::ToSchema)]
pub struct StepModels {
    #[schema(value_type = String, format = DateTime)]
    pub time: Time,
    pub revision: u32,
    #[serde(flatten)]
    pub models: RollingModels,
}

/// The keys of a memory's maps. A product's blobs of format 3 can be read as this.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct MapKeys {
    pub maps: BTreeMap<String, String>,
}

impl Store {
    /// What the step that ends at `end` draws on, apart from the catchments' rain.
    pub async fn state_before(&self, domain: &str, end: Time, cells: usize) -> Result<State> {
        let days = self
            .pooled_days(domain, PastStatistics::days_for(end))
            .await?
            .into_iter()
            .collect();
        let steps = read_steps(
            &mut self.pool.acquire().await?,
            domain,
            PastStatistics::steps_for(end),
        )
        .await?;

        let memory = match self.memory(domain, end, cells).await {
            // Every later step would start from the same damaged memory, and none would have a product.
            Err(error) if !error.is_transient() => {
                tracing::error!(domain, %error, "what earlier steps had learnt is lost; starting afresh");
                Memory::default()
            }
            memory => memory?,
        };
        Ok(State {
            statistics: PastStatistics { days, steps },
            memory,
            catchments: Vec::new(),
        })
    }

    /// Pooled as they come, so that a step's memory does not grow with the age of the domain.
    async fn pooled_days(
        &self,
        domain: &str,
        days: Range<Time>,
    ) -> Result<Option<(Time, Arc<Statistics>)>> {
        let query = sqlx::query_as(DAYS)
            .bind(domain)
            .bind(days.start.timestamp())
            .bind(days.end.timestamp());
        let mut rows = query.fetch(&self.pool);
        let mut last = None;
        let mut pooled = Statistics::default();
        while let Some::<(i64, String)>((day, json)) = rows.try_next().await? {
            pooled.pool(&serde_json::from_str(&json)?);
            last = Some(time(day)?);
        }
        Ok(last.map(|day| (day, pooled.into())))
    }

    async fn memory(&self, domain: &str, before: Time, cells: usize) -> Result<Memory> {
        let sql = "SELECT memory, COALESCE(maps, (SELECT blobs FROM products p
                       WHERE p.domain = $1 AND p.end_time = s.end_time AND p.revision = s.revision))
                   FROM step_statistics s WHERE domain = $1 AND end_time < $2 ORDER BY end_time DESC LIMIT 1";
        let row: Option<(String, Option<String>)> = sqlx::query_as(sql)
            .bind(domain)
            .bind(before.timestamp())
            .fetch_optional(&self.pool)
            .await?;
        let Some((memory, keys)) = row else {
            return Ok(Memory::default());
        };
        let mut maps = BTreeMap::new();
        let keys: Option<MapKeys> = keys.as_deref().map(serde_json::from_str).transpose()?;
        for (name, key) in keys.unwrap_or_default().maps {
            let [map] = self.blobs.fields(&key, cells).await?;
            maps.insert(name, map.into());
        }
        Ok(Memory::from_stored(&memory, maps)?)
    }

    /// The cells that lacked one of their usual radars in the step.
    pub async fn lost_radar(&self, domain: &str, end: Time) -> Result<Footprint> {
        let sql = "SELECT memory FROM step_statistics WHERE domain = $1 AND end_time = $2";
        let memory: String = sqlx::query_scalar(sql)
            .bind(domain)
            .bind(end.timestamp())
            .fetch_one(&self.pool)
            .await?;
        Ok(Memory::from_stored(&memory, BTreeMap::new())?
            .lost_radar()
            .clone())
    }

    pub async fn models(&self, domain: &str, range: TimeRange) -> Result<Vec<StepModels>> {
        let [from, to, limit] = range.bounds();
        let sql = "SELECT end_time, revision, models FROM step_statistics WHERE domain = $1 AND end_time BETWEEN $2 AND $3 ORDER BY end_time LIMIT $4";
        let rows: Vec<(i64, i64, String)> = sqlx::query_as(sql)
            .bind(domain)
            .bind(from)
            .bind(to)
            .bind(limit)
            .fetch_all(&self.pool)
            .await?;
        let parse = |(end, revision, json): (i64, i64, String)| {
            Ok(StepModels {
                time: time(end)?,
                revision: revision as u32,
                models: serde_json::from_str(&json)?,
            })
        };
        rows.into_iter().map(parse).collect()
    }
}

async fn read_steps(
    connection: &mut Connection,
    domain: &str,
    times: Range<Time>,
) -> Result<Vec<(Time, Arc<Statistics>)>> {
    let rows: Vec<(i64, String)> = sqlx::query_as(STEPS)
        .bind(domain)
        .bind(times.start.timestamp())
        .bind(times.end.timestamp())
        .fetch_all(connection)
        .await?;
    rows.into_iter()
        .map(|(seconds, json)| Ok((time(seconds)?, serde_json::from_str(&json)?)))
        .collect()
}

/// Replaces the step's share and its memory. Returns whether later steps would start from anything else now.
pub(super) async fn replace(
    connection: &mut Connection,
    id: &ProductId,
    merged: &Merged,
    maps: &BTreeMap<String, String>,
) -> Result<bool> {
    let statistics = serde_json::to_string(&merged.state.statistics.newest())?;
    let memory = merged.state.memory.to_json()?;
    let maps = serde_json::to_string(&MapKeys { maps: maps.clone() })?;
    let query = sqlx::query_as(
        "SELECT statistics, memory, maps FROM step_statistics WHERE domain = $1 AND end_time = $2",
    );
    let before: Option<(String, String, Option<String>)> = query
        .bind(&id.domain)
        .bind(id.time.timestamp())
        .fetch_optional(&mut *connection)
        .await?;
    sqlx::query(
        "INSERT INTO step_statistics (domain, end_time, revision, statistics, models, memory, maps)
         VALUES ($1, $2, $3, $4, $5, $6, $7) ON CONFLICT (domain, end_time)
         DO UPDATE SET revision = $3, statistics = $4, models = $5, memory = $6, maps = $7",
    )
    .bind(&id.domain)
    .bind(id.time.timestamp())
    .bind(i64::from(id.revision))
    .bind(&statistics)
    .bind(serde_json::to_string(&merged.models)?)
    .bind(&memory)
    .bind(&maps)
    .execute(&mut *connection)
    .await?;
    if before
        .as_ref()
        .is_none_or(|(old_statistics, ..)| *old_statistics != statistics)
    {
        pool_day(connection, id).await?;
    }
    Ok(before != Some((statistics, memory, Some(maps))))
}

/// From its steps, so that nothing counts twice.
async fn pool_day(connection: &mut Connection, id: &ProductId) -> Result<()> {
    let day = PastStatistics::day_of(id.time);
    let mut pooled = Statistics::default();
    for (_, step) in read_steps(connection, &id.domain, day..day + Span::DAY).await? {
        pooled.pool(&step);
    }
    sqlx::query(
        "INSERT INTO day_statistics (domain, start_time, statistics) VALUES ($1, $2, $3)
         ON CONFLICT (domain, start_time) DO UPDATE SET statistics = excluded.statistics",
    )
    .bind(&id.domain)
    .bind(day.timestamp())
    .bind(serde_json::to_string(&pooled)?)
    .execute(connection)
    .await?;
    Ok(())
}
