//! Merges one domain's steps as they fall due, oldest first. Of all replicas, one at a time does.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::schedule::{deadline_ms, is_complete};
use super::step_merge::Occasion;
use super::{Backoff, Domain, Service, release_freed_memory};
use crate::model::{Grid, Period, Time};
use crate::store::{Claim, PendingStep, StoreError, now_ms};

/// Deadlines, and input that another process stored, are noticed this late at most.
pub(super) const POLL: Duration = Duration::from_millis(250);

/// After this long, a domain with a backlog lets others have its place.
pub(super) const TURN: Duration = Duration::from_secs(2);

pub(super) fn claim_name(domain: &Domain) -> String {
    format!("domain-{}", domain.name)
}

struct Worker {
    service: Arc<Service>,
    domain: Arc<Domain>,
    /// The input version at which each waiting step was found incomplete.
    incomplete: HashMap<Time, i64>,
    /// When this process started, or last found its store away.
    resumed_ms: i64,
}

/// Returns once the service stops and the merge in hand is stored.
pub async fn run_domain(service: Arc<Service>, domain: Arc<Domain>) {
    let (mut backoff, stop) = (Backoff::default(), service.stop.clone());
    let mut worker = Worker {
        service,
        domain,
        incomplete: HashMap::new(),
        resumed_ms: now_ms(),
    };
    while !stop.is_cancelled() {
        match worker.take_turn().await {
            Ok(has_more) => {
                backoff.reset();
                if !has_more {
                    stop.run_until_cancelled(tokio::time::timeout(
                        POLL,
                        worker.domain.bell.notified(),
                    ))
                    .await;
                }
            }
            Err(error) => {
                backoff
                    .after(
                        &format!("merge domain {}", worker.domain.name),
                        &error,
                        &stop,
                    )
                    .await;
                worker.resumed_ms = now_ms();
            }
        }
    }
}

impl Worker {
    /// Returns whether the turn ended with steps left to look at.
    async fn take_turn(&mut self) -> Result<bool, StoreError> {
        let service = self.service.clone();
        let Some(grid) = self.domain.grid(&service.store).await? else {
            return Ok(false);
        };
        let pending = service.store.pending_steps(&self.domain.name).await?;
        if pending.is_empty() {
            self.incomplete.clear();
        }
        if !pending
            .iter()
            .any(|step| self.has_changed(step) || self.is_overdue(step))
        {
            return Ok(false);
        }
        let _place = service.merge_places.acquire().await;
        let Some(claim) = service.store.claim(&claim_name(&self.domain)).await? else {
            return Ok(false);
        };
        let outcome = self.merge_due_steps(&grid, &claim).await;
        claim.release().await;
        // Not awaited: the next turn need not wait for it.
        drop(tokio::task::spawn_blocking(release_freed_memory));
        outcome
    }

    async fn merge_due_steps(
        &mut self,
        grid: &Arc<Grid>,
        claim: &Claim,
    ) -> Result<bool, StoreError> {
        let (service, started) = (self.service.clone(), Instant::now());
        let (mut waiting, mut merged_any) = (Vec::new(), false);
        // Read again, since another replica may have merged some before the claim was ours.
        for step in service.store.pending_steps(&self.domain.name).await? {
            let period = Period::ending(step.end, self.domain.clock.length());
            let due = if self.has_changed(&step)
                && is_complete(&service.store, &self.domain, period).await?
            {
                // Both feeds have moved past the steps that wait, and their statistics must come first.
                waiting.drain(..).chain([step]).collect()
            } else if self.is_overdue(&step) {
                vec![step]
            } else {
                self.incomplete.insert(step.end, step.input_version);
                waiting.push(step);
                continue;
            };
            for step in due {
                if service.stop.is_cancelled()
                    || claim.is_lost()
                    || (merged_any && started.elapsed() > TURN)
                {
                    return Ok(true);
                }
                service
                    .merge(&self.domain, grid, &step, Occasion::NewInput)
                    .await?;
                merged_any = true;
            }
        }
        self.incomplete = waiting
            .iter()
            .map(|step| (step.end, step.input_version))
            .collect();
        Ok(false)
    }

    fn has_changed(&self, step: &PendingStep) -> bool {
        self.incomplete.get(&step.end) != Some(&step.input_version)
    }

    fn is_overdue(&self, step: &PendingStep) -> bool {
        deadline_ms(step, self.domain.gauge_wait, self.resumed_ms) <= now_ms()
    }
}
