//! Sums of covariance times weight over a grid. Near points are taken cell by cell. The field of far ones is
//! smooth, so it is taken at a few nodes of the largest block of tiles that they are far from, and handed down.

use std::ops::Range;
use std::sync::OnceLock;

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatRef, Par};
use rayon::prelude::*;

use super::covariance::{Points, distance};
use super::interpolation::{Nodes, TILE};
use super::tiles::{Lattice, Targets, Tile, tiles_of_band};
use super::vectorised;
use crate::model::{Shape, Variogram};

/// Observations within this many radii of a block's centre are near.
const NEAR_RADII: f64 = 2.0;

/// Over a wider block, the Earth's curve would spoil the polynomial.
const WIDEST_RADIUS_KM: f64 = 1000.0;

/// One field for each column of the weights.
pub struct Sums<'a> {
    model: Variogram,
    points: Points,
    weights: Mat<f64>,
    lattice: &'a Lattice<'a>,
    /// Blocks of 2, 4, 8… tiles a side, row by row. Each is worked out when a tile first needs it.
    levels: Vec<Vec<OnceLock<Block>>>,
}

struct Block {
    nodes: Nodes,
    /// Of all points that are far from it. `None` where there are none.
    at_nodes: Option<Mat<f64>>,
    near: Vec<usize>,
}

impl<'a> Sums<'a> {
    pub fn new(
        model: Variogram,
        (points, weights): (Points, Mat<f64>),
        lattice: &'a Lattice<'a>,
    ) -> Self {
        let mut levels = Vec::new();
        let mut side = 2 * TILE;
        while side < lattice.width.max(lattice.height) {
            let count = lattice.width.div_ceil(side) * lattice.height.div_ceil(side);
            levels.push((0..count).map(|_| OnceLock::new()).collect());
            side *= 2;
        }
        Self {
            model,
            points,
            weights,
            lattice,
            levels,
        }
    }

    /// The block of this level that holds a cell. `None` above the highest.
    fn block(&self, level: usize, row: usize, column: usize) -> Option<&Block> {
        let side = (2 * TILE) << level;
        let Lattice { width, height, .. } = *self.lattice;
        let span = |at: usize, cells: usize| at / side * side..cells.min((at / side + 1) * side);
        let index = row / side * width.div_ceil(side) + column / side;
        let make = || {
            self.within(
                self.block(level + 1, row, column),
                &span(row, height),
                &span(column, width),
            )
        };
        Some(self.levels.get(level)?[index].get_or_init(make))
    }

    fn within(&self, outer: Option<&Block>, rows: &Range<usize>, columns: &Range<usize>) -> Block {
        let (centre, radius) = self.lattice.circle_around(rows, columns);
        let mut near = Vec::new();
        let mut far = Vec::new();
        // The Gaussian model grows no smoother with distance, and its large weights magnify any error.
        let is_too_wide = rows.len().max(columns.len()) > TILE
            && (radius > WIDEST_RADIUS_KM || self.model.shape == Shape::Gaussian);
        let sort = |i: usize| {
            let km = distance(centre, self.points.get(i));
            // The spherical model ends at its range, with a bend that no polynomial follows.
            match (self.model.shape == Shape::Spherical).then_some(km - self.model.range_km) {
                _ if is_too_wide => near.push(i),
                Some(past) if past >= radius => {}
                Some(past) if past > -1.1 * radius => near.push(i),
                _ if km < NEAR_RADII * radius => near.push(i),
                _ => far.push(i),
            }
        };
        match outer {
            Some(outer) => outer.near.iter().copied().for_each(sort),
            None => (0..self.points.len()).for_each(sort),
        }
        let nodes = Nodes::over(rows, columns);
        let handed_down =
            |outer: &Block| Some(outer.nodes.to_others(outer.at_nodes.as_ref()?, &nodes));
        let mut at_nodes = outer.and_then(handed_down);
        if !far.is_empty() {
            let positions = nodes.positions(self.lattice.position);
            let sums =
                at_nodes.get_or_insert_with(|| Mat::zeros(positions.len(), self.weights.ncols()));
            self.add_at(&positions, &far, sums);
        }
        Block {
            nodes,
            at_nodes,
            near,
        }
    }

