//! Takes one step from its stored inputs to a stored product. The caller holds the domain's claim.

use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;

use super::crashes::step_task;
use super::{Domain, Service};
use crate::merge::{Merged, StepInputs, merge_step};
use crate::model::{Grid, Period, format_time};
use crate::store::{NewProduct, PendingStep, ProductBlobs, StoreError};
use crate::verify::leave_one_out_scores;

/// Why a step is merged.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Occasion {
    NewInput,
    /// Gives a revision even where the field is the same, or inputs have expired.
    Reprocessing,
}

pub enum StepOutcome {
    Revision,
    /// The product was this already, or another process stored one meanwhile.
    Unchanged,
    SetAside(String),
}

impl Service {
    /// A step that cannot give a product is set aside; only an outage is an error.
    pub(super) async fn merge(
        &self,
        domain: &Arc<Domain>,
        grid: &Arc<Grid>,
        step: &PendingStep,
        occasion: Occasion,
    ) -> Result<StepOutcome, StoreError> {
        let work = self.merge_and_store(domain, grid, step, occasion);
        let reason = match self
            .unless_deadly(&step_task(&domain.name, step.end), work)
            .await
        {
            Ok(Ok(StepOutcome::SetAside(reason)) | Err(reason)) => reason,
            Ok(Ok(outcome)) => return Ok(outcome),
            Err(error) if error.is_transient() => return Err(error),
            Err(error) => error.to_string(),
        };
        tracing::warn!(
            domain = domain.name,
            time = format_time(step.end),
            reason,
            "step set aside"
        );
        self.store.skip_step(&domain.name, step, &reason).await?;
        self.metrics.count_skipped(&domain.name);
        Ok(StepOutcome::SetAside(reason))
    }

    async fn merge_and_store(
        &self,
        domain: &Arc<Domain>,
        grid: &Arc<Grid>,
        step: &PendingStep,
        occasion: Occasion,
    ) -> Result<StepOutcome, StoreError> {
        let (store, name, started) = (&self.store, domain.name.as_str(), Instant::now());
        let past = store.step_past(name, step.end).await?;
        if past.revision > 0 && past.lost_inputs && occasion == Occasion::NewInput {
            return Ok(StepOutcome::SetAside(
                "its inputs have expired, so its product is not revised".into(),
            ));
        }
        let (merged, fields) = match self
            .run_engine(
                domain,
                grid,
                Period::ending(step.end, domain.clock.length()),
            )
            .await?
        {
            Ok(done) => done,
            Err(reason) => return Ok(StepOutcome::SetAside(reason)),
        };
        let new = NewProduct {
            merged: &merged,
            blobs: &store.put_product_blobs(name, step.end, &fields).await?,
            follows: past.revision,
            even_if_same: occasion == Occasion::Reprocessing,
            announce: self.config.kafka.brokers.is_some(),
        };
        let Some(revision) = store.add_product(name, step, new).await? else {
            return Ok(StepOutcome::Unchanged);
        };
        let (report, time) = (&merged.product.report, format_time(step.end));
        tracing::info!(domain = name, time, revision, method = %report.method, gauges = report.gauges_used, reason = report.reason, "merged");
        self.metrics.count_product(name, report, started.elapsed());
        self.outbox_bell.notify_one();
        Ok(StepOutcome::Revision)
    }

    async fn run_engine(
        &self,
        domain: &Arc<Domain>,
        grid: &Arc<Grid>,
        period: Period,
    ) -> Result<Result<(Merged, ProductBlobs<Bytes>), String>, StoreError> {
        let (store, domain, grid) = (&self.store, domain.clone(), grid.clone());
        let (scans, readings, history) = tokio::try_join!(
            domain.scans(store, &grid, period),
            domain.readings(store, period),
            store.history(
                &domain.name,
                period.end,
                grid.cells(),
                domain.settings.catchments.longest_duration()
            ),
        )?;
        let work = move || {
            let inputs = StepInputs {
                period,
                grid: &grid,
                scans: &scans,
                readings: &readings,
            };
            let mut merged =
                merge_step(&domain.settings, &inputs, &history).map_err(|why| why.to_string())?;
            merged.product.report.scores = leave_one_out_scores(&merged.product);
            let fields = ProductBlobs::pack(&merged).map_err(|error| error.to_string())?;
            Ok((merged, fields))
        };
        Ok(self
            .merge_pools
            .compute(work)
            .await
            .and_then(|outcome| outcome))
    }
}
