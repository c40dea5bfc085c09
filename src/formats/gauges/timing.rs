//! Turns written stamps into periods in UTC. The order of day and month, the hour that repeats in
//! autumn and an unstated period each need the whole file.

use std::collections::{BTreeSet, HashMap};

use chrono::{MappedLocalTime, NaiveDateTime, NaiveTime, TimeDelta};

use super::drafts::{Draft, Measured};
use super::hints::{GaugeHints, Series};
use super::stamps::{DateOrder, Written, Zone};
use crate::formats::FormatError;
use crate::formats::units::Stamp;
use crate::model::{Period, Span, Time, time_from_seconds};

pub struct Timing {
    /// One for each row; `None` where it has no reading.
    pub periods: Vec<Option<Result<Period, String>>>,
    pub order: DateOrder,
    pub notes: Vec<String>,
}

impl Timing {
    pub fn of(rows: &[Draft], hints: &GaugeHints) -> Result<Self, FormatError> {
        let order = hints.date_order.map_or_else(|| date_order(rows), Ok)?;
        let mut stations: HashMap<&str, Vec<(usize, &Measured)>> = HashMap::new();
        for (index, row) in rows.iter().enumerate() {
            if let Some(measured) = &row.measured {
                stations
                    .entry(&row.station)
                    .or_default()
                    .push((index, measured));
            }
        }
        let mut periods = vec![None; rows.len()];
        let mut assumed = BTreeSet::new();
        for own in stations.values() {
            let readings: Vec<&Measured> = own.iter().map(|(_, measured)| *measured).collect();
            let station = StationTiming {
                readings: &readings,
                order,
                hints,
            };
            for ((index, _), period) in own.iter().zip(station.periods(&mut assumed)) {
                periods[*index] = Some(period);
            }
        }
        let note = |length| {
            format!(
                "readings were taken to last {length}, the spacing of their stamps; set --gauge-period if that is wrong"
            )
        };
        Ok(Self {
            periods,
            order,
            notes: assumed.into_iter().map(note).collect(),
        })
    }
}

/// A date that can be read in one way only decides for the rest.
fn date_order(rows: &[Draft]) -> Result<DateOrder, FormatError> {
    let mut day_first = None;
    let mut month_first = None;
    let mut open = None;
    for row in rows {
        let measured = row
            .measured
            .iter()
            .flat_map(|measured| [measured.start, measured.end]);
        for written in measured.chain([row.since]).flatten() {
            match written.dates {
                [Some(_), None] => day_first = day_first.or(Some(row.line)),
                [None, Some(_)] => month_first = month_first.or(Some(row.line)),
                [Some(a), Some(b)] if a != b => open = open.or(Some((row.line, a, b))),
                _ => {}
            }
        }
    }
    let advice = "set --gauge-date-order (gauges.date_order) to dmy or mdy";
    match (day_first, month_first, open) {
        (Some(a), Some(b), _) => {
            Err(format!("line {a} has the day first and line {b} the month; {advice}").into())
        }
        (None, None, Some((line, a, b))) => Err(format!(
            "line {line}: day and month are ambiguous: the date may be {a} or {b}; {advice}"
        )
        .into()),
        (None, Some(_), _) => Ok(DateOrder::Mdy),
        _ => Ok(DateOrder::Dmy),
    }
}

pub fn local_time(
    written: Written,
    order: DateOrder,
    time_of_day: Option<Span>,
) -> Result<NaiveDateTime, String> {
    let date = written.dates[order as usize]
        .ok_or("the date does not exist with day and month in the stated order")?;
    let seconds = written
        .seconds
        .map(i64::from)
        .or(time_of_day.map(Span::seconds))
        .unwrap_or(0);
    let time = time_from_seconds(date.and_time(NaiveTime::MIN).and_utc().timestamp() + seconds);
    Ok(time
        .ok_or_else(|| format!("the date {date} is not a real one"))?
        .naive_utc())
}

/// The readings of one station, in the order of the file.
struct StationTiming<'a> {
    readings: &'a [&'a Measured],
    order: DateOrder,
    hints: &'a GaugeHints,
}

