//! Loads what a step is merged from.

use futures::{StreamExt, TryStreamExt};

use super::Domain;
use crate::model::{Grid, Period, Reading, Scan, ScanHeader};
use crate::store::{Store, StoreError, StoredScan};

const BLOBS_AT_ONCE: usize = 4;

impl Domain {
    /// The headers of the scans that [`Self::scans`] would give.
    pub(super) async fn scan_headers(
        &self,
        store: &Store,
        step: Period,
    ) -> Result<Vec<ScanHeader>, StoreError> {
        let scans = store.scans(&self.name, step).await?;
        let headers: Vec<_> = scans
            .iter()
            .map(|scan| (scan.source.as_str(), scan.header))
            .collect();
        Ok(ScanHeader::mosaic(&headers, step))
    }

    /// The scans that share time with the step, on the domain's grid, with several radars combined.
    pub(super) async fn scans(
        &self,
        store: &Store,
        grid: &Grid,
        step: Period,
    ) -> Result<Vec<Scan>, StoreError> {
        let cells = grid.cells();
        let load = |StoredScan {
                        header,
                        source,
                        blob,
                    }| async move {
            match store.blobs.fields(&blob, cells).await {
                // The step can still be merged from the other scans, or from the gauges.
                Err(error) if !error.is_transient() => {
                    tracing::error!(domain = self.name, %error, "a stored scan is left out");
                    Ok(None)
                }
                loaded => loaded.map(|[values]| Some((source, Scan { header, values }))),
            }
        };
        let loads = futures::stream::iter(store.scans(&self.name, step).await?).map(load);
        let scans: Vec<_> = loads.buffered(BLOBS_AT_ONCE).try_collect().await?;
        let scans = scans.into_iter().flatten().collect();
        let mosaic = tokio::task::spawn_blocking(move || Scan::mosaic(scans, step)).await;
        mosaic.map_err(|error| {
            StoreError::Corrupt(format!("the scans of {step} cannot be combined: {error}"))
        })
    }

    /// The readings that share time with the step.
    pub(super) async fn readings(
        &self,
        store: &Store,
        step: Period,
    ) -> Result<Vec<Reading>, StoreError> {
        store.readings(&self.name, step).await
    }
}
