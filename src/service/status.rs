//! Whether a product may yet change without any further input.

use std::sync::atomic::Ordering;

use serde::Serialize;

use super::{Domain, Service};

use crate::store::{ProductId, StoreError, StoredProduct};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Status {
    /// It, or an earlier step within the horizon, waits for a merge.
    Provisional,
    /// It is what `merge` gives for the input so far. More input can make it provisional again.
    Settled,
    /// Its step has a later revision.
    Superseded,
}

impl Service {
    /// `products` are in time order.
    pub async fn statuses(
        &self,
        domain: &Domain,
        products: &[StoredProduct],
    ) -> Result<Vec<Status>, StoreError> {
        let Some((first, last)) = products.first().zip(products.last()) else {
            return Ok(Vec::new());
        };
        let progress = self
            .store
            .progress(&domain.name, first.id.time, last.id.time)
            .await?;
        let status = |id: &ProductId| {
            let nearest_pending = progress.pending.range(..=id.time).next_back();
            if progress
                .revisions
                .get(&id.time)
                .is_some_and(|newest| *newest > id.revision)
            {
                Status::Superseded
            } else if nearest_pending.is_some_and(|end| *end + domain.horizon >= id.time) {
                Status::Provisional
            } else {
                Status::Settled
            }
        };
        Ok(products.iter().map(|product| status(&product.id)).collect())
    }

    /// All the work that stands between the domain's products and its input.
    pub async fn pending_count(&self, domain: &Domain) -> Result<i64, StoreError> {
        let review = i64::from(domain.awaits_review.load(Ordering::Relaxed));
        Ok(self.store.pending_count(&domain.name).await?.max(review))
    }
}
