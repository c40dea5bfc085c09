//! Each threshold's windows, with how far the products in them can be trusted.

use std::collections::{BTreeMap, HashMap};

use crate::merge::{PastRain, RunningTotals};
use crate::model::{CatchmentRain, Exceedance, Period, Span, Threshold, Time, format_time};
use crate::service::Domain;
use crate::store::{Evidence, StepRain, Store, StoreError};

/// Clutter filters blank a few cells of most scans.
const MAX_RADAR_LOST: f32 = 0.05;

/// Merging earlier steps again seldom moves a total by more than the rest of this share.
const NEAR_SHARE: f32 = 0.75;

/// The doubt that ends without any further input.
pub const PROVISIONAL: &str = "it is near the threshold, and earlier steps are still to be merged";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Over,
    Under,
    /// Under the threshold, on products that may have missed rain.
    Open,
}

/// One threshold, judged over its duration up to one step.
#[derive(Clone, Debug)]
pub struct Window {
    pub end: Time,
    /// Of the step that it ends with.
    pub revision: u32,
    pub exceedance: Exceedance,
    /// Why its total may be too low.
    pub doubt: Option<String>,
}

impl Window {
    pub fn verdict(&self) -> Verdict {
        match self.doubt {
            _ if self.exceedance.is_passed() => Verdict::Over,
            None => Verdict::Under,
            Some(_) => Verdict::Open,
        }
    }
}

/// The catchments' rain and the products' evidence over a stretch of steps.
pub struct RainRecord {
    /// The steps that have been read.
    read: Period,
    pub(super) rain: BTreeMap<Time, StepRain>,
    pub(super) evidence: BTreeMap<Time, Evidence>,
}

/// One catchment's rain in each step that has it, with the step's end and revision.
pub type Series<'a> = Vec<(Time, u32, &'a CatchmentRain)>;

impl RainRecord {
    /// Empty, and ready to grow from the step that ends at `end`.
    pub fn before(end: Time) -> Self {
        let just_before = end - Span::of_seconds(1);
        Self {
            read: Period::ending(just_before, Span::ZERO),
            rain: BTreeMap::new(),
            evidence: BTreeMap::new(),
        }
    }

    /// Reads the earlier steps of the windows that end at `end`.
    pub async fn reach_back(
        &mut self,
        store: &Store,
        domain: &Domain,
        end: Time,
    ) -> Result<(), StoreError> {
        let start = end - domain.settings.catchments.longest_duration();
        if start < self.read.start {
            self.read_steps(
                store,
                domain,
                Period {
                    start,
                    end: self.read.start,
                },
            )
            .await?;
            self.read.start = start;
        }
        Ok(())
    }

    /// Reads on to the step that ends at `end`.
    pub(super) async fn reach(
        &mut self,
        store: &Store,
        domain: &Domain,
        end: Time,
    ) -> Result<(), StoreError> {
        if end > self.read.end {
            self.read_steps(
                store,
                domain,
                Period {
                    start: self.read.end,
                    end,
                },
            )
            .await?;
            self.read.end = end;
        }
        Ok(())
    }

    async fn read_steps(
        &mut self,
        store: &Store,
        domain: &Domain,
        period: Period,
    ) -> Result<(), StoreError> {
        self.rain
            .extend(store.rain_of_steps(&domain.name, period).await?);
        self.evidence
            .extend(store.evidence(&domain.name, period).await?);
        Ok(())
    }

    /// As the engine takes it.
    pub fn catchments(&self) -> PastRain {
        self.rain
            .iter()
            .map(|(end, step)| (*end, step.catchments[..].into()))
            .collect()
    }

    pub(super) fn by_catchment(&self) -> HashMap<&str, Series<'_>> {
        let mut all: HashMap<&str, Series<'_>> = HashMap::new();
        for (end, step) in &self.rain {
            for rain in &step.catchments {
                all.entry(&rain.name)
                    .or_default()
                    .push((*end, step.revision, rain));
            }
        }
        all
    }

    /// Those that end at `from` or later. `totals` are of `series`.
    /// The products from `provisional_from` on may yet change.
    pub(super) fn windows(
        &self,
        series: &Series<'_>,
        totals: &RunningTotals,
        threshold: &Threshold,
        from: Time,
        provisional_from: Option<Time>,
    ) -> Vec<Window> {
        let near = Threshold {
            depth_mm: NEAR_SHARE * threshold.depth_mm,
            ..threshold.clone()
        };
        let mut windows = Vec::new();
        let mut last_flaw = None;
        for &(end, revision, rain) in series {
            let evidence = self.evidence.get(&end);
            last_flaw = flaw(rain, evidence).map(|flaw| (end, flaw)).or(last_flaw);
            if end < from {
                continue;
            }
            let exceedance = totals.judge(threshold, end);
            let of_step = |time: Time, flaw: &str| {
                Some(format!("the step ending {} {flaw}", format_time(time)))
            };
            let is_near = || exceedance.probability > 0.0 || totals.judge(&near, end).is_passed();
            let doubt = match &last_flaw {
                Some((time, flaw)) if *time > end - threshold.duration => of_step(*time, flaw),
                _ if exceedance.missing_steps > 0 => Some(format!(
                    "{} of its steps have no data",
                    exceedance.missing_steps
                )),
                // With both feeds whole, a fallback is no less rain. So it holds an alarm only for its own step.
                _ if evidence.is_some_and(|evidence| evidence.is_fallback) => {
                    of_step(end, "is a fallback")
                }
                _ if provisional_from.is_some_and(|first| first <= end) && is_near() => {
                    Some(PROVISIONAL.to_owned())
                }
                _ => None,
            };
            windows.push(Window {
                end,
                revision,
                exceedance,
                doubt,
            });
        }
        windows
    }
}

/// Why the step may have missed rain in this catchment.
fn flaw(rain: &CatchmentRain, evidence: Option<&Evidence>) -> Option<String> {
    let lost = rain.radar_lost.filter(|share| *share > MAX_RADAR_LOST);
    let lost = lost.map(|share| {
        format!(
            "lacked a radar over {:.0} % of the catchment",
            100.0 * share
        )
    });
    evidence
        .and_then(|evidence| evidence.shortfall.clone())
        .or(lost)
}
