//! The rolling statistics: each step's share, pooled days, and the fitted models.

use std::ops::Range;

use futures::TryStreamExt;
use serde::Serialize;
use sqlx::AnyConnection;

use super::{ProductBlobs, ProductId, Result, Store, TimeRange, time};
use crate::merge::{History, Memory, Merged, Statistics};
use crate::model::{RollingModels, Span, Time};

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

impl Store {
    /// What the step that ends at `end` draws on, with the catchments' rain for `thresholds_back`.
    pub async fn history(
        &self,
        domain: &str,
        end: Time,
        cells: usize,
        thresholds_back: Span,
    ) -> Result<History> {
        let days = self
            .pooled_days(domain, History::days_for(end))
            .await?
            .into_iter()
            .collect();
        let steps = read_steps(
            &mut *self.pool.acquire().await?,
            domain,
            History::steps_for(end),
        )
        .await?;
        let catchments = self
            .catchment_history(domain, end - thresholds_back, end)
            .await?;
        let memory = match self.memory(domain, end, cells).await {
            // Every later step would start from the same damaged memory, and none would have a product.
            Err(error) if !error.is_transient() => {
                tracing::error!(domain, %error, "what earlier steps had learnt is lost; starting afresh");
                Memory::default()
            }
            memory => memory?,
        };
        Ok(History {
            days,
            steps,
            memory,
            catchments,
            excluded: self.exclusions(domain, end).await?,
        })
    }

    /// Pooled as they come, so that a step's memory does not grow with the age of the domain.
    async fn pooled_days(
        &self,
        domain: &str,
        days: Range<Time>,
    ) -> Result<Option<(Time, Statistics)>> {
        let query = sqlx::query_as(DAYS)
            .bind(domain)
            .bind(days.start.timestamp())
            .bind(days.end.timestamp());
        let (mut rows, mut last, mut pooled) =
            (query.fetch(&self.pool), None, Statistics::default());
        while let Some::<(i64, String)>((day, json)) = rows.try_next().await? {
            pooled.pool(&serde_json::from_str(&json)?);
            last = Some(time(day)?);
        }
        Ok(last.map(|day| (day, pooled)))
    }

    async fn memory(&self, domain: &str, before: Time, cells: usize) -> Result<Memory> {
        let sql = "SELECT memory, blobs FROM step_statistics JOIN products USING (domain, end_time, revision)
                   WHERE domain = $1 AND end_time < $2 ORDER BY end_time DESC LIMIT 1";
        let row: Option<(String, String)> = sqlx::query_as(sql)
            .bind(domain)
            .bind(before.timestamp())
            .fetch_optional(&self.pool)
            .await?;
        let Some((memory, blobs)) = row else {
            return Ok(Memory::default());
        };
        let (mut memory, blobs): (Memory, ProductBlobs) = (
            serde_json::from_str(&memory)?,
            serde_json::from_str(&blobs)?,
        );
        for (name, key) in blobs.maps {
            let [map] = self.blobs.fields(&key, cells).await?;
            memory.maps.insert(name, map.into());
        }
        Ok(memory)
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
    connection: &mut AnyConnection,
    domain: &str,
    times: Range<Time>,
) -> Result<Vec<(Time, Statistics)>> {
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

/// Replaces the step's share, and pools its day again from the steps, so that nothing counts twice.
pub(super) async fn replace(
    connection: &mut AnyConnection,
    id: &ProductId,
    merged: &Merged,
) -> Result<()> {
    sqlx::query(
        "INSERT INTO step_statistics (domain, end_time, revision, statistics, models, memory) VALUES ($1, $2, $3, $4, $5, $6)
         ON CONFLICT (domain, end_time) DO UPDATE
         SET revision = excluded.revision, statistics = excluded.statistics, models = excluded.models, memory = excluded.memory",
    )
    .bind(&id.domain)
    .bind(id.time.timestamp())
    .bind(i64::from(id.revision))
    .bind(serde_json::to_string(&merged.statistics)?)
    .bind(serde_json::to_string(&merged.models)?)
    .bind(serde_json::to_string(&merged.memory)?)
    .execute(&mut *connection)
    .await?;

    let day = History::day_of(id.time);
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
