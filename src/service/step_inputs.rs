//! Loads what a step is merged from.

use futures::{StreamExt, TryStreamExt};

use super::Domain;
use crate::model::{Grid, Period, Reading, Scan, ScanHeader};
use crate::store::{Store, StoreError, StoredScan};

const BLOBS_AT_ONCE: usize = 4;

impl Domain {
    /// The headers of the scans that [`Self::scans`] would give.
    pub(super) async fn scan_headers(&self, store: &Store, step: Period) -> Result<Vec<ScanHeader>, StoreError> {
        Ok(store.scans(&self.name, step).await?.iter().map(|scan| scan.header).collect())
    }

    /// The scans that share time with the step, on the domain's grid.
    pub(super) async fn scans(&self, store: &Store, grid: &Grid, step: Period) -> Result<Vec<Scan>, StoreError> {
        let cells = grid.cells();
        let load = |StoredScan { header, blob }| async move {
            store.blobs.fields(&blob, cells).await.map(|[values]| Scan { header, values })
        };
        futures::stream::iter(store.scans(&self.name, step).await?)
            .map(load)
            .buffered(BLOBS_AT_ONCE)
            .try_collect()
            .await
    }

    /// The readings that share time with the step.
    pub(super) async fn readings(&self, store: &Store, step: Period) -> Result<Vec<Reading>, StoreError> {
        store.readings(&self.name, step).await
    }
}
