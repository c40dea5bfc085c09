//! Sums each station's readings to one step.

use std::collections::{BTreeMap, BTreeSet};

use super::cover::best_cover;
use crate::model::{Conditions, Period, Reading, Span, Time};

/// What one station measured over the step.
pub struct Total<'a> {
    /// Its last reading, which gives its name, position and network.
    pub latest: &'a Reading,
    pub readings: Vec<&'a Reading>,
    /// The readings that make up the step, or why they do not cover it.
    pub parts: Result<Vec<Part>, String>,
}

/// A reading, or its share of the step.
#[derive(Clone, Copy, Debug)]
pub struct Part {
    pub length: Span,
    pub depth_mm: f64,
    pub error_sd_mm: Option<f64>,
    pub conditions: Conditions,
}

/// One for each station that has a reading, by name.
pub fn totals(readings: &[Reading], step: Period) -> Vec<Total<'_>> {
    let mut stations: BTreeMap<&str, Vec<&Reading>> = BTreeMap::new();
    for reading in readings {
        stations
            .entry(&reading.station.name)
            .or_default()
            .push(reading);
    }
    let total = |own: Vec<_>| {
        let latest = own
            .iter()
            .copied()
            .max_by_key(|reading: &&Reading| (reading.period.end, reading.period.start))?;
        Some(Total {
            latest,
            parts: parts(&own, step),
            readings: own,
        })
    };
    stations.into_values().filter_map(total).collect()
}

/// Readings inside the step come first. What they leave open is filled from readings across its edges,
/// in proportion to time, if those are no longer than the step or were dry.
pub fn parts(readings: &[&Reading], step: Period) -> Result<Vec<Part>, String> {
    let valued: Vec<(&Reading, f64)> = readings
        .iter()
        .filter_map(|&r| Some((r, r.depth_mm?)))
        .collect();
    let periods = without_jitter(valued.iter().map(|(reading, _)| reading.period), step);
    let mut pieces: Vec<(Period, usize)> = best_cover(&periods, step)
        .into_iter()
        .map(|i| (periods[i], i))
        .collect();
    let across = || (0..periods.len()).filter(|&i| !step.contains(periods[i]));
    let longest = longest_split(step.length());
    let may_split = |&i: &usize| periods[i].length() <= longest || valued[i].1 == 0.0;
    let mut open = step.gaps(pieces.iter().map(|(period, _)| *period));
    while let Some(gap) = open.pop() {
        let shortest = across()
            .filter(|&i| gap.overlap(periods[i]) > Span::ZERO)
            .min_by_key(|&i| periods[i].length());
        if let Some(i) = shortest.filter(may_split) {
            let piece = Period {
                start: gap.start.max(periods[i].start),
                end: gap.end.min(periods[i].end),
            };
            pieces.push((piece, i));
            open.extend(gap.gaps([piece]));
        }
    }
    let covered = Span::from_seconds(
        pieces
            .iter()
            .map(|(piece, _)| piece.length().seconds())
            .sum(),
    );
    if covered < step.length() {
        return Err(match across().find(|i| !may_split(i)) {
            Some(i) => format!("its reading of {} does not fit in the step", periods[i]),
            None => format!("its readings cover {covered} of {}", step.length()),
        });
    }
    pieces.sort_unstable();
    let part = |(piece, i): (Period, usize)| {
        let (reading, depth_mm) = valued[i];
        let share = piece.length().in_hours() / periods[i].length().in_hours();
        Part {
            length: piece.length(),
            depth_mm: depth_mm * share,
            error_sd_mm: reading.error_sd_mm.map(|mm| mm * share),
            conditions: reading.conditions,
        }
    };
    Ok(pieces.into_iter().map(part).collect())
}

/// A wet reading up to this long is split by time alone. A longer one is slow.
pub fn longest_split(step: Span) -> Span {
    Span::from_seconds(step.seconds() + 2 * slack_seconds(step))
}

/// Clocks and radio links put stamps off by so much.
fn slack_seconds(length: Span) -> i64 {
    (length.seconds() / 10).min(30)
}

/// An edge that is close to the step's, or to the end of another
/// reading, is the same moment.
fn without_jitter(periods: impl Iterator<Item = Period>, step: Period) -> Vec<Period> {
    let slack = |period: Period| slack_seconds(period.length().min(step.length()));
    let is_near = |a: Time, b: Time, period: Period| (a - b).num_seconds().abs() <= slack(period);
    let at_edge = |time: Time, period| {
        [step.start, step.end]
            .into_iter()
            .find(|edge| is_near(*edge, time, period))
    };
    let mut periods: Vec<Period> = periods.collect();
    for period in &mut periods {
        period.end = at_edge(period.end, *period).unwrap_or(period.end);
    }
    let ends: BTreeSet<Time> = periods.iter().map(|period| period.end).collect();
    for period in &mut periods {
        let Period { start, .. } = *period;
        let around = [ends.range(..=start).next_back(), ends.range(start..).next()];
        let nearest = around
            .into_iter()
            .flatten()
            .copied()
            .min_by_key(|end| (*end - start).abs());
        let joined = nearest.filter(|end| is_near(*end, start, *period));
        period.start = at_edge(start, *period).or(joined).unwrap_or(start);
    }
    periods
}

/// The stations whose readings cover the step.
pub fn complete_stations(readings: &[Reading], step: Period) -> Vec<&str> {
    let complete = totals(readings, step)
        .into_iter()
        .filter(|total| total.parts.is_ok());
    complete
        .map(|total| total.latest.station.name.as_str())
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{LonLat, Station, time_from_seconds};

    fn minutes(start: i64, end: i64) -> Period {
        Period {
            start: time_from_seconds(60 * start).unwrap(),
            end: time_from_seconds(60 * end).unwrap(),
        }
    }

    fn hour_from(readings: &[(i64, i64, f64)]) -> Result<f64, String> {
        let reading = |&(start, end, mm): &(i64, i64, f64)| Reading {
            station: Station {
                name: "a".into(),
                place: LonLat { lon: 0.0, lat: 0.0 },
            },
            period: minutes(start, end),
            depth_mm: Some(mm),
            error_sd_mm: None,
            conditions: Default::default(),
            network: None,
        };
        let readings: Vec<Reading> = readings.iter().map(reading).collect();
        Ok(totals(&readings, minutes(0, 60))
            .remove(0)
            .parts?
            .iter()
            .map(|part| part.depth_mm)
            .sum())
    }

    #[test]
    fn readings_across_the_edges_are_split_by_time() {
        assert_eq!(hour_from(&[(-15, 45, 4.0), (45, 105, 8.0)]), Ok(5.0));
        assert_eq!(
            hour_from(&[(-5, 5, 2.0), (5, 55, 3.0), (55, 65, 4.0), (-15, 45, 9.0)]),
            Ok(6.0)
        );
        assert_eq!(
            hour_from(&[(-15, 45, 4.0)]),
            Err("its readings cover 45m of 1h".into())
        );
    }

    #[test]
    fn a_reading_longer_than_the_step_counts_only_if_dry() {
        assert_eq!(hour_from(&[(-600, 840, 0.0)]), Ok(0.0));
        assert!(
            hour_from(&[(-600, 840, 24.0)])
                .unwrap_err()
                .contains("does not fit")
        );
    }
}
