//! Ordinary kriging of the gauges alone (quics-2017 §4.2).

use super::{Context, Declined, Estimate, Uses};

pub fn run(context: &Context<'_>) -> Result<Estimate, Declined> {
    krige_cells(context, &|_| true)
}

pub fn krige_cells(
    context: &Context<'_>,
    wanted: &(dyn Fn(usize) -> bool + Sync),
) -> Result<Estimate, Declined> {
    let observations = context
        .some_sites()?
        .iter()
        .map(|site| site.observe(site.depth_mm, [1.0, 0.0]))
        .collect();
    let estimate = context
        .fit(context.rain_variogram(), observations, 1)?
        .predict(&|cell| wanted(cell).then_some([1.0, 0.0]));
    Ok(Estimate {
        uses: Uses::All,
        ..estimate
    })
}
