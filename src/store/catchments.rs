//! Catchment rain of every revision.

use std::collections::BTreeMap;

use serde::Serialize;
use sqlx::AssertSqlSafe;

use super::sql::Connection;
use super::{ProductId, Result, Store, TimeRange, time};
use crate::model::{CatchmentRain, Period, Time};

const ROWS_A_STATEMENT: usize = 100;

/// Keeps the rows of each step's newest revision.
macro_rules! newest_revision {
    () => {
        " revision = (SELECT MAX(revision) FROM products p WHERE p.domain = c.domain AND p.end_time = c.end_time) "
    };
}

/// Every catchment's rain in one revision.
#[derive(Clone, Debug, Default)]
pub struct StepRain {
    pub revision: u32,
    pub catchments: Vec<CatchmentRain>,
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

    /// Of the newest revision of each step that ends in the period.
    pub async fn rain_of_steps(
        &self,
        domain: &str,
        period: Period,
    ) -> Result<BTreeMap<Time, StepRain>> {
        let sql = concat!(
            "SELECT end_time, revision, rain FROM catchment_rain c WHERE domain = $1 AND end_time > $2 AND end_time <= $3 AND",
            newest_revision!(),
            "ORDER BY end_time, position"
        );
        let query = sqlx::query_as(sql)
            .bind(domain)
            .bind(period.start.timestamp())
            .bind(period.end.timestamp());
        let mut all: BTreeMap<Time, StepRain> = BTreeMap::new();
        for CatchmentStep {
            time,
            revision,
            rain,
        } in steps(query.fetch_all(&self.pool).await?)?
        {
            let step = all.entry(time).or_default();
            step.revision = revision;
            step.catchments.push(rain);
        }
        Ok(all)
    }
}

pub(super) async fn put_rain(
    connection: &mut Connection,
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
            "INSERT INTO catchment_rain (domain, end_time, revision, position, catchment, rain) VALUES {}
             ON CONFLICT (domain, end_time, revision, catchment) DO UPDATE SET position = excluded.position, rain = excluded.rain",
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
