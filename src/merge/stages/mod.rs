//! What is done to radar and gauges before any method sees them. Each stage can be switched off.

mod advection;
mod alignment;
mod clutter;
mod motion;
mod quality;
mod slow_gauges;
pub mod transform;

pub use alignment::AlignmentMemory;
pub use quality::{Record, false_rain_share, radar_around};
pub use slow_gauges::{LONGEST_PERIOD as LONGEST_SLOW_READING, SlowGauge};

use super::accumulate::{Radar, accumulate};
use super::gauges::{Gauges, Site, place_gauges};
use super::{History, Memory, Settings, StepInputs};
use crate::geostat::Plane;
use crate::model::{Note, Preparation, Span, Stage};

/// What is remembered of the weather fades over a day.
const WEATHER_MEMORY: Span = Span::hours(24);

pub struct Prepared {
    /// As it came.
    pub raw: Radar,
    /// What the methods are to use, where that differs.
    pub radar: Option<Vec<f32>>,
    pub gauges: Gauges,
    /// Stand-ins for gauges that report less often than the step.
    pub stand_ins: Vec<Site>,
    pub report: Preparation,
    pub notes: Vec<Note>,
}

/// `memory` starts as the last step left it, and is brought up to this one.
pub fn prepare(
    settings: &Settings,
    inputs: &StepInputs<'_>,
    history: &History,
    memory: &mut Memory,
) -> Prepared {
    let StepInputs {
        period,
        grid,
        scans,
        readings,
        ..
    } = *inputs;
    let (plane, on) = (Plane::of(grid), |stage| settings.stages.contains(&stage));
    let (mut report, mut notes) = (
        Preparation {
            stages: settings.stages.clone(),
            ..Preparation::default()
        },
        Vec::new(),
    );

    let raw = accumulate(scans, period, grid.cells(), settings.textbook);
    let mut radar = on(Stage::Advection)
        .then(|| advection::follow(&plane, inputs, &raw, memory, &mut report, &mut notes))
        .flatten();
    if on(Stage::Clutter) {
        let latest = radar.as_deref().or(raw.depth_mm.as_deref().ok());
        radar = latest
            .and_then(|depth| {
                clutter::remove(
                    &plane,
                    raw.depth_mm.as_deref().unwrap_or(depth),
                    depth,
                    &mut notes,
                )
            })
            .or(radar);
    }
    let depth = radar.as_deref().or(raw.depth_mm.as_deref().ok());

    let mut gauges = place_gauges(
        readings,
        period,
        grid,
        depth,
        &settings.gauge_models,
        &history.excluded,
    );
    gauges.show_radar(raw.depth_mm.as_deref().ok().or(depth));
    if !settings.textbook {
        quality::reject_impossible(&mut gauges, period);
    }
    if on(Stage::Quality) {
        quality::control(&mut gauges, &plane, depth, period, memory);
    }
    let aligned = depth.filter(|_| on(Stage::Alignment)).and_then(|depth| {
        alignment::align(
            &plane,
            depth,
            &mut gauges.sites,
            period.end,
            &mut memory.alignment,
            on(Stage::CarryOver),
            &mut report,
        )
    });
    let depth = aligned.as_deref().or(depth);
    let stand_ins = match depth.filter(|_| on(Stage::CarryOver)) {
        Some(depth) => slow_gauges::stand_in(inputs, depth, &gauges, history, memory, &mut notes),
        None => Vec::new(),
    };
    Prepared {
        raw,
        radar: aligned.or(radar),
        gauges,
        stand_ins,
        report,
        notes,
    }
}

/// The share of what was learnt at `then` that still counts at `now`, both in Unix seconds.
pub fn fading(then: i64, now: i64) -> f64 {
    (-((now - then).max(0) as f64) / WEATHER_MEMORY.seconds() as f64).exp()
}

/// Weights that sum to one, from their logarithms.
pub fn softmax(logs: &[f64]) -> Vec<f64> {
    let top = logs.iter().copied().fold(f64::MIN, f64::max);
    let total: f64 = logs.iter().map(|log| (log - top).exp()).sum();
    logs.iter().map(|log| (log - top).exp() / total).collect()
}
