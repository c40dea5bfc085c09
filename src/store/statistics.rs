//! The rolling statistics: each step's share and memory, pooled days, and the fitted models.

use std::collections::BTreeMap;
use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use futures::TryStreamExt;
use moka::sync::Cache;
use serde::{Deserialize, Serialize};
use serde_json::to_string as json;
use sqlx::FromRow;

use super::sql::{Conflict, Json, Seconds, from_json, row, sql};
use super::{DomainStore, ProductId, Result, TimeRange, Write, lru};
use crate::merge::{Memory, Merged, PastStatistics, State, Statistics};
use crate::model::{Footprint, Period, RollingModels, Span, Time, Verdict};

from_json!(RollingModels);

#[derive(Clone, Debug, Serialize, FromRow, utoipa::ToSchema)]
pub struct StepModels {
    #[schema(value_type = String, format = DateTime)]
    #[sqlx(rename = "end_time", try_from = "Seconds")]
    pub time: Time,
    #[sqlx(try_from = "i64")]
    pub revision: u32,
    #[serde(flatten)]
    #[sqlx(try_from = "Json<RollingModels>")]
    pub models: RollingModels,
}

/// The keys of a memory's maps. A product's blobs of format 3 can be read as this.
#[derive(Default, Serialize, Deserialize)]
pub struct MapKeys {
    pub maps: BTreeMap<String, String>,
}

/// One domain's shares that have been read, by end and version, since each step needs up to a day of them.
pub(super) type ShareCache = Cache<(Time, i64), Arc<Statistics>>;

/// For the newest step, and for one that is being revised.
pub(super) fn share_cache(step: Span) -> ShareCache {
    lru(2 * (Span::DAY.seconds() / step.seconds() + 1) as u64)
}

/// Of a step or a day.
#[derive(FromRow)]
struct ShareRow {
    #[sqlx(try_from = "Seconds")]
    time: Time,
    #[sqlx(default)]
    version: i64,
    #[sqlx(default)]
    statistics: String,
}

async fn shares(store: &DomainStore, ends: Range<Time>) -> Result<BTreeMap<Time, Arc<Statistics>>> {
    let sql = "SELECT end_time AS time, version FROM step_statistics
               WHERE domain = $1 AND end_time >= $2 AND end_time < $3 ORDER BY end_time";
    let rows: Vec<ShareRow> = sql!(store, sql, ends.start, ends.end).all().await?;
    let mut shares = BTreeMap::new();
    let mut unread = Vec::new();
    for ShareRow { time, version, .. } in rows {
        match store.shares.get(&(time, version)) {
            Some(share) => _ = shares.insert(time, share),
            None => unread.push(time),
        }
    }
    if let Some((first, last)) = unread.first().zip(unread.last()) {
        let sql = "SELECT end_time AS time, version, statistics FROM step_statistics
                   WHERE domain = $1 AND end_time BETWEEN $2 AND $3";
        for row in sql!(store, sql, first, last).all::<ShareRow>().await? {
            let share: Arc<Statistics> = serde_json::from_str(&row.statistics)?;
            store.shares.insert((row.time, row.version), share.clone());
            shares.insert(row.time, share);
        }
    }
    Ok(shares)
}

/// What the step that ends at `end` draws on.
pub async fn state_before(store: &DomainStore, end: Time, cells: usize) -> Result<State> {
    let days = pooled_days(store, PastStatistics::days_for(end)).await?;
    let steps = shares(store, PastStatistics::steps_for(end)).await?;
    let memory = match memory_before(store, end, cells).await {
        // Every later step would start from the same damaged memory, and none would have a product.
        Err(error) if !error.is_transient() => {
            tracing::error!(domain = store.name, %error, "what earlier steps had learnt is lost; starting afresh");
            Memory::default()
        }
        memory => memory?,
    };
    let statistics = PastStatistics {
        days: days.into_iter().collect(),
        steps: steps.into_iter().collect(),
    };
    Ok(State { statistics, memory })
}

/// Pooled as they come, so that a step's memory does not grow with the age of the domain.
async fn pooled_days(
    store: &DomainStore,
    days: Range<Time>,
) -> Result<Option<(Time, Arc<Statistics>)>> {
    let sql = "SELECT start_time AS time, statistics FROM day_statistics
               WHERE domain = $1 AND start_time >= $2 AND start_time < $3 ORDER BY start_time";
    let mut rows = sql!(store, sql, days.start, days.end).stream::<ShareRow>();
    let mut last = None;
    let mut pooled = Statistics::default();
    while let Some(day) = rows.try_next().await? {
        pooled.pool(&serde_json::from_str(&day.statistics)?);
        last = Some(day.time);
    }
    Ok(last.map(|day| (day, pooled.into())))
}

/// All that a step hands on, as JSON.
#[derive(PartialEq, FromRow)]
struct HandedOn {
    statistics: String,
    memory: String,
    maps: Option<String>,
}

/// Of the newest step that ends from `first` to `last`.
async fn handed_on(store: &DomainStore, first: Time, last: Time) -> Result<Option<HandedOn>> {
    let sql = "SELECT statistics, memory, maps FROM step_statistics
               WHERE domain = $1 AND end_time BETWEEN $2 AND $3 ORDER BY end_time DESC LIMIT 1";
    sql!(store, sql, first, last).first().await
}

