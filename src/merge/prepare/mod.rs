//! What is done to radar and gauges before any method sees them. Each stage can be switched off.

mod advection;
mod alignment;
mod clutter;
mod gross_bias;
mod lasting_errors;
mod links;
mod motion;
mod quality;
mod slow_gauges;
mod sources;
mod terrain;

use std::collections::BTreeMap;

pub use advection::{Followed, LastScan, follow_rain};
pub use alignment::{AlignmentMemory, Unsmoothed};
pub use gross_bias::{BiasSums, GrossBias};
pub use lasting_errors::{LastingErrors, Regression};
pub use links::{LinkMemory, PreparedLinks};
pub use quality::{Burst, Record};
pub use slow_gauges::SlowGauge;
pub use sources::SourceSkill;
pub use terrain::StationSums;

use self::quality::RadarView;
use super::observe::{
    Backdrop, Links, NamedSource, Network, NoData, Observation, Raster, Source, StepInputs,
};
use crate::geostat::Plane;
use crate::model::{GaugeReport, Note, Preparation, SourceReport, Stage, Withheld};

/// What the stages hand to the next step. One that is off leaves its part as it is.
#[derive(Clone, Debug, Default)]
pub struct PreparationMemory {
    pub last_scan: Option<LastScan>,
    pub lasting_errors: LastingErrors,
    pub bias: BiasSums,
    /// By station, as are the slow gauges and the terrain's sums.
    pub records: BTreeMap<String, Record>,
    pub alignment: AlignmentMemory,
    pub slow_gauges: BTreeMap<String, SlowGauge>,
    pub terrain: BTreeMap<String, StationSums>,
    /// In an unheated gauge's funnel, in mm of water.
    pub snow: BTreeMap<String, f32>,
    pub links: LinkMemory,
    /// By name.
    pub sources: BTreeMap<String, SourceSkill>,
}

pub struct Prepared {
    /// `None` where no stage has changed it.
    radar: Option<Vec<f32>>,
    /// It is still in the radar, so that the error statistics show it.
    pub bias: Option<GrossBias>,
    /// The gauges that are left, then stand-ins for those that report less often than the step, then links.
    pub observations: Vec<Observation>,
    /// For each of those gauges, the indices of its stations' reports.
    pub reports_of_gauges: Vec<Vec<usize>>,
    pub reports: Vec<GaugeReport>,
    pub links: PreparedLinks,
    pub backdrop: Option<Backdrop>,
    pub sources: Vec<SourceReport>,
    /// What the methods' smooth fields lose: readings that may be cloudbursts, and the radar's peaks.
    pub bursts: Vec<Burst>,
    unsmoothed: Option<Unsmoothed>,
    pub report: Preparation,
    pub notes: Vec<Note>,
}

/// What has been observed beside the radar's plain sum.
pub struct Observed {
    pub followed: Option<Followed>,
    pub network: Network,
    pub links: Links,
    pub sources: Vec<NamedSource>,
}

