//! What is done to radar and gauges before any method sees them. Each stage can be switched off.

mod advection;
mod alignment;
mod clutter;
mod motion;
mod quality;
mod slow_gauges;

use std::collections::BTreeMap;

pub use advection::LastScan;
pub use alignment::AlignmentMemory;
pub use quality::Record;
pub use slow_gauges::{LONGEST_PERIOD as LONGEST_SLOW_READING, SlowGauge};

use super::observe::{Network, NoData, Observation, Source, StepInputs};
use crate::geostat::Plane;
use crate::model::{GaugeReport, Note, Preparation, Stage};

/// What the stages hand to the next step. One that is off leaves its part as it is.
#[derive(Clone, Debug, Default)]
pub struct PreparationMemory {
    pub last_scan: Option<LastScan>,
    /// By station, as are the slow gauges.
    pub records: BTreeMap<String, Record>,
    pub alignment: AlignmentMemory,
    pub slow_gauges: BTreeMap<String, SlowGauge>,
}

pub struct Prepared {
    /// `None` where no stage has changed it.
    radar: Option<Vec<f32>>,
    /// The gauges that are left, then stand-ins for those that report less often than the step.
    pub observations: Vec<Observation>,
    /// For each of those gauges, the indices of its stations' reports.
    pub reports_of_gauges: Vec<Vec<usize>>,
    pub reports: Vec<GaugeReport>,
    pub report: Preparation,
    pub notes: Vec<Note>,
}

/// `textbook` keeps even the gauges whose depths are impossible.
pub fn prepare(
    inputs: &StepInputs<'_>,
    raw: &Source,
    mut network: Network,
    stages: &[Stage],
    textbook: bool,
    before: &PreparationMemory,
) -> (Prepared, PreparationMemory) {
    let plane = Plane::of(inputs.grid);
    let is_on = |stage| stages.contains(&stage);
    let raw_mm = raw.depths().ok();
    let mut memory = before.clone();
    let mut radar = None;
    let mut report = Preparation {
        stages: stages.to_vec(),
        ..Preparation::default()
    };
    let mut notes = std::mem::take(&mut network.notes);

    if is_on(Stage::Advection) {
        let followed = advection::follow(&plane, inputs, raw_mm, before.last_scan.as_ref());
        radar = followed.depth_mm;
        report.motion_km_h = followed.motion_km_h;
        notes.extend(followed.note);
        memory.last_scan = followed.last_scan;
    }
    if is_on(Stage::Clutter)
        && let Some((cleaned, note)) = clutter::remove(&plane, raw_mm, radar.as_deref())
    {
        radar = Some(cleaned);
        notes.push(note);
    }

    let depth_mm = radar.as_deref().or(raw_mm);
    pair_with_radar(&mut network, depth_mm, raw_mm.or(depth_mm));
    if !textbook {
        quality::reject_impossible(&mut network);
    }
    if is_on(Stage::Quality) {
        memory.records = quality::control(&mut network, &plane, depth_mm, memory.records);
    }
    let gauges = network.gauges.into_iter();
    let (mut observations, reports_of_gauges): (Vec<_>, Vec<_>) = gauges
        .map(|gauge| (gauge.observation, gauge.reports))
        .unzip();

    if is_on(Stage::Alignment)
        && let Some(depth_mm) = depth_mm
    {
        let earlier = is_on(Stage::CarryOver).then_some(&before.alignment);
        let (aligned, learnt) = alignment::align(
            &plane,
            depth_mm,
            &mut observations,
            inputs.period.end,
            earlier,
        );
        memory.alignment = learnt;
        if let Some(aligned) = aligned {
            radar = Some(aligned.depth_mm);
            report.shift_km = Some(aligned.shift_km);
            report.smoothing_km = Some(aligned.smoothing_km);
        }
    }
    if is_on(Stage::CarryOver)
        && let Some(depth_mm) = radar.as_deref().or(raw_mm)
    {
        memory.slow_gauges = slow_gauges::follow(inputs, depth_mm, memory.slow_gauges);
        let stand_ins =
            slow_gauges::stand_ins(inputs, depth_mm, &observations, &memory.slow_gauges);
        notes.extend(slow_gauges::note(&stand_ins));
        observations.extend(stand_ins);
    }
    let reports = network.reports;
    (
        Prepared {
            radar,
            observations,
            reports_of_gauges,
            reports,
            report,
            notes,
        },
        memory,
    )
}

/// The observations get the radar that the stages have left, and the reports the one that is `shown`.
fn pair_with_radar(network: &mut Network, prepared: Option<&[f32]>, shown: Option<&[f32]>) {
    for gauge in &mut network.gauges {
        let support = &gauge.observation.support;
        for &report in &gauge.reports {
            network.reports[report].radar = shown.and_then(|radar| support.mean_of(radar));
        }
        gauge.observation.radar_mm = prepared.and_then(|radar| support.mean_of(radar));
    }
}

impl Prepared {
    /// What the methods are to use.
    pub fn radar<'a>(&'a self, raw: &'a Source) -> Result<&'a [f32], &'a NoData> {
        match &self.radar {
            Some(depth_mm) => Ok(depth_mm),
            None => raw.depths(),
        }
    }

    /// The observations without the stand-ins.
    pub fn gauges(&self) -> &[Observation] {
        &self.observations[..self.reports_of_gauges.len()]
    }

    /// Of the stations, those that were found to have too much rain.
    pub fn false_rain_share(&self) -> f64 {
        quality::false_rain_share(&self.reports)
    }
}
