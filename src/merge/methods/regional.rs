//! Runs a kriging method region by region, each with a variogram of its own from this step.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::{Context, Declined, ErrorStructure, Estimate, run_ladder};
use crate::geostat::{Plane, Surface};
use crate::merge::gauges::Site;
use crate::merge::regions::{Region, cut};
use crate::merge::rolling::Pools;
use crate::merge::{History, Memory, Settings, Statistics, note};
use crate::model::{Axis, Grid, Method, NoteCode};

pub fn run(context: &Context<'_>, method: Method) -> Result<Estimate, Declined> {
    let (plane, settings) = (
        Plane::of(context.grid),
        Settings {
            method,
            ..context.settings.clone()
        },
    );
    let (regions, totals) = cut(&plane, &context.sites.iter().collect::<Vec<_>>());
    let mut surface = Surface {
        mean: vec![0.0; plane.cells()],
        sd: vec![0.0; plane.cells()],
    };
    let (mut first, mut fallbacks, mut withheld, mut flags) = (
        None::<Estimate>,
        Vec::new(),
        BTreeMap::new(),
        BTreeMap::new(),
    );
    // A few at a time: one's solve runs on one thread, and all their fields would not fit in memory.
    for some in regions.chunks(2 * rayon::current_num_threads()) {
        let merged: Vec<_> = some
            .par_iter()
            .map(|region| {
                merge_region(
                    &Context {
                        settings: &settings,
                        ..*context
                    },
                    region,
                )
            })
            .collect::<Result<_, _>>()?;
        for (region, (mut estimate, reason)) in some.iter().zip(merged) {
            let own = std::mem::replace(&mut estimate.surface, Surface::missing(0));
            for (((cell, weight), mean), sd) in region.cells(plane.width).zip(own.mean).zip(own.sd)
            {
                surface.mean[cell] += weight / totals[cell] * mean;
                surface.sd[cell] += weight / totals[cell] * sd;
            }
            let whole = |local: usize| {
                Some(&context.sites[region.sites[local]])
                    .filter(|site| cell_in(region, site).is_some())
                    .map(|site| site.index)
            };
            withheld.extend(
                estimate
                    .withheld
                    .iter()
                    .filter_map(|(&site, own)| Some((whole(site)?, *own))),
            );
            flags.extend(
                estimate
                    .flags
                    .iter()
                    .filter_map(|(&site, flag)| Some((whole(site)?, flag.clone()))),
            );
            match reason {
                Some(reason) => fallbacks.push(reason),
                None if first.as_ref().is_none_or(|first| first.variogram.is_none()) => {
                    first = Some(estimate)
                }
                None => {}
            }
        }
    }
    // A region that stepped down to its gauges alone has values where the method has none.
    for (cell, _) in context
        .radar
        .unwrap_or_default()
        .iter()
        .enumerate()
        .filter(|(_, mm)| mm.is_nan() && method != Method::Ok)
    {
        (surface.mean[cell], surface.sd[cell]) = (f32::NAN, f32::NAN);
    }
    let first = first.ok_or_else(|| Declined(fallbacks.first().cloned().unwrap_or_default()))?;
    let stepped_down = fallbacks
        .first()
        .map(|why| {
            format!(
                "; {} of them stepped down, such as where {why}",
                fallbacks.len()
            )
        })
        .unwrap_or_default();
    let text = format!(
        "the network was merged in {} overlapping regions, and the variogram is that of one{stepped_down}",
        regions.len()
    );
    let anchors = context
        .sites
        .iter()
        .filter(|site| withheld.contains_key(&site.index))
        .map(|site| (site.index, 0.0))
        .collect();
    let errors = first
        .errors
        .clone()
        .map(|errors| ErrorStructure { anchors, ..errors });
    Ok(Estimate {
        surface,
        errors,
        withheld,
        flags,
        notes: vec![note(NoteCode::Regions, text)],
        learnt: None,
        remember: None,
        ..first
    })
}

fn cell_in(region: &Region, site: &Site) -> Option<usize> {
    let (row, column) = (site.row.round() as usize, site.column.round() as usize);
    let is_inside =
        site.cell.is_some() && region.rows.contains(&row) && region.columns.contains(&column);
    is_inside
        .then(|| (row - region.rows.start) * region.columns.len() + column - region.columns.start)
}

/// The region's field, and why it is not by the asked method.
fn merge_region(
    context: &Context<'_>,
    region: &Region,
) -> Result<(Estimate, Option<String>), Declined> {
    let part = |axis: &Axis, span: &std::ops::Range<usize>| {
        Axis::regular(axis.at(span.start as f64), axis.step(), span.len())
            .map_err(|error| Declined(error.to_string()))
    };
    let grid = Grid {
        projection: context.grid.projection.clone(),
        x: part(&context.grid.x, &region.columns)?,
        y: part(&context.grid.y, &region.rows)?,
    };
    let radar = context
        .radar
        .map(|radar| region.crop(radar, context.grid.width()));
    let local = |(index, &site): (usize, &usize)| {
        let site = &context.sites[site];
        Site {
            index,
            row: site.row - region.rows.start as f64,
            column: site.column - region.columns.start as f64,
            cell: cell_in(region, site),
            ..site.clone()
        }
    };
    let (sites, settings): (Vec<Site>, _) = (
        region.sites.iter().enumerate().map(local).collect(),
        context.settings,
    );
    let shapes = settings.variogram_model.unwrap_or_default().shapes();
    let pools = Pools::new(
        context.period.end,
        context.period.length(),
        Statistics::of(&sites, settings.kriges_roots()),
        &History::default(),
        shapes,
    );
    let radar = radar.as_deref().map_err(|why| *why);
    let within = Context {
        grid: &grid,
        radar,
        sites: &sites,
        pools: &pools,
        models: &pools.models(),
        memory: &Memory::default(),
        is_region: true,
        ..*context
    };
    let (_, estimate, reason) = run_ladder(&within).map_err(Declined)?;
    Ok((estimate, reason))
}