impl StationTiming<'_> {
    fn periods(&self, assumed: &mut BTreeSet<Span>) -> Vec<Result<Period, String>> {
        let starts = self.times(|reading| reading.start);
        let stamps = self.times(|reading| reading.end);
        let spacing = std::cell::LazyCell::new(|| self.spacing(&stamps));
        // A spreadsheet drops the time at midnight, but then other rows have one.
        let dates_only = self.readings.iter().all(|r| {
            r.end
                .or(r.start)
                .is_some_and(|stamp| stamp.seconds.is_none())
        });
        let mut period = |k: usize| {
            let reading = self.readings[k];
            let (time, written, which) = match (
                starts[k].clone().transpose()?,
                stamps[k].clone().transpose()?,
            ) {
                (Some(start), Some(end)) if start <= end => return Ok(Period { start, end }),
                (Some(_), Some(_)) => return Err("the start lies after the end".to_owned()),
                (Some(start), None) => (start, reading.start, Some(Stamp::Start)),
                (None, stamp) => (
                    stamp.ok_or("time is missing")?,
                    reading.end,
                    self.hints.stamp,
                ),
            };
            let length = match reading.length.or(self.hints.period) {
                _ if self.hints.kind.unwrap_or_default() != Series::Periods => Span::ZERO,
                Some(length) => length,
                None => spacing
                    .clone()
                    .inspect(|&length| _ = assumed.insert(length))?,
            };
            if dates_only && self.hints.time_of_day.is_none() && which != Some(Stamp::Start) {
                return Err(
                    "the stamp is only a date; set --gauge-time-of-day (gauges.time_of_day) to when its period ends"
                        .into(),
                );
            }
            let period = Stamp::period(which, time, length);
            Ok(written
                .and_then(|written| self.whole_days(written, period, which))
                .unwrap_or(period))
        };
        (0..self.readings.len()).map(&mut period).collect()
    }

    fn zone(&self, written: Written) -> Zone {
        written.zone.or(self.hints.zone).unwrap_or(Zone::UTC)
    }

    /// A day by the local clock has 23 or 25 hours where the clocks change.
    fn whole_days(&self, written: Written, period: Period, which: Option<Stamp>) -> Option<Period> {
        let length = Some(period.length().seconds())
            .filter(|seconds| *seconds > 0 && seconds % 86_400 == 0)?;
        let local = local_time(written, self.order, self.hints.time_of_day).ok()?;
        let other = |seconds| {
            self.zone(written)
                .to_utc(local + TimeDelta::seconds(seconds))
                .single()
        };
        Some(match which {
            Some(Stamp::Start) => Period {
                end: other(length)?,
                ..period
            },
            _ => Period {
                start: other(-length)?,
                ..period
            },
        })
    }

    fn times(&self, pick: fn(&Measured) -> Option<Written>) -> Vec<Option<Result<Time, String>>> {
        let candidates = |written: Written| {
            let zone = self.zone(written);
            let local = local_time(written, self.order, self.hints.time_of_day)?;
            let second = TimeDelta::seconds(1);
            match zone.to_utc(local) {
                MappedLocalTime::Single(time) => Ok([time; 2]),
                MappedLocalTime::Ambiguous(first, second) => Ok([first, second]),
                // The moment at which the clocks go forward has two names.
                MappedLocalTime::None => zone.to_utc(local - second).single().map(|time| [time + second; 2]).ok_or_else(|| {
                    format!("{local} does not exist in {zone}; if the logger keeps standard time, set the zone to its offset")
                }),
            }
        };
        let mut times: Vec<Candidates> = self
            .readings
            .iter()
            .map(|reading| pick(reading).map(candidates))
            .collect();
        let mut known: Vec<&mut [Time; 2]> = times.iter_mut().flatten().flatten().collect();
        settle_repeated_hours(&mut known);
        let only = |[first, second]: [Time; 2]| {
            match first == second {
            true => Ok(first),
            false => Err("the local time occurs twice as the clocks go back, and the other rows do not tell which is meant; add an offset".into()),
        }
        };
        times
            .into_iter()
            .map(|time| time.map(|time| time.and_then(only)))
            .collect()
    }

    /// The period that evenly spaced stamps imply.
    fn spacing(&self, stamps: &[Option<Result<Time, String>>]) -> Result<Span, String> {
        let gaps = |with_value: bool| {
            let rows = stamps
                .iter()
                .zip(self.readings)
                .filter(|(_, reading)| !with_value || reading.value.is_some());
            let times = Vec::from_iter(
                rows.filter_map(|(stamp, _)| stamp.clone()?.ok())
                    .collect::<BTreeSet<_>>(),
            );
            times
                .windows(2)
                .map(|pair| Span::between(pair[0], pair[1]))
                .collect::<Vec<_>>()
        };
        let all = gaps(false);
        let between_values = gaps(true);
        let even = |gaps: &[Span]| {
            let least = *gaps.iter().min()?;
            let usual = gaps.iter().filter(|gap| **gap == least).count();
            (3 * usual >= 2 * gaps.len()
                && gaps.iter().all(|gap| gap.seconds() % least.seconds() == 0))
            .then_some(least)
        };
        let length = match even(&all) {
            // A slower gauge in a table of faster ones has values in every other row at most.
            Some(length) => Some(length)
                .filter(|length| between_values.len() < 3 || between_values.contains(length)),
            // Stations whose clocks differ share a table by leaving each other's rows empty.
            None => even(&between_values),
        };
        let unknown = "the period is not stated, and the stamps do not show it; add a period column or set --gauge-period (gauges.period)";
        length.ok_or_else(|| unknown.to_owned())
    }
}

/// The earlier and the later instant that a stamp may mean.
type Candidates = Option<Result<[Time; 2], String>>;

/// In a run of doubtful stamps, the one place where the clock does not advance is where it went back.
fn settle_repeated_hours(times: &mut [&mut [Time; 2]]) {
    let sure = || times.iter().filter(|time| time[0] == time[1]);
    if sure().next().map(|time| time[0]) > sure().next_back().map(|time| time[0]) {
        times.reverse();
    }
    for run in times.chunk_by_mut(|a, b| a[0] != a[1] && b[0] != b[1] && b[0] < a[1]) {
        let turns: Vec<usize> = (1..run.len())
            .filter(|&k| run[k][0] <= run[k - 1][0])
            .collect();
        if let [turn] = turns[..] {
            run.iter_mut()
                .enumerate()
                .for_each(|(k, time)| **time = [time[usize::from(k >= turn)]; 2]);
        }
    }
}
