//! Sums of covariance times weight over a grid. Near points are taken cell by cell, and far ones at
//! a few nodes, since their field is smooth over a tile.

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatRef, Par};
use rayon::prelude::*;

use super::covariance::{Points, distance};
use super::interpolation::{Interpolation, TILE};
use super::tiles::{Lattice, Targets, Tile, tiles_of_band};
use crate::model::{Shape, Variogram};

/// Observations within this many tile radii of its centre are near.
const NEAR_RADII: f64 = 2.0;

/// Compiles `work` for each vector width, and runs it with the widest that this CPU has.
fn vectorised(work: impl FnOnce()) {
    pulp::Arch::new().dispatch(work);
}

pub struct Sources<'a> {
    pub model: &'a Variogram,
    pub points: &'a Points,
}

impl Sources<'_> {
    /// Adds to each field the sums with its column of `duals`, and the trend with its column of `coefficients`.
    pub fn add_sums(
        &self,
        lattice: &Lattice<'_>,
        targets: Targets<'_>,
        duals: MatRef<'_, f64>,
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
                let mut sums = self.dual_sums(lattice, &tile, duals);
                vectorised(
                    #[inline(always)]
                    || {
                        for (set, field) in fields.iter_mut().enumerate() {
                            let sums = sums.col_as_slice_mut(set);
                            add_trend(sums, &tile.drifts, |drift| coefficients[(drift, set)]);
                            add_to_band(field, width, &tile, sums);
                        }
                    },
                );
            }
        };
        bands
            .into_par_iter()
            .enumerate()
            .with_max_len(1)
            .for_each(add_band);
    }

    /// For each target and each column of `duals`, the sum of covariance times dual.
    pub(super) fn dual_sums(
        &self,
        lattice: &Lattice<'_>,
        tile: &Tile,
        duals: MatRef<'_, f64>,
    ) -> Mat<f64> {
        let mut near = Vec::new();
        let mut far = Vec::new();
        for i in 0..self.points.len() {
            let km = distance(tile.centre, self.points.get(i));
            // The spherical model ends at its range, with a bend that no polynomial follows.
            match (self.model.shape == Shape::Spherical).then_some(km - self.model.range_km) {
                Some(past) if past >= tile.radius => {}
                Some(past) if past > -1.1 * tile.radius => near.push(i),
                _ if km < NEAR_RADII * tile.radius => near.push(i),
                _ => far.push(i),
            }
        }
        let mut sums = self.sums_at(&tile.cells, &near, duals);
        if !far.is_empty() {
            let nodes = Interpolation::over(&tile.rows, &tile.columns);
            let at_nodes = self.sums_at(&nodes.positions(lattice.position), &far, duals);
            let mut field = [[0.0; TILE]; TILE];
            vectorised(
                #[inline(always)]
                || {
                    for set in 0..duals.ncols() {
                        nodes.to_cells(at_nodes.col_as_slice(set), &mut field);
                        let sums = sums.col_as_slice_mut(set);
                        for (row, column, targets) in &tile.runs {
                            for (sum, value) in sums[targets.clone()]
                                .iter_mut()
                                .zip(&field[*row][*column..])
                            {
                                *sum += value;
                            }
                        }
                    }
                },
            );
        }
        sums
    }

    fn sums_at(
        &self,
        targets: &Points,
        observations: &[usize],
        duals: MatRef<'_, f64>,
    ) -> Mat<f64> {
        // Blocks of about 256 kB stay in the cache between being written and being multiplied.
        let block = (32_768 / targets.len()).min(observations.len()).max(1);
        let mut sums = Mat::zeros(targets.len(), duals.ncols());
        let mut covariances = Mat::zeros(targets.len(), block);
        for some in observations.chunks(block) {
            for (j, &i) in some.iter().enumerate() {
                targets.covariances(
                    self.model,
                    self.points.get(i),
                    covariances.col_as_slice_mut(j),
                );
            }
            let weights = Mat::from_fn(some.len(), duals.ncols(), |j, set| duals[(some[j], set)]);
            matmul(
                &mut sums,
                Accum::Add,
                covariances.subcols(0, some.len()),
                &weights,
                1.0,
                Par::Seq,
            );
        }
        sums
    }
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
