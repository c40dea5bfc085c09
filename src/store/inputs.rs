//! Reads back the inputs of a step.

use sqlx::AssertSqlSafe;

use super::{Result, Store, time};
use crate::model::{
    Conditions, LinkReading, LonLat, Period, Quantity, Reading, ScanHeader, Station, Time,
};

#[derive(Clone, Debug, PartialEq)]
pub struct StoredScan {
    pub header: ScanHeader,
    pub source: String,
    pub blob: String,
}

/// Whose scans they are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ScanKind {
    Radar,
    /// A further grid's. The scan's source is its name.
    Source,
}

impl ScanKind {
    pub(super) fn table(self) -> &'static str {
        match self {
            Self::Radar => "scans",
            Self::Source => "source_scans",
        }
    }
}

/// The rows of domain $1 that share time with the step from $2 to $3.
macro_rules! touching_step {
    () => {
        "WHERE domain = $1 AND end_time > $2 AND (start_time < $3 OR end_time = $3)
           AND end_time <= $3 + (SELECT longest_input_seconds FROM domains WHERE name = $1)
         ORDER BY end_time, start_time"
    };
}

pub(super) const READING_COLUMNS: &str =
    "station, lon, lat, start_time, end_time, depth_mm, error_sd_mm, network, conditions";
pub(super) type ReadingRow = (
    String,
    f64,
    f64,
    i64,
    i64,
    Option<f64>,
    Option<f64>,
    Option<String>,
    Option<String>,
);

pub(super) const LINK_COLUMNS: &str =
    "link, lon_a, lat_a, lon_b, lat_b, start_time, end_time, depth_mm";
pub(super) type LinkRow = (String, f64, f64, f64, f64, i64, i64, Option<f64>);

pub(super) fn conditions_as_stored(conditions: &Conditions) -> Result<Option<String>> {
    Ok((!conditions.is_empty())
        .then(|| serde_json::to_string(conditions))
        .transpose()?)
}

pub(super) fn stored_conditions(json: Option<String>) -> Result<Conditions> {
    Ok(json
        .map(|json| serde_json::from_str(&json))
        .transpose()?
        .unwrap_or_default())
}

pub(super) fn link_reading(row: LinkRow) -> Result<LinkReading> {
    let (name, lon_a, lat_a, lon, lat, start, end, depth_mm) = row;
    Ok(LinkReading {
        reading: reading((name, lon_a, lat_a, start, end, depth_mm, None, None, None))?,
        far_end: LonLat { lon, lat },
    })
}

pub(super) fn reading(row: ReadingRow) -> Result<Reading> {
    let (name, lon, lat, start, end, depth_mm, error_sd_mm, network, conditions) = row;
    Ok(Reading {
        station: Station {
            name,
            place: LonLat { lon, lat },
        },
        period: Period {
            start: time(start)?,
            end: time(end)?,
        },
        depth_mm,
        error_sd_mm,
        network,
        conditions: stored_conditions(conditions)?,
    })
}

impl Store {
    pub async fn scans(&self, domain: &str, step: Period) -> Result<Vec<StoredScan>> {
        self.scans_of(ScanKind::Radar, domain, step).await
    }

    pub async fn scans_of(
        &self,
        kind: ScanKind,
        domain: &str,
        step: Period,
    ) -> Result<Vec<StoredScan>> {
        let sql = format!(
            "SELECT start_time, end_time, unit, source, blob FROM {} {}, source",
            kind.table(),
            touching_step!()
        );
        let rows: Vec<(i64, i64, String, String, String)> = sqlx::query_as(AssertSqlSafe(sql))
            .bind(domain)
            .bind(step.start.timestamp())
            .bind(step.end.timestamp())
            .fetch_all(&self.pool)
            .await?;
        let scan = |(start, end, unit, source, blob): (i64, i64, String, String, String)| {
            let quantity = if unit == Quantity::Depth.unit() {
                Quantity::Depth
            } else {
                Quantity::Rate
            };
            Ok(StoredScan {
                header: ScanHeader {
                    period: Period {
                        start: time(start)?,
                        end: time(end)?,
                    },
                    quantity,
                },
                source,
                blob,
            })
        };
        rows.into_iter().map(scan).collect()
    }

    /// At the positions that an operator has given them, if any.
    pub async fn readings(&self, domain: &str, step: Period) -> Result<Vec<Reading>> {
        let sql = format!(
            "SELECT {READING_COLUMNS} FROM readings {}",
            touching_step!()
        );
        let query = sqlx::query_as(AssertSqlSafe(sql))
            .bind(domain)
            .bind(step.start.timestamp())
            .bind(step.end.timestamp());
        let rows: Vec<ReadingRow> = query.fetch_all(&self.pool).await?;
        let mut readings = rows.into_iter().map(reading).collect::<Result<Vec<_>>>()?;
        self.apply_moves(domain, &mut readings).await?;
        Ok(readings)
    }

    pub async fn link_readings(&self, domain: &str, step: Period) -> Result<Vec<LinkReading>> {
        let sql = format!(
            "SELECT {LINK_COLUMNS} FROM link_readings {}",
            touching_step!()
        );
        let query = sqlx::query_as(AssertSqlSafe(sql))
            .bind(domain)
            .bind(step.start.timestamp())
            .bind(step.end.timestamp());
        let rows: Vec<LinkRow> = query.fetch_all(&self.pool).await?;
        rows.into_iter().map(link_reading).collect()
    }

    /// The stations that closed the step before this one with a value, and so are expected again.
    pub async fn usual_stations(&self, domain: &str, step: Period) -> Result<Vec<String>> {
        let sql = "SELECT station FROM readings WHERE domain = $1 AND end_time = $2 AND start_time >= $3 AND depth_mm IS NOT NULL";
        let previous = Period::ending(step.start, step.length());
        Ok(sqlx::query_scalar(sql)
            .bind(domain)
            .bind(previous.end.timestamp())
            .bind(previous.start.timestamp())
            .fetch_all(&self.pool)
            .await?)
    }

    /// The stamps of the newest scan and the newest reading.
    pub async fn newest_inputs(&self, domain: &str) -> Result<[Option<Time>; 2]> {
        let sql = "SELECT (SELECT MAX(end_time) FROM scans WHERE domain = $1), (SELECT MAX(end_time) FROM readings WHERE domain = $1)";
        let (scan, reading): (Option<i64>, Option<i64>) = sqlx::query_as(sql)
            .bind(domain)
            .fetch_one(&self.pool)
            .await?;
        Ok([scan.map(time).transpose()?, reading.map(time).transpose()?])
    }
}
