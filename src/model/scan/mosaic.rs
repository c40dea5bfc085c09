//! Combines the scans of several radars on one grid. Where radars overlap, each counts by its [`weights`].

use std::collections::{BTreeMap, BTreeSet};

use rayon::prelude::*;

use super::{Quantity, Scan, ScanHeader, SourcedScan, weights};
use crate::model::{Grid, Period, Span};

/// Showers change too much for one look to stand for longer.
const LONGEST_INSTANT: Span = Span::minutes(15);

/// One scan of the mosaic: the scans that go into it, each with the factor for its values.
struct Piece {
    header: ScanHeader,
    parts: Vec<(usize, f32)>,
}

/// `None` where there is only one radar.
fn plan(scans: &[(&str, ScanHeader)], step: Period) -> Option<Vec<Piece>> {
    let mut radars: BTreeMap<&str, Vec<usize>> = BTreeMap::new();
    scans
        .iter()
        .enumerate()
        .for_each(|(index, (source, _))| radars.entry(source).or_default().push(index));
    if radars.len() < 2 {
        return None;
    }
    let headers: Vec<ScanHeader> = scans.iter().map(|(_, header)| *header).collect();
    let held: Vec<Vec<(usize, Period)>> = radars
        .values()
        .map(|own| held_periods(own, &headers, step))
        .collect();
    // Radars keep their own clocks, so the step is cut wherever any of them has a new scan.
    let edges = held
        .iter()
        .flatten()
        .flat_map(|(_, period)| [period.start, period.end]);
    let edges = Vec::from_iter(
        edges
            .map(|time| time.clamp(step.start, step.end))
            .collect::<BTreeSet<_>>(),
    );
    let piece = |pair: &[_]| {
        let period = Period {
            start: pair[0],
            end: pair[1],
        };
        let part = |own: &Vec<(usize, Period)>| {
            let covering = own.iter().filter(|(_, held)| held.contains(period));
            let &(index, held) =
                covering.min_by_key(|(_, held)| (!step.contains(*held), held.length()))?;
            Some((
                index,
                if headers[index].quantity == Quantity::Depth {
                    1.0 / held.length().in_hours() as f32
                } else {
                    1.0
                },
            ))
        };
        Piece {
            header: ScanHeader {
                period,
                quantity: Quantity::Rate,
            },
            parts: held.iter().filter_map(part).collect(),
        }
    };
    Some(
        edges
            .windows(2)
            .map(piece)
            .filter(|piece| !piece.parts.is_empty())
            .collect(),
    )
}

/// The time that each scan of one radar stands for. A rate at an instant holds for the scan interval
/// before it; the intervals are moved, by less than one, to end with the step.
fn held_periods(own: &[usize], headers: &[ScanHeader], step: Period) -> Vec<(usize, Period)> {
    let instants = own
        .iter()
        .map(|&index| headers[index].period)
        .filter(|period| period.is_instant());
    let times: Vec<_> = instants.map(|period| period.end).collect();
    let alone = times
        .first()
        .map_or(Span::ZERO, |&time| Span::between(step.start, time));
    let interval = Span::cadence(&times)
        .unwrap_or(alone)
        .clamp(Span::from_seconds(1), LONGEST_INSTANT);
    let last = times.iter().max().map_or(step.end, |time| *time);
    let shift = Span::from_seconds(Span::between(last, step.end).seconds() % interval.seconds());
    let held = |period: Period| {
        if period.is_instant() {
            Period::ending(period.end + shift, interval)
        } else {
            period
        }
    };
    own.iter()
        .map(|&index| (index, held(headers[index].period)))
        .collect()
}

impl ScanHeader {
    /// The headers of what [`Scan::mosaic`] gives.
    pub fn mosaic(scans: &[(&str, Self)], step: Period) -> Vec<Self> {
        match plan(scans, step) {
            Some(pieces) => pieces.iter().map(|piece| piece.header).collect(),
            None => scans.iter().map(|(_, header)| *header).collect(),
        }
    }
}

impl Scan {
    /// One series for the step. The scans of a single radar pass unchanged.
    pub fn mosaic(scans: Vec<SourcedScan>, step: Period, grid: &Grid) -> Vec<Self> {
        let headers: Vec<_> = scans
            .iter()
            .map(|own| (own.source.as_str(), own.scan.header))
            .collect();
        let Some(pieces) = plan(&headers, step) else {
            return scans.into_iter().map(|own| own.scan).collect();
        };
        let mut by_range = BTreeMap::new();
        let mut all_weights = Vec::new();
        for own in &scans {
            let by_range = by_range
                .entry(&own.source)
                .or_insert_with(|| weights::by_range(grid, &own.source));
            all_weights.push(weights::of_scan(grid, own, by_range.as_deref()));
        }
        let mean = |parts: &[(usize, f32)], cell: usize| {
            let mut sum = 0.0;
            let mut total = 0.0;
            for &(index, factor) in parts {
                let value = scans[index].scan.values[cell] * factor;
                if !value.is_nan() {
                    let weight = f64::from(all_weights[index][cell]);
                    sum += weight * f64::from(value);
                    total += weight;
                }
            }
            // With no radar this is NaN.
            (sum / total) as f32
        };
        let cells = || (0..grid.cells()).into_par_iter();
        let combine = |Piece { header, parts }| Self {
            header,
            values: cells().map(|cell| mean(&parts, cell)).collect(),
        };
        pieces.into_iter().map(combine).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Axis, Projection, time_from_seconds};

    fn minutes(start: i64, end: i64) -> Period {
        Period {
            start: time_from_seconds(60 * start).unwrap(),
            end: time_from_seconds(60 * end).unwrap(),
        }
    }

    #[test]
    fn radars_on_their_own_clocks_each_keep_their_depth() {
        let scan = |source: &str, period, quantity, values: [f32; 3]| SourcedScan {
            source: source.to_owned(),
            scan: Scan {
                header: ScanHeader { period, quantity },
                values: values.repeat(2),
            },
            quality: None,
        };
        let mut scans = vec![scan(
            "west",
            minutes(0, 20),
            Quantity::Depth,
            [2.0, 2.0, f32::NAN],
        )];
        scans.extend([2, 7, 12, 17].map(|at| {
            scan(
                "east",
                minutes(at, at),
                Quantity::Rate,
                [f32::NAN, 12.0, 12.0],
            )
        }));
        let [x, y] = [3, 2].map(|cells| Axis::regular(0.0, 1.0, cells).unwrap());
        let grid = Grid::new(Projection::wgs84().unwrap(), x, y).unwrap();
        let mosaic = Scan::mosaic(scans, minutes(0, 20), &grid);
        let depth = |cell: usize| -> f64 {
            mosaic
                .iter()
                .map(|scan| f64::from(scan.values[cell]) * scan.header.period.length().in_hours())
                .sum()
        };
        for (cell, expected) in [2.0, 3.0, 4.0].into_iter().enumerate() {
            assert!(
                (depth(cell) - expected).abs() < 1e-5,
                "cell {cell}: {}",
                depth(cell)
            );
        }
    }
}
