//! What keeps input from being used, so that its sender can be told.

use std::collections::{BTreeMap, BTreeSet};

use sqlx::AssertSqlSafe;

use super::InputWriter;
use crate::model::{Period, Reading, StepClock, Time};
use crate::store::inputs::{READING_COLUMNS, ReadingRow, reading};
use crate::store::pending::expired_steps;
use crate::store::{Result, ScanKind, StoredScan, time};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Obstacle {
    /// Retention has removed what its steps were merged from.
    Expired,
    Withdrawn,
    Excluded,
}

/// The expired steps among those of some input.
pub struct Expired {
    steps: BTreeSet<Time>,
    clock: StepClock,
}

impl Expired {
    pub fn holds(&self, period: Period) -> bool {
        !self.steps.is_empty()
            && self
                .clock
                .steps_over(period)
                .all(|step| self.steps.contains(&step.end))
    }
}

/// Withdrawn readings, by station and period.
#[derive(Default)]
pub(super) struct Withdrawn(BTreeMap<Period, Vec<Reading>>);

impl Withdrawn {
    /// Feeds often send their last hours again and again. Another value or position is a correction, and counts.
    pub fn holds(&self, reading: &Reading) -> bool {
        let is_same =
            |kept: &Reading| kept.station == reading.station && kept.depth_mm == reading.depth_mm;
        self.0
            .get(&reading.period)
            .is_some_and(|kept| kept.iter().any(is_same))
    }
}

pub struct ReadingObstacles {
    expired: Expired,
    withdrawn: Withdrawn,
    excluded_from: BTreeMap<String, Time>,
    /// The stations that an operator has given a position.
    pub moved: BTreeSet<String>,
}

impl ReadingObstacles {
    pub fn of(&self, reading: &Reading) -> Option<Obstacle> {
        let excluded_from = self.excluded_from.get(&reading.station.name);
        if self.withdrawn.holds(reading) {
            Some(Obstacle::Withdrawn)
        } else if self.expired.holds(reading.period) {
            Some(Obstacle::Expired)
        } else if excluded_from
            .is_some_and(|from| self.expired.clock.step_at(reading.period.end).end >= *from)
        {
            Some(Obstacle::Excluded)
        } else {
            None
        }
    }
}

pub(super) fn extent(periods: impl IntoIterator<Item = Period>) -> Option<Period> {
    periods.into_iter().reduce(|a, b| Period {
        start: a.start.min(b.start),
        end: a.end.max(b.end),
    })
}

impl InputWriter<'_> {
    pub async fn expired(&mut self, periods: Vec<Period>) -> Result<Expired> {
        let steps = match extent(periods) {
            Some(all) => {
                let last = self.clock.step_at(all.end).end;
                expired_steps(&mut self.transaction, self.write.domain, all.start, last).await?
            }
            None => BTreeSet::new(),
        };
        Ok(Expired {
            steps,
            clock: self.clock,
        })
    }

    /// For readings of these periods.
    pub async fn reading_obstacles(&mut self, periods: Vec<Period>) -> Result<ReadingObstacles> {
        let sql = "SELECT station, excluded_from FROM stations WHERE domain = $1 AND excluded_from IS NOT NULL
                   UNION ALL SELECT station, NULL FROM station_positions WHERE domain = $1";
        let rows: Vec<(String, Option<i64>)> = sqlx::query_as(sql)
            .bind(self.write.domain)
            .fetch_all(&mut *self.transaction)
            .await?;
        let mut obstacles = ReadingObstacles {
            withdrawn: self.withdrawn(periods.clone()).await?,
            expired: self.expired(periods).await?,
            excluded_from: BTreeMap::new(),
            moved: BTreeSet::new(),
        };
        for (station, excluded_from) in rows {
            match excluded_from {
                Some(from) => _ = obstacles.excluded_from.insert(station, time(from)?),
                None => _ = obstacles.moved.insert(station),
            }
        }
        Ok(obstacles)
    }

    pub(super) async fn withdrawn(&mut self, periods: Vec<Period>) -> Result<Withdrawn> {
        let mut withdrawn = Withdrawn::default();
        let Some(all) = extent(periods) else {
            return Ok(withdrawn);
        };
        let sql = format!(
            "SELECT {READING_COLUMNS} FROM withdrawn_readings WHERE domain = $1 AND end_time BETWEEN $2 AND $3"
        );
        let query = sqlx::query_as::<_, ReadingRow>(AssertSqlSafe(sql)).bind(self.write.domain);
        let query = query.bind(all.start.timestamp()).bind(all.end.timestamp());
        for row in query.fetch_all(&mut *self.transaction).await? {
            let kept = reading(row)?;
            withdrawn.0.entry(kept.period).or_default().push(kept);
        }
        Ok(withdrawn)
    }

    /// Whether an operator has withdrawn this very scan.
    pub async fn is_withdrawn(&mut self, kind: ScanKind, scan: &StoredScan) -> Result<bool> {
        let sql = format!(
            "SELECT COUNT(*) FROM withdrawn_{}
             WHERE domain = $1 AND end_time = $2 AND start_time = $3 AND source = $4 AND blob = $5",
            kind.table()
        );
        let Period { start, end } = scan.header.period;
        let query = sqlx::query_scalar(AssertSqlSafe(sql))
            .bind(self.write.domain)
            .bind(end.timestamp())
            .bind(start.timestamp());
        let count: i64 = query
            .bind(&scan.source)
            .bind(&scan.blob)
            .fetch_one(&mut *self.transaction)
            .await?;
        Ok(count > 0)
    }
}
