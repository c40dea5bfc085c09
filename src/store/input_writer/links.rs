//! Writes the readings of microwave links.

use std::collections::BTreeMap;

use sqlx::AssertSqlSafe;

use super::obstacles::extent;
use super::{InputWriter, OnConflict, ROWS_A_STATEMENT, rows};
use crate::model::{LinkReading, Period};
use crate::store::inputs::{LINK_COLUMNS, LinkRow, link_reading};
use crate::store::{Change, Result, SenderKind, time};

fn key_of(link: &LinkReading) -> (Period, &str) {
    (link.reading.period, &link.reading.station.name)
}

impl InputWriter<'_> {
    /// For each, whether an operator has withdrawn the very same.
    pub async fn are_withdrawn(&mut self, links: &[LinkReading]) -> Result<Vec<bool>> {
        let Some(all) = extent(links.iter().map(|link| link.reading.period)) else {
            return Ok(Vec::new());
        };
        let sql = format!(
            "SELECT {LINK_COLUMNS} FROM withdrawn_link_readings WHERE domain = $1 AND end_time BETWEEN $2 AND $3"
        );
        let query = sqlx::query_as::<_, LinkRow>(AssertSqlSafe(sql)).bind(self.write.domain);
        let query = query.bind(all.start.timestamp()).bind(all.end.timestamp());
        let found = query.fetch_all(&mut *self.transaction).await?;
        let withdrawn: Vec<LinkReading> =
            found.into_iter().map(link_reading).collect::<Result<_>>()?;
        let mut by_key: BTreeMap<_, Vec<&LinkReading>> = BTreeMap::new();
        for link in &withdrawn {
            by_key.entry(key_of(link)).or_default().push(link);
        }
        let is_withdrawn = |link| {
            by_key
                .get(&key_of(link))
                .is_some_and(|kept| kept.contains(&link))
        };
        Ok(links.iter().map(is_withdrawn).collect())
    }

    /// Of two readings of one link and period, the later in the list counts.
    pub async fn put_links(
        &mut self,
        links: &[&LinkReading],
        on_conflict: OnConflict,
    ) -> Result<()> {
        let distinct: BTreeMap<_, _> = links.iter().map(|&link| (key_of(link), link)).collect();
        let action = match on_conflict {
            OnConflict::Keep => "NOTHING",
            OnConflict::Correct => {
                "UPDATE SET depth_mm = excluded.depth_mm, lon_a = excluded.lon_a, lat_a = excluded.lat_a,
                     lon_b = excluded.lon_b, lat_b = excluded.lat_b, received_ms = excluded.received_ms
                 WHERE link_readings.depth_mm IS DISTINCT FROM excluded.depth_mm
                     OR link_readings.lon_a <> excluded.lon_a OR link_readings.lat_a <> excluded.lat_a
                     OR link_readings.lon_b <> excluded.lon_b OR link_readings.lat_b <> excluded.lat_b"
            }
        };
        for chunk in Vec::from_iter(distinct.into_values()).chunks(ROWS_A_STATEMENT) {
            let sql = format!(
                "INSERT INTO link_readings (domain, received_ms, {LINK_COLUMNS}) VALUES {}
                 ON CONFLICT (domain, end_time, link, start_time) DO {action} RETURNING start_time, end_time",
                rows(2, chunk.len(), 8)
            );
            let mut query = sqlx::query_as::<_, (i64, i64)>(AssertSqlSafe(sql))
                .bind(self.write.domain)
                .bind(self.write.now_ms);
            for LinkReading { reading, far_end } in chunk {
                let station = &reading.station;
                if reading.depth_mm.is_some() {
                    self.heard
                        .add(SenderKind::Link, &station.name, reading.period.end, true);
                }
                query = query
                    .bind(&station.name)
                    .bind(station.place.lon)
                    .bind(station.place.lat)
                    .bind(far_end.lon)
                    .bind(far_end.lat)
                    .bind(reading.period.start.timestamp())
                    .bind(reading.period.end.timestamp())
                    .bind(reading.depth_mm);
            }
            for (start, end) in query.fetch_all(&mut *self.transaction).await? {
                let period = Period {
                    start: time(start)?,
                    end: time(end)?,
                };
                self.changed.insert((period, Change::Input));
            }
        }
        Ok(())
    }
}
