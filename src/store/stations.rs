//! Known stations, and the times for which an operator has excluded them.

use std::collections::BTreeMap;

use serde::Serialize;

use super::{Result, Store, now_ms, time};
use crate::model::Time;

#[derive(Clone, Debug, Serialize, utoipa::ToSchema)]
pub struct KnownStation {
    pub station: String,
    pub lon: f64,
    pub lat: f64,
    /// The end of the first step that it is excluded from; null unless it is excluded now.
    #[schema(value_type = Option<String>, format = DateTime)]
    pub excluded_from: Option<Time>,
    pub exclusion_reason: Option<String>,
}

impl Store {
    /// By name.
    pub async fn known_stations(&self, domain: &str) -> Result<Vec<KnownStation>> {
        type Row = (String, f64, f64, Option<i64>, Option<String>);
        let sql = "SELECT s.station, lon, lat, from_time, reason FROM stations s
                   LEFT JOIN station_exclusions e ON e.domain = s.domain AND e.station = s.station AND to_time IS NULL
                   WHERE s.domain = $1 ORDER BY s.station";
        let rows: Vec<Row> = sqlx::query_as(sql)
            .bind(domain)
            .fetch_all(&self.pool)
            .await?;
        let station = |(station, lon, lat, from, exclusion_reason): Row| {
            Ok(KnownStation {
                station,
                lon,
                lat,
                excluded_from: from.map(time).transpose()?,
                exclusion_reason,
            })
        };
        rows.into_iter().map(station).collect()
    }

    /// The stations excluded from the step that ends at `end`, with the reasons.
    pub(super) async fn exclusions(
        &self,
        domain: &str,
        end: Time,
    ) -> Result<BTreeMap<String, String>> {
        let sql = "SELECT station, reason FROM station_exclusions WHERE domain = $1 AND from_time <= $2 AND (to_time IS NULL OR to_time > $2)";
        let rows: Vec<(String, String)> = sqlx::query_as(sql)
            .bind(domain)
            .bind(end.timestamp())
            .fetch_all(&self.pool)
            .await?;
        Ok(rows.into_iter().collect())
    }

    /// Excludes the station for a reason, or without one restores it, from the step that ends at `from`
    /// on. The products since then are merged again at once.
    pub async fn set_exclusion(
        &self,
        domain: &str,
        station: &str,
        from: Time,
        reason: Option<&str>,
    ) -> Result<()> {
        let mut transaction = self.pool.begin().await?;
        let lock = "UPDATE domains SET input_version = input_version + 1 WHERE name = $1 RETURNING input_version";
        let version: i64 = sqlx::query_scalar(lock)
            .bind(domain)
            .fetch_one(&mut *transaction)
            .await?;
        for sql in [
            "DELETE FROM station_exclusions WHERE domain = $1 AND station = $2 AND from_time >= $3",
            "UPDATE station_exclusions SET to_time = $3 WHERE domain = $1 AND station = $2 AND (to_time IS NULL OR to_time > $3)",
        ] {
            sqlx::query(sql)
                .bind(domain)
                .bind(station)
                .bind(from.timestamp())
                .execute(&mut *transaction)
                .await?;
        }
        if let Some(reason) = reason {
            let sql = "INSERT INTO station_exclusions (domain, station, from_time, reason) VALUES ($1, $2, $3, $4)";
            sqlx::query(sql)
                .bind(domain)
                .bind(station)
                .bind(from.timestamp())
                .bind(reason)
                .execute(&mut *transaction)
                .await?;
        }
        sqlx::query(
            "INSERT INTO pending_steps (domain, end_time, input_version, changed_ms, closed_ms)
             SELECT DISTINCT domain, end_time, $3, $4, 0 FROM products WHERE domain = $1 AND end_time >= $2
             ON CONFLICT (domain, end_time) DO UPDATE SET input_version = excluded.input_version, closed_ms = 0",
        )
        .bind(domain)
        .bind(from.timestamp())
        .bind(version)
        .bind(now_ms())
        .execute(&mut *transaction)
        .await?;
        Ok(transaction.commit().await?)
    }
}
