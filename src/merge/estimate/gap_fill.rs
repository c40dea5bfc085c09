//! Kriges the gauges where they stand in a hole of the radar, so that their rain is not lost.

use rayon::prelude::*;
use rstar::RTree;
use rstar::primitives::GeomWithData;

use crate::geostat::distance;
use crate::merge::methods::{Estimate, Problem, krige_gauges, rain_range_km};
use crate::merge::observe::Observation;
use crate::merge::regions::MAX_SITES_AT_ONCE;
use crate::model::{Note, NoteCode};

/// Returns the observations in the holes.
pub fn fill_radar_gaps(problem: &Problem<'_>, estimate: &mut Estimate) -> Vec<usize> {
    let surface = &mut estimate.surface;
    let is_in_hole = |&index: &usize| {
        problem.observations[index]
            .cell()
            .is_some_and(|cell| surface.mean[cell].is_nan())
    };
    let fillers: Vec<usize> = (0..problem.observations.len()).filter(is_in_hole).collect();
    if fillers.is_empty() || problem.settings.textbook || !problem.settings.requested.uses_gauges()
    {
        return Vec::new();
    }
    let wanted = cells_to_fill(problem, &surface.mean, &fillers);
    let observations = nearest_to_holes(problem.observations, &fillers);
    let near = Problem {
        observations: &observations,
        ..*problem
    };
    let Ok(kriged) = krige_gauges(&near, &|cell| wanted[cell]) else {
        return Vec::new();
    };
    let mut filled = 0;
    for cell in (0..wanted.len()).filter(|&cell| wanted[cell]) {
        surface.mean[cell] = kriged.surface.mean[cell].max(0.0);
        surface.sd[cell] = kriged.surface.sd[cell];
        filled += 1;
    }
    let text = format!(
        "{filled} cells without radar were kriged from gauges, {} of which stand among them",
        fillers.len()
    );
    estimate
        .account
        .notes
        .push(Note::new(NoteCode::GapFilled, text));
    fillers
}

/// A cell is filled when its nearest gauge has no radar either and is within the variogram's range.
/// Sea and land beyond both radar and gauges stay missing.
fn cells_to_fill(problem: &Problem<'_>, depth_mm: &[f32], fillers: &[usize]) -> Vec<bool> {
    let reach_km = rain_range_km(problem);
    let marked = |(index, gauge): (usize, &Observation)| {
        GeomWithData::new(gauge.at(), fillers.binary_search(&index).is_ok())
    };
    let tree = RTree::bulk_load(
        problem
            .observations
            .iter()
            .enumerate()
            .map(marked)
            .collect(),
    );
    let is_reached = |cell: usize| {
        let at = problem.grid.point_of_cell(cell);
        tree.nearest_neighbor(&at)
            .is_some_and(|gauge| gauge.data && distance(*gauge.geom(), at) <= reach_km)
    };
    let cells = depth_mm.par_iter().enumerate();
    let mut wanted: Vec<bool> = cells
        .map(|(cell, mm)| mm.is_nan() && is_reached(cell))
        .collect();
    for cell in fillers
        .iter()
        .filter_map(|&index| problem.observations[index].cell())
    {
        wanted[cell] = true;
    }
    wanted
}

/// Of a large network, those are enough.
fn nearest_to_holes(observations: &[Observation], fillers: &[usize]) -> Vec<Observation> {
    let mut near = observations.to_vec();
    if near.len() > MAX_SITES_AT_ONCE {
        let holes = RTree::bulk_load(
            fillers
                .iter()
                .map(|&index| observations[index].at())
                .collect(),
        );
        near.sort_by_cached_key(|gauge| {
            let nearest = holes.nearest_neighbor(&gauge.at());
            nearest.map(|filler| distance(*filler, gauge.at()).to_bits())
        });
        near.truncate(MAX_SITES_AT_ONCE);
    }
    near
}
