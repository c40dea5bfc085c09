//! Lets gauges that report less often than the step inform it. When such a reading arrives it is
//! compared with the radar over its period, and that ratio stands in for the gauge until the next.

use serde::{Deserialize, Serialize};

use crate::merge::gauges::{Gauges, Site};
use crate::merge::{History, Memory, StepInputs, WET_MM, note};
use crate::model::{Note, NoteCode, Span};

/// A ratio over a longer period says little of the radar's error now.
pub const LONGEST_PERIOD: Span = Span::hours(3);

/// Added to both totals, so that a few tips give a ratio near one.
const DAMPING_MM: f64 = 0.5;

/// A ratio beyond this is more likely the gauge's fault than the radar's.
const MOST_RATIO: f64 = 4.0;

/// Of a stand-in: the ratio changes within the reading's period and after it.
const RELATIVE_ERROR: f64 = 0.3;

/// Times are Unix seconds.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct SlowGauge {
    row: f64,
    column: f64,
    period: i64,
    last_reading: i64,
    /// The radar in its cell, by the step's end.
    radar: Vec<(i64, f32)>,
    /// Gauge over radar in its last reading, if both were wet and the radar saw all of it.
    ratio: Option<f64>,
}

pub fn stand_in(
    inputs: &StepInputs<'_>,
    radar: &[f32],
    gauges: &Gauges,
    history: &History,
    memory: &mut Memory,
    notes: &mut Vec<Note>,
) -> Vec<Site> {
    let (grid, step, now) = (inputs.grid, inputs.period, inputs.period.end.timestamp());
    let radar_at = |gauge: &SlowGauge| {
        grid.cell_at(gauge.row, gauge.column)
            .filter(|&cell| !radar[cell].is_nan())
    };
    let slow = &mut memory.slow_gauges;
    for gauge in slow.values_mut() {
        gauge.radar.retain(|(end, _)| *end > now - gauge.period);
        gauge
            .radar
            .extend(radar_at(gauge).map(|cell| (now, radar[cell])));
    }
    // A reading that ends later is not yet known when the step is first merged.
    let is_slow = |length: Span| length > step.length() && length <= LONGEST_PERIOD;
    for reading in inputs
        .readings
        .iter()
        .filter(|reading| is_slow(reading.period.length()) && reading.period.end <= step.end)
    {
        let Some((row, column)) = grid.locate(reading.station.place) else {
            continue;
        };
        let (gauge, period) = (
            slow.entry(reading.station.name.clone()).or_default(),
            reading.period.length().seconds(),
        );
        let seen: f64 = gauge.radar.iter().map(|(_, mm)| f64::from(*mm)).sum();
        let is_comparable = gauge.radar.len() as i64 * step.length().seconds() == period;
        let ratio = reading
            .depth_mm
            .filter(|mm| is_comparable && mm.min(seen) >= WET_MM)
            .map(|mm| (mm + DAMPING_MM) / (seen + DAMPING_MM));
        let ratio = ratio.filter(|ratio| (1.0 / MOST_RATIO..=MOST_RATIO).contains(ratio));
        *gauge = SlowGauge {
            row,
            column,
            period,
            last_reading: now,
            radar: std::mem::take(&mut gauge.radar),
            ratio,
        };
    }
    slow.retain(|_, gauge| now - gauge.last_reading <= 2 * gauge.period);

    let site = |(name, gauge): (&String, &SlowGauge)| {
        let (cell, ratio) = radar_at(gauge).zip(gauge.ratio)?;
        let (radar_mm, age) = (
            f64::from(radar[cell]),
            (now - gauge.last_reading) as f64 / gauge.period as f64,
        );
        let is_free = !history.excluded.contains_key(name)
            && gauges.sites.iter().all(|site| site.cell != Some(cell));
        let depth_mm = ratio * radar_mm;
        let error_variance =
            (RELATIVE_ERROR * depth_mm).powi(2) * (1.0 + age) + (WET_MM / 10.0).powi(2);
        is_free.then(|| Site {
            depth_mm,
            error_variance,
            ..Site::at(name, grid, (gauge.row, gauge.column), Some(radar))
        })
    };
    let mut stand_ins: Vec<Site> = slow.iter().filter_map(site).collect();
    stand_ins.sort_by_key(|site| site.cell);
    stand_ins.dedup_by_key(|site| site.cell);
    stand_ins
        .iter_mut()
        .enumerate()
        .for_each(|(k, site)| site.index = gauges.sites.len() + k);
    if !stand_ins.is_empty() {
        let text = format!(
            "{} gauges that report less often took part, through their last ratio to the radar",
            stand_ins.len()
        );
        notes.push(note(NoteCode::SlowGauges, text));
    }
    stand_ins
}
