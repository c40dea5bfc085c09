//! Sums each block of steps once it is over and at rest. This runs beside the merges, and never holds one up.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::{Content, DeriveError, Total};
use crate::model::Layer;
use crate::service::{Backoff, Domain, Service};
use crate::store::{Block, BlockFields, NewSums, StoreError, Summed, pack_fields};

const POLL: Duration = Duration::from_secs(1);

/// Then the other domains have a turn.
const BLOCKS_A_TURN: u32 = 8;

/// Returns once the service stops. A block that is cut off is summed again.
pub async fn run_block_sums(service: Arc<Service>) {
    let stop = &service.stop;
    let mut backoff = Backoff::default();
    while let Some(outcome) = stop.run_until_cancelled(service.sum_some_blocks()).await {
        match outcome {
            Ok(0) => _ = stop.run_until_cancelled(tokio::time::sleep(POLL)).await,
            Ok(_) => backoff.reset(),
            Err(error) => _ = backoff.after("sum blocks of steps", &error, stop).await,
        }
    }
}

impl Service {
    /// Returns how many it has dealt with.
    pub async fn sum_some_blocks(&self) -> Result<usize, StoreError> {
        let store = &self.store;
        let mut count = 0;
        for domain in self.domains() {
            let blocks = store
                .unmade_blocks(&domain.name, domain.clock.length(), BLOCKS_A_TURN)
                .await?;
            let Some(grid) = domain.grid(store).await?.filter(|_| !blocks.is_empty()) else {
                continue;
            };
            let Some(claim) = store.claim("block-sums").await? else {
                break;
            };
            for (block, version) in blocks {
                let sums = match self.sum_block(domain, block, grid.cells()).await {
                    Ok(sums) => sums,
                    Err(DeriveError::NotYet) => continue,
                    Err(DeriveError::Store(error)) if error.is_transient() => return Err(error),
                    Err(error) => {
                        tracing::error!(domain = domain.name, %error, "totals will read a block's steps one by one");
                        None
                    }
                };
                store
                    .put_block_sums(&domain.name, block, version, sums)
                    .await?;
                count += 1;
            }
            claim.release().await;
        }
        Ok(count)
    }

    /// `None` for a block without products.
    async fn sum_block(
        &self,
        domain: &Domain,
        block: Block,
        cells: usize,
    ) -> Result<Option<NewSums>, DeriveError> {
        let step = domain.clock.length();
        let period = block.period(step);
        let parts = self.parts_of(domain, period, block.steps).await?;
        if parts.is_empty() {
            return Ok(None);
        }
        let total = Total {
            period,
            step,
            is_partial: true,
            parts,
        };
        let gaps = |content| {
            total
                .gaps(content)
                .iter()
                .map(|gap| (gap.start, gap.end))
                .collect()
        };
        let put = |content, index| self.put_sum(domain, &total, content, index, cells);

        let estimate = Summed {
            blobs: put(Content::Estimate, 0).await?,
            gaps: gaps(Content::Estimate),
        };
        let mut layers = BTreeMap::new();
        for layer in Layer::ALL {
            let content = Content::Layer(layer);
            if total.gaps(content) != [period] {
                layers.insert(
                    layer,
                    Summed {
                        blobs: put(content, 0).await?,
                        gaps: gaps(content),
                    },
                );
            }
        }
        let mut members = Summed {
            blobs: Vec::new(),
            gaps: gaps(Content::Members),
        };
        for member in 0..total.member_count() {
            members.blobs.push(put(Content::Members, member).await?);
        }
        let catchments = serde_json::to_string(&self.catchment_sums(domain, &total).await?);
        let gauges = serde_json::to_string(&self.gauge_sums(domain, &total).await?);
        Ok(Some(NewSums {
            fields: BlockFields {
                estimate,
                layers,
                members,
            },
            catchments: catchments.map_err(StoreError::from)?,
            gauges: gauges.map_err(StoreError::from)?,
        }))
    }

    /// One field at a time, so that a continent's members need not be in memory together.
    async fn put_sum(
        &self,
        domain: &Domain,
        total: &Total,
        content: Content,
        index: usize,
        cells: usize,
    ) -> Result<String, StoreError> {
        let sum = total.sum(&self.store, content, index, cells).await?;
        let packed = tokio::task::block_in_place(|| pack_fields(&[&sum]))?;
        self.store
            .put_field(&domain.name, total.period.end, packed)
            .await
    }
}
