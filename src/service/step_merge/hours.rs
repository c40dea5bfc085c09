//! The hours that short steps settle to.

use std::sync::Arc;

use moka::sync::Cache;

use super::MergeError;
use super::engine::{load, run_engine};
use crate::merge::{Hour, IssuedSteps, SummedScans};
use crate::model::{Grid, Period, Time, Verdict};
use crate::service::{Domain, Service};
use crate::steps::Step;
use crate::store::steps::{self, Which};
use crate::store::{Result, lru, statistics};

/// An hour is kept while its steps are settled, since it costs a merge of each.
pub type KeptHours = Cache<Period, (Basis, Option<Arc<Hour>>)>;

/// One for late input, and one for the steps that settle in order.
pub fn kept_hours() -> KeptHours {
    lru(2)
}

/// While this is the same, so is the hour's analysis.
#[derive(Clone, PartialEq)]
pub struct Basis {
    input_versions: Vec<i64>,
    state_version: i64,
    verdicts: Vec<Verdict>,
}

/// An hour in which every step has a product, or will have once the step in hand has.
pub struct WholeHour {
    pub period: Period,
    steps: Vec<Step>,
}

impl WholeHour {
    pub async fn find(domain: &Domain, period: Period, in_hand: Time) -> Result<Option<Self>> {
        let first = period.start + domain.clock.length();
        let timeline = steps::timeline(&domain.store, Which::All, first..=period.end).await?;
        let is_in = |step: &&Step| {
            !step.state.is_expired() && (step.state.is_published() || step.end == in_hand)
        };
        let steps = Vec::from_iter(timeline.range(..).filter(is_in).cloned());
        let is_whole = steps.len() == domain.clock.steps_over(period).count();
        Ok(is_whole.then_some(Self { period, steps }))
    }

    /// Whether all its steps but that one are.
    pub fn is_dry_but(&self, end: Time) -> bool {
        let mut others = self.steps.iter().filter(|step| step.end != end);
        others.all(|step| {
            step.state
                .published()
                .is_some_and(|own| own.evidence.is_dry)
        })
    }

    /// `None` where one of its steps gives no product, or belongs to another hour.
    pub async fn merged(
        &self,
        service: &Service,
        domain: &Arc<Domain>,
        grid: &Arc<Grid>,
    ) -> Result<Option<Arc<Hour>>, MergeError> {
        let first = self.period.start + domain.clock.length();
        let basis = Basis {
            input_versions: self.steps.iter().map(|step| step.input_version).collect(),
            state_version: statistics::version_before(&domain.store, first).await?,
            verdicts: statistics::verdicts_on(&domain.store, self.period).await?,
        };
        let kept = domain.kept_hours.get(&self.period);
        if let Some((_, hour)) = kept.filter(|(known, _)| *known == basis) {
            return Ok(hour);
        }
        domain.kept_hours.invalidate(&self.period);
        let hour = self.merge(service, domain, grid, &basis.verdicts).await?;
        domain.kept_hours.insert(self.period, (basis, hour.clone()));
        domain.kept_hours.run_pending_tasks();
        Ok(hour)
    }

    async fn merge(
        &self,
        service: &Service,
        domain: &Arc<Domain>,
        grid: &Arc<Grid>,
        verdicts: &[Verdict],
    ) -> Result<Option<Arc<Hour>>, MergeError> {
        let first = self.period.start + domain.clock.length();
        let before = statistics::state_before(&domain.store, first, grid.cells()).await?;
        let mut state = before.clone();
        let mut issued = IssuedSteps::default();
        for step in domain.clock.steps_over(self.period) {
            let may_reuse = SummedScans::depend_on_scans_alone(&state);
            let inputs = load(domain, grid, step, may_reuse).await?;
            if inputs.is_damaged || inputs.hour(domain) != Some(self.period) {
                return Ok(None);
            }
            let merged = match run_engine(service, domain, grid, inputs, state, None).await {
                Err(MergeError::NoProduct(_)) => return Ok(None),
                merged => merged?,
            };
            let grid = grid.clone();
            let add = move || {
                issued.add(&merged.product, &grid);
                (issued, merged.state)
            };
            (issued, state) = service.merge_pools.compute(add).await?;
        }
        let mut inputs = load(domain, grid, self.period, false).await?;
        inputs.step.verdicts = verdicts.to_vec();
        let (domain, grid) = (domain.clone(), grid.clone());
        let work = move || {
            Hour::merge(
                &domain.settings,
                &inputs.step.inputs(&grid),
                &before,
                issued,
            )
        };
        Ok(Some(Arc::new(service.merge_pools.compute(work).await?)))
    }
}
