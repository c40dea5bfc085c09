//! Sums of covariance times weight over a grid. Near points are taken cell by cell, and far ones at
//! a few nodes, since their field is smooth over a tile.

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatRef, Par};
use rayon::prelude::*;

use super::Drift;
use super::covariance::{Points, distance};
use super::interpolation::{Interpolation, TILE};
use super::tiles::{DriftAt, Lattice, Tile, tiles_of_band};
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
    /// Adds to each field the sums with its column of `duals`, and the trend with its `coefficients`.
    pub fn add_sums(
        &self,
        lattice: &Lattice<'_>,
        drift: DriftAt<'_>,
        duals: MatRef<'_, f64>,
        coefficients: &[Drift],
        fields: &mut [Vec<f32>],
    ) {
        let width = lattice.width;
        let mut bands: Vec<Vec<&mut [f32]>> = (0..lattice.height.div_ceil(TILE))
            .map(|_| Vec::new())
            .collect();
        for field in fields {
            bands
                .iter_mut()
                .zip(field.chunks_mut(TILE * width))
                .for_each(|(band, rows)| band.push(rows));
        }
        bands
            .into_par_iter()
            .enumerate()
            .with_max_len(1)
            .for_each(|(band, mut fields)| {
                let rows = band * TILE..lattice.height.min((band + 1) * TILE);
                for tile in tiles_of_band(lattice, &rows, drift) {
                    let (mut sums, runs) = (self.dual_sums(lattice, &tile, duals), tile.runs());
                    let [first, second]: [Vec<f64>; 2] = [0, 1]
                        .map(|term| tile.targets.iter().map(|target| target.2[term]).collect());
                    vectorised(
                        #[inline(always)]
                        || {
                            for (set, (field, beta)) in
                                fields.iter_mut().zip(coefficients).enumerate()
                            {
                                let sums = sums.col_as_slice_mut(set);
                                for ((sum, first), second) in
                                    sums.iter_mut().zip(&first).zip(&second)
                                {
                                    *sum += first * beta[0] + second * beta[1];
                                }
                                for (row, column, targets) in &runs {
                                    let cells =
                                        &mut field[row * width + tile.columns.start + column..];
                                    for (cell, sum) in cells.iter_mut().zip(&sums[targets.clone()])
                                    {
                                        *cell += *sum as f32;
                                    }
                                }
                            }
                        },
                    );
                }
            });
    }

    /// For each target and each column of `duals`, the sum of covariance times dual.
    pub(super) fn dual_sums(
        &self,
        lattice: &Lattice<'_>,
        tile: &Tile,
        duals: MatRef<'_, f64>,
    ) -> Mat<f64> {
        let (mut near, mut far) = (Vec::new(), Vec::new());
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
            let (mut field, runs) = ([[0.0; TILE]; TILE], tile.runs());
            vectorised(
                #[inline(always)]
                || {
                    for set in 0..duals.ncols() {
                        nodes.to_cells(at_nodes.col_as_slice(set), &mut field);
                        let sums = sums.col_as_slice_mut(set);
                        for (row, column, targets) in &runs {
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
        let (mut sums, mut covariances) = (
            Mat::zeros(targets.len(), duals.ncols()),
            Mat::zeros(targets.len(), block),
        );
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
