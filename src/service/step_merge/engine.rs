//! Runs the engine on a step's stored inputs, off the threads that serve requests.

use std::sync::Arc;

use tokio::task::spawn_blocking;

use super::MergeError;
use super::inputs::LoadedInputs;
use crate::merge::{Hour, Merged, State};
use crate::model::{Grid, Period};
use crate::service::compute::Panicked;
use crate::service::{Domain, Service};
use crate::verify::leave_one_out_scores;

pub(super) async fn load(
    domain: &Arc<Domain>,
    grid: &Arc<Grid>,
    period: Period,
    may_reuse: bool,
) -> Result<LoadedInputs, MergeError> {
    let (domain, grid) = (domain.clone(), grid.clone());
    let loading = spawn_blocking(move || LoadedInputs::of(&domain, &grid, period, may_reuse));
    Ok(loading.await.map_err(|_| Panicked)??)
}

/// With an `hour`, the step is settled to that.
pub(super) async fn run_engine(
    service: &Service,
    domain: &Arc<Domain>,
    grid: &Arc<Grid>,
    inputs: LoadedInputs,
    before: State,
    hour: Option<Arc<Hour>>,
) -> Result<Merged, MergeError> {
    let (domain, grid) = (domain.clone(), grid.clone());
    let work = move || {
        let mut merged = inputs.merge(&domain, &grid, &before)?;
        if let Some(hour) = hour {
            hour.settle(&mut merged, &domain.settings, &grid);
        }
        merged.product.report.scores = leave_one_out_scores(&merged.product);
        Ok(merged)
    };
    service.merge_pools.compute(work).await?
}
