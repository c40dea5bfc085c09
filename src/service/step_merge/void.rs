//! The revision of a step that has lost all its usable input. Every cell is missing, so whoever has the
//! earlier field hears, in the usual way, that it no longer holds.

use crate::merge::{CatchmentFields, Merged, State};
use crate::model::{Footprint, Grid, Product};
use crate::service::Domain;
use crate::store::{Damage, Result, StoredProduct, TimeRange, statistics};

/// It hands on what it was given, as if the step were not there.
pub async fn void_revision(
    domain: &Domain,
    grid: &Grid,
    published: &StoredProduct,
    reason: String,
    before: State,
) -> Result<Merged> {
    let end = published.id.time;
    let mut stored = statistics::models(&domain.store, TimeRange::new(end, end, 1)).await?;
    let stored = stored.pop().ok_or(Damage::Gone(published.id.clone()))?;
    let mut product = Product::without_fields(published.report.made_void(reason));
    product.depth_mm = vec![f32::NAN; grid.cells()];
    product.sd_mm = product.depth_mm.clone();
    let fields = CatchmentFields {
        depth_mm: &product.depth_mm,
        members: &[],
        radar_lost: &Footprint::default(),
    };
    product.catchments = domain.settings.catchments.rain(grid, fields);
    Ok(Merged {
        product,
        models: stored.models,
        state: before.passing_over(end),
        verdicts: Vec::new(),
    })
}
