//! Which cells without radar get a value, and what the field around them says.

use rayon::prelude::*;
use rstar::RTree;

use crate::geostat::{Plane, Surface, distance};
use crate::merge::observe::Observation;
use crate::model::Grid;

/// No cell is filled from further away. It is fixed, so that the same cells have a value in every step.
const REACH_KM: f64 = 50.0;

/// The field at the edge of a hole, carried inward.
#[derive(Clone, Copy)]
pub struct FromEdge {
    pub cell: usize,
    pub km: f64,
    pub depth_mm: f32,
    pub sd_mm: f32,
}

/// Those beside it along rows and columns.
fn neighbours(plane: &Plane, cell: usize) -> impl Iterator<Item = usize> {
    let row = cell / plane.width;
    let column = cell % plane.width;
    [
        (row > 0).then(|| cell - plane.width),
        (column > 0).then(|| cell - 1),
        (column + 1 < plane.width).then(|| cell + 1),
        (row + 1 < plane.height).then(|| cell + plane.width),
    ]
    .into_iter()
    .flatten()
}

/// A hole that radar surrounds is filled from its edge and its gauges. One that is open to the grid's border is
/// filled only around its gauges, so sea and land beyond both radar and gauges stay missing.
pub fn cells_to_fill(grid: &Grid, depth_mm: &[f32], fillers: &[&Observation]) -> Vec<bool> {
    let plane = Plane::of(grid);
    let mut wanted = vec![false; depth_mm.len()];
    let mut is_seen = vec![false; depth_mm.len()];
    let mut fillers = fillers.to_vec();
    for first in 0..depth_mm.len() {
        if !depth_mm[first].is_nan() || is_seen[first] {
            continue;
        }
        is_seen[first] = true;
        let mut hole = vec![first];
        let mut edge = Vec::new();
        let mut is_open = false;
        let mut next = 0;
        while let Some(&cell) = hole.get(next) {
            next += 1;
            is_open |= neighbours(&plane, cell).count() < 4;
            for other in neighbours(&plane, cell) {
                if !depth_mm[other].is_nan() {
                    edge.push(other);
                } else if !std::mem::replace(&mut is_seen[other], true) {
                    hole.push(other);
                }
            }
        }
        // Those of earlier holes have been taken out.
        let own = fillers.extract_if(.., |gauge| gauge.cell().is_some_and(|cell| is_seen[cell]));
        let mut sources: Vec<usize> = own.filter_map(Observation::cell).collect();
        if !is_open {
            sources.extend(edge);
        }
        if sources.is_empty() {
            continue;
        }
        let points = sources.iter().map(|&cell| grid.point_of_cell(cell));
        let tree = RTree::bulk_load(points.collect());
        let reach_km = REACH_KM.max(1.5 * plane.km(1.0, 1.0));
        let is_reached = |cell: &usize| {
            let at = grid.point_of_cell(*cell);
            let nearest = tree.nearest_neighbor(&at);
            nearest.is_some_and(|source| distance(*source, at) <= reach_km)
        };
        let reached: Vec<usize> = hole.into_par_iter().filter(is_reached).collect();
        for cell in reached {
            wanted[cell] = true;
        }
    }
    wanted
}

/// Layer by layer, each wanted cell takes the mean of those beside it that have a value. Cells that no edge
/// reaches are left out.
pub fn carry_inward(plane: &Plane, surface: &Surface, wanted: &[bool]) -> Vec<FromEdge> {
    let mut known = surface.clone();
    let mut carried = Vec::new();
    let mut layer: Vec<usize> = (0..wanted.len()).filter(|&cell| wanted[cell]).collect();
    let mut km = 0.0;
    while !layer.is_empty() {
        km += plane.shortest_side_km();
        let start = carried.len();
        for cell in layer {
            let beside = || neighbours(plane, cell).filter(|&other| !known.mean[other].is_nan());
            let count = beside().count() as f32;
            if count > 0.0 {
                carried.push(FromEdge {
                    cell,
                    km,
                    depth_mm: beside().map(|other| known.mean[other]).sum::<f32>() / count,
                    sd_mm: beside().map(|other| known.sd[other]).sum::<f32>() / count,
                });
            }
        }
        for own in &carried[start..] {
            known.mean[own.cell] = own.depth_mm;
            known.sd[own.cell] = own.sd_mm;
        }
        layer = carried[start..]
            .iter()
            .flat_map(|own| neighbours(plane, own.cell))
            .filter(|&cell| wanted[cell] && known.mean[cell].is_nan())
            .collect();
        layer.sort_unstable();
        layer.dedup();
    }
    carried
}
