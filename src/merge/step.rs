//! The outline of one step's merge.

use super::analysis::Analyst;
use super::catchments::CatchmentFields;
use super::health::Health;
use super::methods::Declined;
use super::observe::{self, Links, Network, Paired, Radar, Source, StepInputs};
use super::prepare::{Advection, Answer, Context, Followed, ScanDigests, follow_rain};
use super::product::product_of;
use super::settings::Settings;
use super::state::State;
use crate::geostat::Plane;
use crate::model::{Grid, Product, RollingModels, Verdict};

pub struct Merged {
    pub product: Product,
    pub models: RollingModels,
    /// What the next step is to start from.
    pub state: State,
    /// What this step shows of the gauges in earlier ones.
    pub verdicts: Vec<Verdict>,
}

impl Merged {
    /// Makes `state` the one after this step.
    pub fn hand_on(self, state: &mut State) -> Product {
        *state = self.state;
        self.product
    }

    pub(super) fn sum_catchments(&mut self, settings: &Settings, grid: &Grid) {
        let fields = CatchmentFields {
            depth_mm: &self.product.depth_mm,
            members: &self.product.members,
            radar_lost: self.state.memory.lost_radar(),
        };
        self.product.catchments = settings.catchments.rain(grid, fields);
    }
}

/// Neither radar nor gauges give anything to make a field from.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct NoProduct(String);

/// All that a step takes from its scans. No gauge has a say in it.
#[derive(Clone)]
pub struct SummedScans {
    raw: Source,
    /// Empty without advection.
    followed: Followed,
    digests: ScanDigests,
}

impl SummedScans {
    pub fn of(settings: &Settings, inputs: &StepInputs<'_>, before: &State) -> Self {
        let (plan, cells) = (settings.plan(), inputs.grid.cells());
        let raw = observe::accumulate(inputs.scans, inputs.period, cells, plan.needs_every_scan);
        let mut followed = Followed::default();
        if plan.follows_motion {
            let last_scan = before
                .memory
                .preparation
                .of::<Advection>()
                .and_then(Option::as_ref);
            followed = follow_rain(inputs, raw.depths().ok(), last_scan);
        }
        let digests = plan.checks_scans.then(|| ScanDigests::of(inputs));
        Self {
            raw,
            followed,
            digests: digests.unwrap_or_default(),
        }
    }

    /// Otherwise they also draw on a scan of the step before.
    pub fn depend_on_scans_alone(before: &State) -> bool {
        before
            .memory
            .preparation
            .of::<Advection>()
            .is_none_or(Option::is_none)
    }
}

pub fn merge_step(
    settings: &Settings,
    inputs: &StepInputs<'_>,
    before: &State,
) -> Result<Merged, NoProduct> {
    let summed = SummedScans::of(settings, inputs, before);
    merge_summed(settings, inputs, summed, before)
}

/// It does not read the scans of `inputs`.
pub fn merge_summed(
    settings: &Settings,
    inputs: &StepInputs<'_>,
    SummedScans {
        raw,
        followed,
        digests,
    }: SummedScans,
    before: &State,
) -> Result<Merged, NoProduct> {
    let plan = settings.plan();

    // Observe.
    let (Radar { source, missing }, radars) = observe::radar(inputs, raw, &before.memory.radars);
    let (mut network, links) = observe_ground(settings, inputs);
    let network_notes = std::mem::take(&mut network.notes);
    let (auxiliary, unused) = observe::sources(inputs)
        .into_iter()
        .partition::<Vec<_>, _>(|_| settings.takes_sources());
    let paired = Paired::new(source, network, links);
    let (health, mut verdicts) = if plan.checks_health {
        before.memory.health.after(inputs.period, &paired.gauges())
    } else {
        (before.memory.health.clone(), Vec::new())
    };
    verdicts.retain(|_| settings.has_hindsight() && !settings.settles(inputs.period.length()));
    let analyst = Analyst {
        ensemble: &settings.ensemble,
        plan: &plan,
        before,
        context: Context {
            inputs,
            plane: &Plane::of(inputs.grid),
            followed: &followed,
            digests: &digests,
            answer: Answer::Likelier,
            health: &health,
            verdicts: &[],
            auxiliary: &auxiliary,
            rasters: &settings.rasters(),
            is_known: &|name| before.memory.stations.get(name).is_some(),
        },
    };

    // Prepare, estimate, and draw the members.
    let (mut analysis, mut state) = analyst
        .run(paired)
        .map_err(|Declined(why)| NoProduct(why))?;
    state.memory.radars = radars;
    state.memory.health = health;
    state.memory.hourly = before.memory.hourly.clone();

    // The product.
    let prepared = &mut analysis.prepared;
    prepared.notes.splice(0..0, network_notes);
    prepared
        .notes
        .extend(settings.unused_covariates(inputs.grid));
    let unused = unused
        .iter()
        .map(|own| own.report("the method takes no further grids"));
    prepared.sources.extend(unused);
    let models = analysis.rolling.models.clone();
    let mut merged = Merged {
        product: product_of(analysis, inputs.period, settings, missing),
        models,
        state,
        verdicts,
    };
    merged.sum_catchments(settings, inputs.grid);
    Ok(merged)
}

/// The gauges' health after a step and its verdicts, as its merge would give them, at a small part of the cost.
pub(super) fn check_health(
    settings: &Settings,
    inputs: &StepInputs<'_>,
    before: &Health,
) -> (Health, Vec<Verdict>) {
    let (cells, needs_every_scan) = (inputs.grid.cells(), settings.plan().needs_every_scan);
    let raw = observe::accumulate(inputs.scans, inputs.period, cells, needs_every_scan);
    let (network, links) = observe_ground(settings, inputs);
    before.after(inputs.period, &Paired::new(raw, network, links).gauges())
}

fn observe_ground(settings: &Settings, inputs: &StepInputs<'_>) -> (Network, Links) {
    let timing = if settings.shares_slow_readings() {
        inputs.timing
    } else {
        &[]
    };
    let network = observe::gauges(&StepInputs { timing, ..*inputs }, &settings.gauge_models);
    let mut links = Links::of(inputs);
    if !settings.takes_links() {
        links.leave_out("only the method auto takes links");
    }
    (network, links)
}
