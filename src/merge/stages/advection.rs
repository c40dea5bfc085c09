//! A scan is a snapshot, so summing scans leaves a moving shower as a row of spots. This spreads
//! each scan along the rain's path over the time that it stands for, and fills missing scans by
//! moving their neighbours there.

use std::sync::Arc;

use super::motion::Motion;
use crate::geostat::{Plane, remap, sample};
use crate::merge::accumulate::{Radar, accumulate};
use crate::merge::{Memory, StepInputs, note};
use crate::model::{Note, NoteCode, Period, Preparation, Scan, ScanHeader, Span};

/// Longer scans are sums already, and showers do not keep their shape for longer.
const LONGEST_INTERVAL: Span = Span::minutes(15);
const LONGEST_BRIDGE: Span = Span::minutes(30);

const MOST_PAIRS: usize = 6;
const LAST_SCAN: &str = "last-scan";

/// The step's depths with the motion taken into account. `None` where there is none to follow.
pub fn follow(
    plane: &Plane,
    inputs: &StepInputs<'_>,
    raw: &Radar,
    memory: &mut Memory,
    report: &mut Preparation,
    notes: &mut Vec<Note>,
) -> Option<Vec<f32>> {
    let (step, before) = (
        inputs.period,
        memory
            .maps
            .remove(LAST_SCAN)
            .zip(memory.last_scan_end.take()),
    );
    let is_snapshot = |scan: &&Scan| {
        step.contains(scan.header.period)
            && scan.header.period.length() <= LONGEST_INTERVAL
            && scan.values.iter().any(|mm| !mm.is_nan())
    };
    let mut scans: Vec<&Scan> = inputs.scans.iter().filter(is_snapshot).collect();
    scans.sort_by_key(|scan| scan.header.period.end);
    if let [only] = scans[..] {
        // A step of one scan finds its motion from the step before.
        memory
            .maps
            .insert(LAST_SCAN.to_owned(), Arc::new(only.values.clone()));
        memory.last_scan_end = Some(only.header.period.end);
    }
    let earlier = before.iter().map(|(values, end)| (*end, &values[..]));
    let frames: Vec<_> = earlier
        .chain(
            scans
                .iter()
                .map(|scan| (scan.header.period.end, &scan.values[..])),
        )
        .collect();
    let interval = Span::cadence(&frames.iter().map(|frame| frame.0).collect::<Vec<_>>())
        .filter(|span| *span <= LONGEST_INTERVAL)?;
    let intervals_between =
        |from, to| (Span::between(from, to).in_hours() / interval.in_hours()).round() as i64;
    let pairs: Vec<[&[f32]; 2]> = frames
        .windows(2)
        .filter(|two| intervals_between(two[0].0, two[1].0) == 1)
        .map(|two| [two[0].1, two[1].1])
        .collect();
    let spread: Vec<[&[f32]; 2]> = pairs
        .iter()
        .copied()
        .step_by(pairs.len().div_ceil(MOST_PAIRS).max(1))
        .collect();
    let motion = Motion::between(plane, &spread, interval.in_hours())?;
    report.motion_km_h = Some([
        f64::from(motion.mean[1]) * plane.column_km,
        f64::from(motion.mean[0]) * plane.row_km,
    ]);

    let mut bridges = Vec::new();
    for two in scans.windows(2) {
        let (from, to) = (two[0].header, two[1].header);
        if from.quantity == to.quantity
            && from.period.length() == to.period.length()
            && Span::between(from.period.end, to.period.end) <= LONGEST_BRIDGE
        {
            let count = intervals_between(from.period.end, to.period.end);
            bridges.extend(
                (1..count)
                    .map(|k| between(plane, &motion, [two[0], two[1]], k as f32 / count as f32)),
            );
        }
    }
    let bridged = (!bridges.is_empty()).then(|| {
        notes.push(note(
            NoteCode::ScansBridged,
            format!(
                "{} missing scans were made from their neighbours, moved with the rain",
                bridges.len()
            ),
        ));
        bridges.extend(scans.iter().map(|&scan| scan.clone()));
        accumulate(&bridges, step, plane.cells(), false)
            .depth_mm
            .ok()
    });
    let depth = bridged.flatten();
    let depth = depth.as_deref().or(raw.depth_mm.as_deref().ok())?;

    // The motion hardly changes within a step, so spreading the sum is spreading each scan.
    let hours = interval.in_hours() as f32;
    let taps = (motion.mean[0].hypot(motion.mean[1]) * hours)
        .ceil()
        .clamp(3.0, 9.0);
    Some(remap(plane, depth, |row, column, own| {
        let [down, across] = motion.at(row, column);
        let along = |k: u8| {
            let time = hours * ((f32::from(k) + 0.5) / taps - 0.5);
            Some(sample(
                plane,
                depth,
                row - down * time,
                column - across * time,
            ))
            .filter(|mm| !mm.is_nan())
            .unwrap_or(own)
        };
        (0..taps as u8).map(along).sum::<f32>() / taps
    }))
}

/// The scan that lies `share` of the way from one to the other.
fn between(plane: &Plane, motion: &Motion, [from, to]: [&Scan; 2], share: f32) -> Scan {
    let gap = Span::between(from.header.period.end, to.header.period.end);
    let values = remap(plane, &from.values, |row, column, _| {
        let [down, across] = motion
            .at(row, column)
            .map(|speed| speed * gap.in_hours() as f32);
        let forward = sample(
            plane,
            &from.values,
            row - down * share,
            column - across * share,
        );
        (1.0 - share) * forward
            + share
                * sample(
                    plane,
                    &to.values,
                    row + down * (1.0 - share),
                    column + across * (1.0 - share),
                )
    });
    let end =
        from.header.period.end + Span::from_seconds((gap.seconds() as f32 * share).round() as i64);
    Scan {
        header: ScanHeader {
            period: Period::ending(end, from.header.period.length()),
            ..from.header
        },
        values,
    }
}
