//! Keeps what later gauge messages depend on: samples of counters and tips, and dated positions.

use std::collections::{BTreeMap, BTreeSet};

use sqlx::AssertSqlSafe;

use super::{InputWriter, OnConflict, ROWS_A_STATEMENT, rows};
use crate::formats::{Measurements, Moves, Sampling};
use crate::model::{LonLat, Period, Reading, Span, Station, Time};
use crate::store::inputs::{conditions_as_stored, stored_conditions};
use crate::store::{Change, Result, time};

impl InputWriter<'_> {
    /// Stores the samples, and the readings that they imply together with those already stored.
    pub async fn put_samples(
        &mut self,
        measurements: &Measurements,
        on_conflict: OnConflict,
    ) -> Result<()> {
        let mut regular = Vec::new();
        let mut of_events = Vec::new();
        for (station, (sampling, samples)) in &measurements.samples {
            let changed = self
                .put_samples_of(station, sampling, samples, on_conflict)
                .await?;
            match **sampling {
                Sampling::Counter(_) => regular.extend(changed),
                _ => of_events.extend(changed),
            }
        }
        for (readings, are_regular) in [(regular, true), (of_events, false)] {
            if !readings.is_empty() {
                self.put_readings(&readings, are_regular, OnConflict::Correct)
                    .await?;
            }
        }
        Ok(())
    }

    /// Gives the readings to store: those that the samples change, and those that they end or begin. The rest of
    /// the window is left alone, since its rim lacks some of the samples that it depends on.
    async fn put_samples_of(
        &mut self,
        station: &str,
        sampling: &Sampling,
        samples: &[Reading],
        on_conflict: OnConflict,
    ) -> Result<Vec<Reading>> {
        let new: BTreeMap<Time, &Reading> = samples
            .iter()
            .map(|sample| (sample.period.end, sample))
            .collect();
        let Some((&first, &last)) = new.keys().next().zip(new.keys().next_back()) else {
            return Ok(Vec::new());
        };
        let reach = sampling.reach(self.clock);
        let window = Period {
            start: first - reach,
            end: last + reach,
        };
        let stored = self.samples_around(station, window).await?;
        self.insert_samples(&Vec::from_iter(new.values().copied()), on_conflict)
            .await?;
        let after = match on_conflict {
            OnConflict::Correct => sampling.readings(stored.iter().chain(samples), self.clock),
            OnConflict::Keep => sampling.readings(samples.iter().chain(&stored), self.clock),
        };
        let before = sampling.readings(&stored, self.clock);
        let before: BTreeMap<Period, &Reading> = before
            .iter()
            .map(|reading| (reading.period, reading))
            .collect();
        let remaining: BTreeSet<Period> = after.iter().map(|reading| reading.period).collect();
        for &period in before.keys().filter(|period| !remaining.contains(period)) {
            self.drop_reading(station, period).await?;
        }
        let is_changed = |reading: &Reading| {
            let Period { start, end } = reading.period;
            before.get(&reading.period) != Some(&reading) || new.range(start..=end).next().is_some()
        };
        Ok(after.into_iter().filter(is_changed).collect())
    }

    /// A late sample splits the reading that spanned it, and one that is taken back joins two.
    async fn drop_reading(&mut self, station: &str, period: Period) -> Result<()> {
        let sql = "DELETE FROM readings WHERE domain = $1 AND station = $2 AND end_time = $3 AND start_time = $4";
        let query = sqlx::query(sql).bind(self.write.domain).bind(station);
        let query = query
            .bind(period.end.timestamp())
            .bind(period.start.timestamp());
        if query.execute(&mut *self.transaction).await?.rows_affected() > 0 {
            self.changed.insert((period, Change::Input));
        }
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
                "UPDATE SET depth_mm = excluded.depth_mm, network = excluded.network, lon = excluded.lon, lat = excluded.lat,
                     conditions = excluded.conditions"
            }
        };
        for chunk in samples.chunks(ROWS_A_STATEMENT) {
            let sql = format!(
                "INSERT INTO gauge_samples (domain, station, end_time, depth_mm, network, conditions, lon, lat) VALUES {}
                 ON CONFLICT (domain, station, end_time) DO {action}",
                rows(2, chunk.len(), 6)
            );
            let mut query = sqlx::query(AssertSqlSafe(sql))
                .bind(self.write.domain)
                .bind(&chunk[0].station.name);
            for Reading {
                station,
                period,
                depth_mm,
                network,
                conditions,
                ..
            } in chunk
            {
                query = query
                    .bind(period.end.timestamp())
                    .bind(*depth_mm)
                    .bind(network.clone())
                    .bind(conditions_as_stored(conditions)?);
                query = query.bind(station.place.lon).bind(station.place.lat);
            }
            query.execute(&mut *self.transaction).await?;
        }
        Ok(())
    }

    /// A station's samples in the window and its neighbours on each side, in order.
    async fn samples_around(&mut self, station: &str, window: Period) -> Result<Vec<Reading>> {
        let own = "SELECT end_time, depth_mm, network, conditions, lon, lat FROM gauge_samples WHERE domain = $1 AND station = $2";
        let count = Sampling::NEIGHBOURS;
        let sql = format!(
            "SELECT * FROM ({own} AND end_time <= $3 ORDER BY end_time DESC LIMIT {count}) AS earlier
             UNION ALL {own} AND end_time > $3 AND end_time <= $4
             UNION ALL SELECT * FROM ({own} AND end_time > $4 ORDER BY end_time LIMIT {count}) AS later
             ORDER BY end_time"
        );
        type Row = (i64, Option<f64>, Option<String>, Option<String>, f64, f64);
        let query = sqlx::query_as::<_, Row>(AssertSqlSafe(sql))
            .bind(self.write.domain)
            .bind(station);
        let found = query
            .bind(window.start.timestamp())
            .bind(window.end.timestamp())
            .fetch_all(&mut *self.transaction)
            .await?;
        let sample = |(end, depth_mm, network, conditions, lon, lat): Row| {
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
                conditions: stored_conditions(conditions)?,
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
