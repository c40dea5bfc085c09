//! Ordinary kriging of the gauges alone (quics-2017 §4.2).

use super::context::{Context, Declined, Estimate, Uses};
use crate::geostat::Kriging;

pub fn run(context: &Context<'_>) -> Result<Estimate, Declined> {
    krige_cells(context, &|_| true)
}

pub fn krige_cells(context: &Context<'_>, wanted: &(dyn Fn(usize) -> bool + Sync)) -> Result<Estimate, Declined> {
    let observations: Vec<_> =
        context.some_sites()?.iter().map(|site| site.observe(site.depth_mm, [1.0, 0.0])).collect();
    let variogram = context.variogram(&context.models.rain);
    let kriging = Kriging::fit(variogram.model, &observations, 1)?;
    Ok(context.predict(&kriging, variogram, Uses::All, &|cell| wanted(cell).then_some([1.0, 0.0])))
}
