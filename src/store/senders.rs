//! When each radar and station was last heard from, and how late it usually is.

use std::collections::BTreeMap;

use sqlx::AssertSqlSafe;

use super::input_writer::{ROWS_A_STATEMENT, rows};
use super::sql::Connection;
use super::{Result, Store, time};
use crate::model::{Period, Time, radar_name};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum SenderKind {
    Radar,
    Station,
    Link,
    /// A further grid.
    Source,
}

impl SenderKind {
    fn name(self) -> &'static str {
        match self {
            Self::Radar => "radar",
            Self::Station => "station",
            Self::Link => "link",
            Self::Source => "source",
        }
    }
}

#[derive(Clone, Debug)]
pub struct Sender {
    pub name: String,
    /// Its newest stamp, and when that came.
    pub newest: Time,
    pub received: Time,
    pub usual_delay_ms: i64,
}

/// The senders in one write of input.
#[derive(Default)]
pub(super) struct Heard(BTreeMap<(SenderKind, String), Stamps>);

struct Stamps {
    oldest: Time,
    newest: Time,
    reports_every_step: bool,
}

/// The usual delay moves a quarter of the way to each new one, and one outage can raise it only a little.
/// Of a burst, such as a backlog, only a shorter delay counts.
const ON_CONFLICT: &str = "ON CONFLICT (domain, kind, name) DO UPDATE SET
    usual_delay_ms = CASE
        WHEN excluded.newest_time <= senders.newest_time THEN senders.usual_delay_ms
        WHEN excluded.received_ms - senders.received_ms < 10000 THEN
            CASE WHEN excluded.usual_delay_ms < senders.usual_delay_ms THEN excluded.usual_delay_ms
                ELSE senders.usual_delay_ms END
        WHEN excluded.usual_delay_ms > 2 * senders.usual_delay_ms + 60000 THEN
            senders.usual_delay_ms + (senders.usual_delay_ms + 60000) / 4
        ELSE senders.usual_delay_ms + (excluded.usual_delay_ms - senders.usual_delay_ms) / 4 END,
    received_ms = CASE WHEN excluded.newest_time > senders.newest_time THEN excluded.received_ms ELSE senders.received_ms END,
    reports_every_step = excluded.reports_every_step,
    oldest_time = CASE WHEN excluded.oldest_time < senders.oldest_time THEN excluded.oldest_time ELSE senders.oldest_time END,
    newest_time = CASE WHEN excluded.newest_time > senders.newest_time THEN excluded.newest_time ELSE senders.newest_time END
    WHERE excluded.newest_time > senders.newest_time OR excluded.oldest_time < senders.oldest_time";

impl Heard {
    /// `name` is a station's, or a scan's source.
    pub fn add(&mut self, kind: SenderKind, name: &str, stamp: Time, reports_every_step: bool) {
        let first = Stamps {
            oldest: stamp,
            newest: stamp,
            reports_every_step,
        };
        let stamps = self.0.entry((kind, name.to_owned())).or_insert(first);
        stamps.oldest = stamps.oldest.min(stamp);
        if stamp > stamps.newest {
            stamps.newest = stamp;
            stamps.reports_every_step = reports_every_step;
        }
    }

    pub async fn store(
        &self,
        connection: &mut Connection,
        domain: &str,
        now_ms: i64,
    ) -> Result<()> {
        for chunk in Vec::from_iter(&self.0).chunks(ROWS_A_STATEMENT) {
            let sql = format!(
                "INSERT INTO senders (domain, received_ms, kind, name, oldest_time, newest_time, usual_delay_ms,
                     reports_every_step) VALUES {} {ON_CONFLICT}",
                rows(2, chunk.len(), 6)
            );
            let mut query = sqlx::query(AssertSqlSafe(sql)).bind(domain).bind(now_ms);
            for ((kind, name), stamps) in chunk {
                query = query
                    .bind(kind.name())
                    .bind(name)
                    .bind(stamps.oldest.timestamp())
                    .bind(stamps.newest.timestamp())
                    .bind((now_ms - stamps.newest.timestamp_millis()).max(0))
                    .bind(i64::from(stamps.reports_every_step));
            }
            query.execute(&mut *connection).await?;
        }
        Ok(())
    }
}

impl Store {
    /// By name.
    pub async fn senders(&self, domain: &str, kind: SenderKind) -> Result<Vec<Sender>> {
        let sql = "SELECT name, newest_time, received_ms, usual_delay_ms FROM senders
                   WHERE domain = $1 AND kind = $2 ORDER BY newest_time";
        let rows: Vec<(String, i64, i64, i64)> = sqlx::query_as(sql)
            .bind(domain)
            .bind(kind.name())
            .fetch_all(&self.pool)
            .await?;
        // Of the sources that one radar has had, the newest stands for it.
        let mut senders = BTreeMap::new();
        for (name, newest, received_ms, usual_delay_ms) in rows {
            let name = if kind == SenderKind::Radar {
                radar_name(&name)
            } else {
                name
            };
            let sender = Sender {
                name: name.clone(),
                newest: time(newest)?,
                received: time(received_ms / 1000)?,
                usual_delay_ms: usual_delay_ms.max(0),
            };
            senders.insert(name, sender);
        }
        Ok(senders.into_values().collect())
    }

    /// How many that report every step were sending at some time in the period.
    pub async fn usual_sender_count(
        &self,
        domain: &str,
        kind: SenderKind,
        period: Period,
    ) -> Result<usize> {
        let sql = "SELECT COUNT(*) FROM senders
                   WHERE domain = $1 AND kind = $2 AND reports_every_step = 1 AND newest_time > $3 AND oldest_time <= $4";
        let query = sqlx::query_scalar(sql).bind(domain).bind(kind.name());
        let count: i64 = query
            .bind(period.start.timestamp())
            .bind(period.end.timestamp())
            .fetch_one(&self.pool)
            .await?;
        Ok(count as usize)
    }
}

/// After the stamps of `withdrawn` were taken from a sender, goes back to the newest that it still has.
pub(super) async fn step_back(
    connection: &mut Connection,
    domain: &str,
    kind: SenderKind,
    name: &str,
    withdrawn: Period,
) -> Result<()> {
    const OWN: &str = "domain = $1 AND kind = $2 AND name = $3 AND newest_time BETWEEN $4 AND $5";
    let left = match kind {
        SenderKind::Radar => "FROM scans WHERE domain = $1 AND source = $3",
        SenderKind::Station => "FROM readings WHERE domain = $1 AND station = $3",
        SenderKind::Link => "FROM link_readings WHERE domain = $1 AND link = $3",
        SenderKind::Source => "FROM source_scans WHERE domain = $1 AND source = $3",
    };
    for sql in [
        format!("DELETE FROM senders WHERE {OWN} AND NOT EXISTS (SELECT 1 {left})"),
        format!("UPDATE senders SET newest_time = (SELECT MAX(end_time) {left}) WHERE {OWN}"),
    ] {
        let query = sqlx::query(AssertSqlSafe(sql))
            .bind(domain)
            .bind(kind.name())
            .bind(name);
        query
            .bind(withdrawn.start.timestamp())
            .bind(withdrawn.end.timestamp())
            .execute(&mut *connection)
            .await?;
    }
    Ok(())
}
