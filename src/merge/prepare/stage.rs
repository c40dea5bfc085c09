//! What a stage is.

use std::any::Any;
use std::collections::BTreeMap;
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::advection::Followed;
use super::cross_check::ScanDigests;
use super::prepared::Prepared;
use crate::geostat::Plane;
use crate::merge::health::Health;
use crate::merge::observe::{NamedSource, Raster, StepInputs};
use crate::model::{Stage, Verdict, Withheld};

/// Fields on the grid, by name. They are stored as blobs.
pub type Maps = BTreeMap<String, Arc<Vec<f32>>>;

/// What decides whether a stage is on.
#[derive(Clone, Copy)]
pub struct Switches<'a> {
    /// Those that a user can switch.
    pub stages: &'a [Stage],
    /// Input that cannot be right is left out.
    pub checks_input: bool,
    /// The method uses both radar and gauges, and may weigh one against the other.
    pub has_both_feeds: bool,
}

impl Switches<'_> {
    pub fn has(&self, stage: Stage) -> bool {
        self.stages.contains(&stage)
    }
}

/// Which feed is left out, where it is not known which is wrong.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Answer {
    Likelier,
    Other,
}

/// What a stage may read beside the radar and the observations.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    /// Without its scans, which have been summed.
    pub inputs: &'a StepInputs<'a>,
    pub plane: &'a Plane,
    pub followed: &'a Followed,
    pub digests: &'a ScanDigests,
    pub answer: Answer,
    /// With this step in it.
    pub health: &'a Health,
    /// Empty in the analysis that later steps learn from.
    pub verdicts: &'a [Verdict],
    pub auxiliary: &'a [NamedSource],
    pub rasters: &'a [&'a Raster],
    /// Whether a station has lately been heard from. What is kept of the others is to be forgotten.
    pub is_known: &'a (dyn Fn(&str) -> bool + Sync),
}

/// How the step came out, for a stage that learns from that.
#[derive(Clone, Copy)]
pub struct Lesson<'a> {
    pub prepared: &'a Prepared,
    /// By the observations' indices, the estimate without each.
    pub withheld: &'a BTreeMap<usize, Withheld>,
}

pub trait PreparationStage: Sync {
    /// What it hands to the next step. It is stored as JSON, so a new field needs a default.
    type Past: Clone + Default + Serialize + DeserializeOwned + Send + Sync + 'static;

    /// What its past is stored under, so it never changes.
    const KEY: &'static str;

    /// Without the stage `carry-over`, it is given an empty past.
    const NEEDS_CARRY_OVER: bool = true;

    fn is_on(switches: &Switches<'_>) -> bool;

    /// Returns the past with this step in it.
    fn run(context: &Context<'_>, prepared: &mut Prepared, past: Self::Past) -> Self::Past;

    /// Adds to what `run` has returned, once the step has its estimate.
    fn learn(_lesson: Lesson<'_>, _before: &Self::Past, _after: &mut Self::Past) {}

    /// The fields on the grid that the JSON leaves out.
    fn maps(_past: &Self::Past) -> Maps {
        Maps::new()
    }

    /// Takes those back out of all that were stored.
    fn take_maps(_past: &mut Self::Past, _maps: &mut Maps) {}
}

pub type AnyPast = Arc<dyn Any + Send + Sync>;

/// A stage with the type of its past hidden, so that all fit in one list.
pub trait AnyStage: Sync {
    fn key(&self) -> &'static str;
    fn needs_carry_over(&self) -> bool;
    fn is_on(&self, switches: &Switches<'_>) -> bool;
    fn run(
        &self,
        context: &Context<'_>,
        prepared: &mut Prepared,
        past: Option<&AnyPast>,
    ) -> AnyPast;
    fn learn(&self, lesson: Lesson<'_>, before: Option<&AnyPast>, after: &mut AnyPast);
    fn json(&self, past: &AnyPast) -> serde_json::Result<String>;
    fn maps(&self, past: &AnyPast) -> Maps;
    fn read(&self, json: &str, maps: &mut Maps) -> serde_json::Result<AnyPast>;
}

impl<S: PreparationStage> AnyStage for S {
    fn key(&self) -> &'static str {
        S::KEY
    }

    fn needs_carry_over(&self) -> bool {
        S::NEEDS_CARRY_OVER
    }

    fn is_on(&self, switches: &Switches<'_>) -> bool {
        S::is_on(switches)
    }

    fn run(
        &self,
        context: &Context<'_>,
        prepared: &mut Prepared,
        past: Option<&AnyPast>,
    ) -> AnyPast {
        let past = past.and_then(|past| past.downcast_ref::<S::Past>());
        Arc::new(S::run(context, prepared, past.cloned().unwrap_or_default()))
    }

    fn learn(&self, lesson: Lesson<'_>, before: Option<&AnyPast>, after: &mut AnyPast) {
        let empty = S::Past::default();
        let before = before.and_then(|past| past.downcast_ref());
        if let Some(after) = Arc::get_mut(after).and_then(|past| past.downcast_mut()) {
            S::learn(lesson, before.unwrap_or(&empty), after);
        }
    }

    fn json(&self, past: &AnyPast) -> serde_json::Result<String> {
        serde_json::to_string(&past.downcast_ref::<S::Past>())
    }

    fn maps(&self, past: &AnyPast) -> Maps {
        past.downcast_ref().map(S::maps).unwrap_or_default()
    }

    fn read(&self, json: &str, maps: &mut Maps) -> serde_json::Result<AnyPast> {
        let mut past: S::Past = serde_json::from_str(json)?;
        S::take_maps(&mut past, maps);
        Ok(Arc::new(past))
    }
}
