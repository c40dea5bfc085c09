//! Keeps what later gauge messages depend on: samples of counters and tips, and dated positions.

use std::collections::BTreeMap;

use sqlx::AssertSqlSafe;

use super::{InputWriter, OnConflict, ROWS_A_STATEMENT, rows};
use crate::formats::{Moves, Series};
use crate::model::{LonLat, Period, Reading, Span, Station, Time};
use crate::store::{Result, time};

impl InputWriter<'_> {
    /// Stores the samples, and the readings that they imply together with those already stored.
    pub async fn put_samples(
        &mut self,
        series: Series,
        samples: &[Reading],
        on_conflict: OnConflict,
    ) -> Result<()> {
        let clock = self.clock;
        let mut stations: BTreeMap<&str, BTreeMap<Time, &Reading>> = BTreeMap::new();
        for sample in samples
            .iter()
            .filter(|sample| series == Series::Tips || sample.depth_mm.is_some())
        {
            stations
                .entry(&sample.station.name)
                .or_default()
                .insert(sample.period.end, sample);
        }
        let mut readings = Vec::new();
        for (station, own) in stations {
            let own: Vec<&Reading> = own.into_values().collect();
            self.insert_samples(&own, on_conflict).await?;
            let mut window = Period {
                start: own[0].period.end - Span::from_seconds(1),
                end: own[own.len() - 1].period.end,
            };
            if series == Series::Tips {
                window = Period {
                    start: clock.step_at(own[0].period.end).start,
                    end: clock.step_at(window.end).end,
                };
            }
            let around = self.samples_around(station, window).await?;
            let times: Vec<Time> = around.iter().map(|sample| sample.period.end).collect();
            let before = times.partition_point(|t| *t <= window.start);
            let after = times.partition_point(|t| *t <= window.end);
            if series == Series::Counter {
                self.drop_split_readings(
                    station,
                    window.start,
                    times.get(after).copied().unwrap_or(window.end),
                )
                .await?;
            }
            // Readings at the rim lack some of their samples here, and have not changed.
            let is_settled = |period: Period| match series {
                Series::Tips => {
                    times[..before].last().is_none_or(|t| *t <= period.start)
                        && times.get(after).is_none_or(|t| period.end < *t)
                }
                _ => {
                    (before < Series::NEIGHBOURS || period.start > times[0])
                        && (times.len() - after < Series::NEIGHBOURS
                            || period.end < times[times.len() - 1])
                }
            };
            readings.extend(
                series
                    .readings(around, clock)
                    .into_iter()
                    .filter(|reading| is_settled(reading.period)),
            );
        }
        self.put_readings(&readings, series, OnConflict::Correct)
            .await
    }

    /// A late sample splits the reading that spanned it. The two new ones mark the same steps as changed.
    async fn drop_split_readings(&mut self, station: &str, after: Time, until: Time) -> Result<()> {
        let query = sqlx::query(
            "DELETE FROM readings WHERE domain = $1 AND station = $2 AND end_time > $3 AND end_time <= $4 AND EXISTS (
                 SELECT 1 FROM gauge_samples AS sample WHERE sample.domain = $1 AND sample.station = $2
                     AND sample.end_time > readings.start_time AND sample.end_time < readings.end_time)",
        );
        let query = query
            .bind(self.write.domain)
            .bind(station)
            .bind(after.timestamp())
            .bind(until.timestamp());
        query.execute(&mut *self.transaction).await?;
        Ok(())
    }

    async fn insert_samples(
        &mut self,
        samples: &[&Reading],
        on_conflict: OnConflict,
    ) -> Result<()> {
        let action = match on_conflict {
            OnConflict::Keep => "NOTHING",
            OnConflict::Correct => {
                "UPDATE SET depth_mm = excluded.depth_mm, network = excluded.network, lon = excluded.lon, lat = excluded.lat"
            }
        };
        for chunk in samples.chunks(ROWS_A_STATEMENT) {
            let sql = format!(
                "INSERT INTO gauge_samples (domain, station, end_time, depth_mm, network, lon, lat) VALUES {}
                 ON CONFLICT (domain, station, end_time) DO {action}",
                rows(2, chunk.len(), 5)
            );
            let mut query = sqlx::query(AssertSqlSafe(sql))
                .bind(self.write.domain)
                .bind(&chunk[0].station.name);
            for Reading {
                station,
                period,
                depth_mm,
                network,
                ..
            } in chunk
            {
                query = query
                    .bind(period.end.timestamp())
                    .bind(*depth_mm)
                    .bind(network.clone());
                query = query.bind(station.place.lon).bind(station.place.lat);
            }
            query.execute(&mut *self.transaction).await?;
        }
        Ok(())
    }

    /// A station's samples in the window and its neighbours on each side, in order.
    async fn samples_around(&mut self, station: &str, window: Period) -> Result<Vec<Reading>> {
        let own = "SELECT end_time, depth_mm, network, lon, lat FROM gauge_samples WHERE domain = $1 AND station = $2";
        let count = Series::NEIGHBOURS;
        let sql = format!(
            "SELECT * FROM ({own} AND end_time <= $3 ORDER BY end_time DESC LIMIT {count}) AS earlier
             UNION ALL {own} AND end_time > $3 AND end_time <= $4
             UNION ALL SELECT * FROM ({own} AND end_time > $4 ORDER BY end_time LIMIT {count}) AS later
             ORDER BY end_time"
        );
        type Row = (i64, Option<f64>, Option<String>, f64, f64);
        let query = sqlx::query_as::<_, Row>(AssertSqlSafe(sql))
            .bind(self.write.domain)
            .bind(station);
        let found = query
            .bind(window.start.timestamp())
            .bind(window.end.timestamp())
            .fetch_all(&mut *self.transaction)
            .await?;
        let sample = |(end, depth_mm, network, lon, lat): Row| {
            let station = Station {
                name: station.to_owned(),
                place: LonLat { lon, lat },
            };
            Ok(Reading {
                station,
                period: Period::ending(time(end)?, Span::ZERO),
                depth_mm,
                error_sd_mm: None,
                network,
            })
        };
        found.into_iter().map(sample).collect()
    }

    /// The dated positions of at least the named stations.
    pub async fn moves(&mut self, names: &[&str]) -> Result<Moves> {
        let mut moves = Moves::new();
        let found: Vec<(String, i64, f64, f64)> = self
            .of_stations("SELECT station, since, lon, lat FROM station_moves", names)
            .await?;
        for (station, since, lon, lat) in found {
            moves
                .entry(station)
                .or_default()
                .insert(time(since)?, LonLat { lon, lat });
        }
        Ok(moves)
    }

    /// Writes the histories that differ from those in `before`.
    pub async fn put_moves(&mut self, before: &Moves, after: &Moves) -> Result<()> {
        for station in before
            .keys()
            .filter(|station| before.get(*station) != after.get(*station))
        {
            let query = sqlx::query("DELETE FROM station_moves WHERE domain = $1 AND station = $2");
            query
                .bind(self.write.domain)
                .bind(station)
                .execute(&mut *self.transaction)
                .await?;
        }
        for (station, history) in after
            .iter()
            .filter(|(station, history)| before.get(*station) != Some(history))
        {
            for (since, place) in history {
                let query = sqlx::query(
                    "INSERT INTO station_moves (domain, station, since, lon, lat) VALUES ($1, $2, $3, $4, $5)",
                );
                let query = query
                    .bind(self.write.domain)
                    .bind(station)
                    .bind(since.timestamp());
                query
                    .bind(place.lon)
                    .bind(place.lat)
                    .execute(&mut *self.transaction)
                    .await?;
            }
        }
        Ok(())
    }
}