/// `textbook` keeps even the gauges whose depths are impossible.
pub fn prepare(
    inputs: &StepInputs<'_>,
    raw: &Source,
    Observed {
        followed,
        mut network,
        links,
        sources,
    }: Observed,
    stages: &[Stage],
    rasters: &[&Raster],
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

    if let Some(followed) = followed {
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

    if is_on(Stage::CarryOver)
        && let Some(depth_mm) = radar.as_deref().or(raw_mm)
    {
        let known = &before.lasting_errors;
        memory.lasting_errors = known.clone().with_radar(&plane, depth_mm, inputs.period);
        if let Some(corrected) = known.correct(depth_mm, inputs.period.length()) {
            radar = Some(corrected);
            report.lasting_share = Some(known.share());
        }
    }

    let depth_mm = radar.as_deref().or(raw_mm);
    let shown_mm = raw_mm.or(depth_mm);
    pair_with_radar(&mut network, depth_mm, shown_mm);
    if !textbook {
        quality::reject_impossible(&mut network);
        memory.snow = quality::leave_out_unheated(&mut network, memory.snow);
    }
    let earlier = is_on(Stage::CarryOver).then_some(before.bias);
    let (sums, bias) = earlier
        .unwrap_or_default()
        .with_step(&network.observations(), inputs.period);
    let bias = bias.filter(|_| !stages.is_empty());
    if is_on(Stage::CarryOver) {
        memory.bias = sums;
    }

    let mut bursts = Vec::new();
    if is_on(Stage::Quality) {
        let unbiased = bias.zip(depth_mm).map(|(bias, mm)| bias.correct_field(mm));
        let unbiased_mm = unbiased.as_deref().or(depth_mm);
        if unbiased.is_some() {
            pair_with_radar(&mut network, unbiased_mm, shown_mm);
        }
        let view = unbiased_mm.map(|depth_mm| RadarView {
            plane: &plane,
            depth_mm,
            motion_km_h: report.motion_km_h,
        });
        (memory.records, bursts) = quality::control(&mut network, &plane, view, memory.records);
        if unbiased.is_some() {
            pair_with_radar(&mut network, depth_mm, shown_mm);
        }
    }
    let gauges = network.gauges.into_iter();
    let (mut observations, reports_of_gauges): (Vec<_>, Vec<_>) = gauges
        .map(|gauge| (gauge.observation, gauge.reports))
        .unzip();

    let mut no_past = BTreeMap::new();
    let skills = if is_on(Stage::CarryOver) {
        &mut memory.sources
    } else {
        &mut no_past
    };
    let blended = sources::blend(&plane, depth_mm, &sources, &observations, skills);
    notes.extend(blended.notes);
    if let Some(depth_mm) = blended.depth_mm {
        pair_observations(&mut observations, &depth_mm);
        radar = Some(depth_mm);
    }

    if is_on(Stage::Terrain)
        && !rasters.is_empty()
        && let Some(depth_mm) = radar.as_deref().or(raw_mm)
    {
        let mut sums = BTreeMap::new();
        let sums = if is_on(Stage::CarryOver) {
            &mut memory.terrain
        } else {
            &mut sums
        };
        terrain::follow(sums, &observations);
        let corrected = terrain::correct(inputs.grid, depth_mm, rasters, &observations, sums);
        pair_observations(&mut observations, &corrected.depth_mm);
        radar = Some(corrected.depth_mm);
        report.terrain = corrected.factors;
    }

    if is_on(Stage::CarryOver) {
        let step = inputs.period.length();
        memory.lasting_errors.regression =
            before.lasting_errors.regression_after(&observations, step);
    }

    let mut unsmoothed = None;
    if is_on(Stage::Alignment)
        && let Some(depth_mm) = radar.as_deref().or(raw_mm)
    {
        let earlier = is_on(Stage::CarryOver).then_some(&before.alignment);
        let (aligned, learnt) = alignment::align(
            &plane,
            depth_mm,
            &mut observations,
            bias.map_or(1.0, |bias| bias.factor),
            inputs.period.end,
            earlier,
        );
        memory.alignment = learnt;
        if let Some(aligned) = aligned {
            radar = Some(aligned.depth_mm);
            unsmoothed = Some(aligned.unsmoothed);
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

    // The stages learn of the radar alone, so the backdrop takes its place only after them.
    let mut backdrop = blended.backdrop;
    let mut bias = bias;
    if let Some(Backdrop { depth_mm, .. }) =
        backdrop.take_if(|_| radar.is_none() && raw_mm.is_none())
    {
        pair_observations(&mut observations, &depth_mm);
        radar = Some(depth_mm);
        bias = None;
    }

    if !is_on(Stage::CarryOver) {
        memory.links = LinkMemory::default();
    }
    let (of_links, links) = links::prepare(
        links,
        &observations,
        radar.as_deref().or(raw_mm),
        raw_mm,
        is_on(Stage::Quality),
        &mut memory.links,
    );
    observations.extend(of_links);

    let reports = network.reports;
    (
        Prepared {
            radar,
            bias,
            observations,
            reports_of_gauges,
            reports,
            links,
            backdrop,
            sources: blended.reports,
            bursts,
            unsmoothed,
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

fn pair_observations(observations: &mut [Observation], radar: &[f32]) {
    for observation in observations {
        observation.radar_mm = observation.support.mean_of(radar);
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

    /// Where it was aligned: the radar after that, and before.
    pub fn aligned(&self) -> Option<(&[f32], &Unsmoothed)> {
        self.radar.as_deref().zip(self.unsmoothed.as_ref())
    }

    /// The observations without the stand-ins and the links.
    pub fn gauges(&self) -> &[Observation] {
        &self.observations[..self.reports_of_gauges.len()]
    }

    /// The links' observations, each with its index among all.
    pub fn link_observations(&self) -> impl Iterator<Item = (usize, &Observation)> {
        self.observations
            .iter()
            .enumerate()
            .filter(|(_, own)| own.is_link)
    }

    /// Adds to what is known of each link, from the estimates without it. Those go by the observations' indices.
    pub fn learn_of_links(&self, withheld: &BTreeMap<usize, Withheld>, memory: &mut LinkMemory) {
        for ((index, observation), link) in self.link_observations().zip(&self.links.links) {
            if let Some(withheld) = withheld.get(&index) {
                memory.learn(link, observation, *withheld);
            }
        }
    }

    /// Of the stations, those that were found to have too much rain.
    pub fn false_rain_share(&self) -> f64 {
        quality::false_rain_share(&self.reports)
    }
}