    /// A row for each of the tile's targets.
    pub(super) fn in_tile(&self, tile: &Tile) -> Mat<f64> {
        let outer = self.block(0, tile.rows.start, tile.columns.start);
        let Block { at_nodes, near, .. } = self.within(outer, &tile.rows, &tile.columns);
        let mut sums = Mat::zeros(tile.cells.len(), self.weights.ncols());
        if let Some(at_nodes) = at_nodes {
            let mut field = [[0.0; TILE]; TILE];
            vectorised(
                #[inline(always)]
                || {
                    for set in 0..sums.ncols() {
                        tile.interpolation
                            .to_cells(at_nodes.col_as_slice(set), &mut field);
                        let sums = sums.col_as_slice_mut(set);
                        for (row, column, targets) in &tile.runs {
                            sums[targets.clone()]
                                .copy_from_slice(&field[*row][*column..][..targets.len()]);
                        }
                    }
                },
            );
        }
        self.add_at(&tile.cells, &near, &mut sums);
        sums
    }

    fn add_at(&self, targets: &Points, points: &[usize], sums: &mut Mat<f64>) {
        // Blocks of about 128 kB stay in the cache between being written and being multiplied.
        let block = (16_384 / targets.len()).min(points.len()).max(1);
        let mut covariances = Mat::zeros(targets.len(), block);
        for some in points.chunks(block) {
            for (j, &i) in some.iter().enumerate() {
                targets.covariances(
                    &self.model,
                    self.points.get(i),
                    covariances.col_as_slice_mut(j),
                );
            }
            let weights = Mat::from_fn(some.len(), sums.ncols(), |j, set| {
                self.weights[(some[j], set)]
            });
            matmul(
                &mut *sums,
                Accum::Add,
                covariances.subcols(0, some.len()),
                &weights,
                1.0,
                Par::Seq,
            );
        }
    }
}

/// Adds each term to the first fields, and with it the trend of the same column of `coefficients`.
pub fn add_sums(
    lattice: &Lattice<'_>,
    targets: Targets<'_>,
    terms: &[Sums<'_>],
    coefficients: MatRef<'_, f64>,
    fields: &mut [Vec<f32>],
) {
    let width = lattice.width;
    let mut bands: Vec<Vec<&mut [f32]>> = Vec::new();
    bands.resize_with(lattice.height.div_ceil(TILE), Vec::new);
    for field in fields {
        for (band, rows) in bands.iter_mut().zip(field.chunks_mut(TILE * width)) {
            band.push(rows);
        }
    }
    let add_band = |(band, mut fields): (usize, Vec<&mut [f32]>)| {
        let rows = band * TILE..lattice.height.min((band + 1) * TILE);
        for tile in tiles_of_band(lattice, &rows, targets) {
            for term in terms {
                let mut sums = term.in_tile(&tile);
                vectorised(
                    #[inline(always)]
                    || {
                        for (set, field) in fields[..sums.ncols()].iter_mut().enumerate() {
                            let sums = sums.col_as_slice_mut(set);
                            add_trend(sums, &tile.drifts, |drift| coefficients[(drift, set)]);
                            add_to_band(field, width, &tile, sums);
                        }
                    },
                );
            }
        }
    };
    bands
        .into_par_iter()
        .enumerate()
        .with_max_len(1)
        .for_each(add_band);
}

#[inline(always)]
pub(super) fn add_trend(sums: &mut [f64], drifts: &[Vec<f64>], coefficient: impl Fn(usize) -> f64) {
    for (drift, values) in drifts.iter().enumerate() {
        let coefficient = coefficient(drift);
        for (sum, value) in sums.iter_mut().zip(values) {
            *sum += coefficient * value;
        }
    }
}

#[inline(always)]
fn add_to_band(band: &mut [f32], width: usize, tile: &Tile, sums: &[f64]) {
    for (row, column, targets) in &tile.runs {
        let cells = &mut band[row * width + tile.columns.start + column..];
        for (cell, sum) in cells.iter_mut().zip(&sums[targets.clone()]) {
            *cell += *sum as f32;
        }
    }
}
