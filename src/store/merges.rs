//! Stores all that comes of one merge in one transaction: product, state, alarms, events and further work.

use std::ops::RangeInclusive;

use super::outbox::{self, Event};
use super::statistics::NewStatistics;
use super::steps::{self, Which};
use super::{AlarmChanges, DomainStore, ProductBlobs, Result};
use super::{alarms, catchments, domains, products};
use crate::model::{Product, Span, Time};
use crate::steps::{self as life, MergeEnd, Outcome, Timeline};

pub struct MergeRecord<'a> {
    pub end: Time,
    /// Of the domain, when the merge began.
    pub merge_version: i64,
    pub ending: &'a MergeEnd,
    pub state: Option<&'a NewState>,
}

/// Its blobs are already stored.
pub struct NewState {
    pub product: Product,
    pub revision: u32,
    /// `None` where the newest revision still holds.
    pub blobs: Option<ProductBlobs>,
    pub statistics: NewStatistics,
}

impl MergeRecord<'_> {
    /// The step and those that its merge reaches, as storing the merge would leave them.
    pub async fn preview(&self, store: &DomainStore) -> Result<Timeline> {
        let steps = steps::timeline(store, Which::All, self.reach()).await?;
        Ok(self.applied_to(steps, store.now_ms()))
    }

    fn reach(&self) -> RangeInclusive<Time> {
        let Outcome::Merged { back, reach, .. } = self.ending.outcome else {
            return self.end..=self.end;
        };
        let reach = self.ending.input.map_or(Span::ZERO, |_| reach);
        self.end - back.unwrap_or(Span::ZERO)..=self.end + reach
    }

    fn applied_to(&self, mut steps: Timeline, now_ms: i64) -> Timeline {
        let event = life::Event::MergeEnded(self.ending.clone());
        steps.apply(self.end, event, now_ms);
        steps
    }

    /// Returns false, and stores nothing, where another process has stored a merge of the domain meanwhile.
    pub async fn store(&self, store: &DomainStore, alarms: &AlarmChanges) -> Result<bool> {
        let Some(mut write) = domains::write_at(store, self.merge_version).await? else {
            return Ok(false);
        };
        let now_ms = write.now_ms;
        let steps = steps::load(&mut write, Which::All, self.reach()).await?;
        steps::save(&mut write, &self.applied_to(steps, now_ms)).await?;
        if let Some(state) = self.state {
            let id = products::id(store, self.end, state.revision);
            let version = self.merge_version + 1;
            state.statistics.save(&mut write, &id, version).await?;
            if let Some(blobs) = &state.blobs {
                products::add(&mut write, &id, &state.product, blobs).await?;
                catchments::put(&mut write, &id, &state.product.catchments).await?;
                outbox::enqueue(store, &mut write.transaction, &[Event::Product(id)]).await?;
            }
        }
        alarms::commit(store, write, alarms).await?;
        Ok(true)
    }
}