async fn memory_before(store: &DomainStore, end: Time, cells: usize) -> Result<Memory> {
    let Some(row) = handed_on(store, Time::MIN_UTC, end - Span::of_seconds(1)).await? else {
        return Ok(Memory::default());
    };
    let mut maps = BTreeMap::new();
    let keys: Option<MapKeys> = row.maps.as_deref().map(serde_json::from_str).transpose()?;
    for (name, key) in keys.unwrap_or_default().maps {
        maps.insert(name, store.blobs.field(&key, cells).await?.into());
    }
    Ok(Memory::from_stored(&row.memory, maps)?)
}

/// The cells that lacked one of their usual radars in the step, as long as its memory is kept.
pub async fn lost_radar(store: &DomainStore, end: Time) -> Result<Footprint> {
    let Some(row) = handed_on(store, end, end).await? else {
        return Ok(Footprint::default());
    };
    let memory = Memory::from_stored(&row.memory, BTreeMap::new())?;
    Ok(memory.lost_radar().clone())
}

pub async fn models(store: &DomainStore, range: TimeRange) -> Result<Vec<StepModels>> {
    let sql = "SELECT * FROM step_models WHERE domain = $1 AND end_time BETWEEN $2 AND $3 ORDER BY end_time LIMIT $4";
    sql!(store, sql).and(range.bounds()).all().await
}

/// Those of the steps with these ends, in the order in which they were found.
pub async fn verdicts(store: &DomainStore, ends: RangeInclusive<Time>) -> Result<Vec<Verdict>> {
    #[derive(FromRow)]
    struct VerdictRow {
        verdicts: String,
    }
    let sql = "SELECT verdicts FROM step_models
               WHERE domain = $1 AND end_time BETWEEN $2 AND $3 AND verdicts IS NOT NULL ORDER BY end_time";
    let mut all = Vec::new();
    for row in sql!(store, sql, ends.start(), ends.end())
        .all::<VerdictRow>()
        .await?
    {
        all.extend(serde_json::from_str::<Vec<Verdict>>(&row.verdicts)?);
    }
    Ok(all)
}

/// What later steps have shown of the gauges in a step or an hour.
pub async fn verdicts_on(store: &DomainStore, period: Period) -> Result<Vec<Verdict>> {
    let later = period.end..=period.end + Verdict::reach(period.length());
    let mut all = verdicts(store, later).await?;
    all.retain(|own| own.spoilt.contains(period));
    Ok(all)
}

/// A number that changes whenever the step before the one that ends then is merged.
pub async fn version_before(store: &DomainStore, end: Time) -> Result<i64> {
    let sql = "SELECT COALESCE((SELECT version FROM step_statistics
                                WHERE domain = $1 AND end_time < $2 ORDER BY end_time DESC LIMIT 1), 0)";
    sql!(store, sql, end).value().await
}

/// A merge's statistics, ready to be stored with it.
pub struct NewStatistics {
    row: HandedOn,
    models: String,
    verdicts: Option<String>,
    /// `None` where the day's pool stays as it is.
    day: Option<String>,
    /// Whether later steps would start from anything else now.
    pub has_changed: bool,
}

impl NewStatistics {
    pub async fn of(store: &DomainStore, merged: &Merged, maps: MapKeys) -> Result<Self> {
        let (end, state) = (merged.product.report.time, &merged.state);
        let share = state.statistics.newest().cloned().unwrap_or_default();
        let row = HandedOn {
            statistics: json(&share)?,
            memory: state.memory.to_json()?,
            maps: Some(json(&maps)?),
        };
        let before = handed_on(store, end, end).await?;
        let day = match &before {
            Some(before) if before.statistics == row.statistics => None,
            _ => pool_of_day(store, end, share).await?,
        };
        Ok(Self {
            has_changed: before.as_ref() != Some(&row),
            row,
            models: json(&merged.models)?,
            verdicts: (!merged.verdicts.is_empty())
                .then(|| json(&merged.verdicts))
                .transpose()?,
            day: day.as_ref().map(json).transpose()?,
        })
    }

    pub(super) async fn save(&self, write: &mut Write, id: &ProductId, version: i64) -> Result<()> {
        let (end, of_step) = (id.time, Conflict::Replace("domain, end_time"));
        let row = row![
            end_time = end,
            version = version,
            statistics = &self.row.statistics,
            memory = &self.row.memory,
            maps = self.row.maps.clone(),
        ];
        write.insert("step_statistics", of_step, vec![row]).await?;
        let (revision, models) = (id.revision, &self.models);
        let row = row![
            end_time = end,
            revision = revision,
            models = models,
            verdicts = self.verdicts.clone()
        ];
        write.insert("step_models", of_step, vec![row]).await?;
        let day = |pool| row![start_time = PastStatistics::day_of(end), statistics = pool];
        let rows = self.day.iter().map(day).collect();
        let of_day = Conflict::Replace("domain, start_time");
        write.insert("day_statistics", of_day, rows).await
    }
}

/// From its steps, so that nothing counts twice. `None` where the shares of some are no longer kept.
async fn pool_of_day(
    store: &DomainStore,
    end: Time,
    own: Statistics,
) -> Result<Option<Statistics>> {
    let day = PastStatistics::day_of(end);
    let mut shares = shares(store, day..day + Span::DAY).await?;
    shares.insert(end, Arc::new(own));
    let sql = "SELECT COUNT(*) FROM steps
               WHERE domain = $1 AND end_time >= $2 AND end_time < $3 AND end_time <> $4 AND revision IS NOT NULL";
    let others: i64 = sql!(store, sql, day, day + Span::DAY, end).value().await?;
    let mut pooled = Statistics::default();
    for share in shares.values() {
        pooled.pool(share);
    }
    Ok((shares.len() as i64 > others).then_some(pooled))
}
