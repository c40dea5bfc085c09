//! Kriges the gauges where they stand in a hole of the radar, so that their rain is not lost.

use rayon::prelude::*;
use rstar::RTree;
use rstar::primitives::GeomWithData;

use super::methods::{Context, Estimate, ordinary};
use super::note;
use super::regions::MOST_SITES_AT_ONCE;
use super::stages::transform::on_roots;
use crate::geostat::distance;
use crate::model::{Method, NoteCode};

/// A cell is filled when its nearest gauge has no radar either and is within the variogram's range.
/// Sea and land beyond both radar and gauges stay missing. Returns the sites in the holes.
pub fn fill_radar_gaps(context: &Context<'_>, estimate: &mut Estimate) -> Vec<usize> {
    let Context {
        settings,
        sites,
        grid,
        ..
    } = context;
    let in_hole = |&index: &usize| {
        sites[index]
            .cell
            .is_some_and(|cell| estimate.surface.mean[cell].is_nan())
    };
    let fillers: Vec<usize> = (0..sites.len()).filter(in_hole).collect();
    if fillers.is_empty() || settings.textbook || settings.method == Method::Radar {
        return Vec::new();
    }
    let reach_km = context.rain_variogram().fitted.model.range_km;
    let tree = RTree::bulk_load(
        sites
            .iter()
            .enumerate()
            .map(|(i, site)| GeomWithData::new(site.at, in_hole(&i)))
            .collect(),
    );
    let reached = |cell: usize| {
        let at = grid.point_of_cell(cell);
        tree.nearest_neighbor(&at)
            .is_some_and(|site| site.data && distance(*site.geom(), at) <= reach_km)
    };
    let mut wanted: Vec<bool> = estimate
        .surface
        .mean
        .par_iter()
        .enumerate()
        .map(|(cell, mm)| mm.is_nan() && reached(cell))
        .collect();
    fillers
        .iter()
        .filter_map(|&index| sites[index].cell)
        .for_each(|cell| wanted[cell] = true);

    // Of a large network, the gauges nearest the holes are enough.
    let of_fillers = RTree::bulk_load(fillers.iter().map(|&index| sites[index].at).collect());
    let mut near = sites.to_vec();
    near.sort_by_cached_key(|site| {
        of_fillers
            .nearest_neighbor(&site.at)
            .map(|filler| distance(*filler, site.at).to_bits())
    });
    near.truncate(MOST_SITES_AT_ONCE);
    let context = &Context {
        sites: if sites.len() > MOST_SITES_AT_ONCE {
            &near
        } else {
            sites
        },
        ..*context
    };
    let krige = |context: &Context<'_>| ordinary::krige_cells(context, &|cell| wanted[cell]);
    let Ok(kriged) = (if settings.kriges_roots() {
        on_roots(context, krige)
    } else {
        krige(context)
    }) else {
        return Vec::new();
    };
    let mut filled = 0;
    for cell in (0..wanted.len()).filter(|&cell| wanted[cell]) {
        estimate.surface.mean[cell] = kriged.surface.mean[cell].max(0.0);
        estimate.surface.sd[cell] = kriged.surface.sd[cell];
        filled += 1;
    }
    let text = format!(
        "{filled} cells without radar were kriged from gauges, {} of which stand among them",
        fillers.len()
    );
    estimate.notes.push(note(NoteCode::GapFilled, text));
    fillers
}
