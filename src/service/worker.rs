//! Merges one domain's steps as they fall due, oldest first.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio_util::sync::CancellationToken;

use super::schedule::{deadline_ms, is_complete};
use super::{Backoff, Domain, Service, compute};
use crate::merge::{Merged, StepInputs, merge_step};
use crate::model::{Grid, Period, Time, format_time};
use crate::store::{NewProduct, PendingStep, ProductBlobs, StoreError, now_ms};
use crate::verify::leave_one_out_scores;

/// Deadlines, and input that another process stored, are noticed this late at most.
const POLL: Duration = Duration::from_millis(250);

struct Worker {
    service: Arc<Service>,
    domain: Arc<Domain>,
    stop: CancellationToken,
    /// The input version at which each waiting step was found incomplete.
    incomplete: HashMap<Time, i64>,
}

/// Returns once `stop` is cancelled and the merge in hand is stored.
pub async fn run_domain(service: Arc<Service>, domain: Arc<Domain>, stop: CancellationToken) {
    let mut worker = Worker { service, domain, stop: stop.clone(), incomplete: HashMap::new() };
    let mut backoff = Backoff::default();
    while !stop.is_cancelled() {
        match worker.merge_due_steps().await {
            Ok(()) => {
                backoff.reset();
                stop.run_until_cancelled(tokio::time::timeout(POLL, worker.domain.bell.notified())).await;
            }
            Err(error) => _ = backoff.after(&format!("merge domain {}", worker.domain.name), &error, &stop).await,
        }
    }
}

impl Worker {
    async fn merge_due_steps(&mut self) -> Result<(), StoreError> {
        let store = self.service.store.clone();
        let Some(grid) = self.domain.grid(&store).await? else { return Ok(()) };
        let mut waiting = Vec::new();
        for step in store.pending_steps(&self.domain.name).await? {
            let unchanged = self.incomplete.get(&step.end) == Some(&step.input_version);
            if !unchanged && is_complete(&store, &self.domain, self.period(&step)).await? {
                // Both feeds have moved past the steps that wait, and their statistics must come first.
                for overtaken in waiting.drain(..).chain([step]) {
                    self.merge(&grid, &overtaken).await?;
                }
            } else if deadline_ms(&step, self.domain.gauge_wait) <= now_ms() {
                self.merge(&grid, &step).await?;
            } else {
                waiting.push(step);
            }
            if self.stop.is_cancelled() {
                break;
            }
        }
        self.incomplete = waiting.iter().map(|step| (step.end, step.input_version)).collect();
        Ok(())
    }

    fn period(&self, step: &PendingStep) -> Period {
        Period::ending(step.end, self.domain.clock.length())
    }

    /// A step that cannot give a product is set aside; only an outage is an error.
    async fn merge(&self, grid: &Arc<Grid>, step: &PendingStep) -> Result<(), StoreError> {
        if self.stop.is_cancelled() {
            return Ok(());
        }
        let (store, domain, time) = (&self.service.store, self.domain.name.as_str(), format_time(step.end));
        let started = Instant::now();
        let outcome = match self.run_engine(grid, self.period(step)).await {
            Err(error) if error.is_transient() => return Err(error),
            Err(error) => Err(error.to_string()),
            Ok(outcome) => outcome,
        };
        let (merged, fields) = match outcome {
            Ok(done) => done,
            Err(reason) => {
                tracing::warn!(domain, time, reason, "no product");
                self.service.metrics.count_skipped(domain);
                return store.skip_step(domain, step, &reason).await;
            }
        };
        let blobs = store.put_product_blobs(domain, step.end, &fields).await?;
        let new = NewProduct { merged: &merged, blobs: &blobs, announce: self.service.kafka_is_up.is_some() };
        if let Some(revision) = store.add_product(domain, step, new).await? {
            let report = &merged.product.report;
            tracing::info!(domain, time, revision, method = %report.method, gauges = report.gauges_used, reason = report.reason, "merged");
            self.service.metrics.count_product(domain, report, started.elapsed());
            self.service.outbox_bell.notify_one();
        }
        Ok(())
    }

    async fn run_engine(
        &self,
        grid: &Arc<Grid>,
        period: Period,
    ) -> Result<Result<(Merged, ProductBlobs<bytes::Bytes>), String>, StoreError> {
        let (store, domain, grid) = (&self.service.store, self.domain.clone(), grid.clone());
        let (scans, readings) = (domain.scans(store, &grid, period).await?, domain.readings(store, period).await?);
        let history = store
            .history(&domain.name, period.end, grid.cells(), domain.settings.catchments.longest_duration())
            .await?;
        let work = move || {
            let inputs = StepInputs { period, grid: &grid, scans: &scans, readings: &readings };
            let mut merged = merge_step(&domain.settings, &inputs, &history).map_err(|why| why.to_string())?;
            merged.product.report.scores = leave_one_out_scores(&merged.product);
            let fields = ProductBlobs::pack(&merged).map_err(|error| error.to_string())?;
            Ok((merged, fields))
        };
        Ok(compute(work).await.and_then(|outcome| outcome))
    }
}
