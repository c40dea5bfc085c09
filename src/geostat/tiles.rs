//! Kriges a whole grid, tile by tile.
//!
//! The estimate takes every observation. The simple-kriging variance takes the near ones only, and more
//! of them until it agrees with the all-observation answer at the tile's corners.

use std::ops::Range;

use faer::{Mat, MatRef};
use rayon::prelude::*;

use super::covariance::{Points, distance};
use super::interpolation::TILE;
use super::kriging::{Kriging, factorise, simple_variances, whiten};
use super::sums::{Sources, add_trend};
use crate::model::Point;

/// The variance starts from the observations within this many radii, and from no fewer than this many.
const DECIDING_RADII: f64 = 1.5;
const MIN_NEAR: usize = 24;

/// In the variance, so half of it in the standard deviation.
const VARIANCE_TOLERANCE: f64 = 2e-3;

/// Cells in rows and columns, and the smooth map from a fractional (row, column) to space.
pub struct Lattice<'a> {
    pub width: usize,
    pub height: usize,
    pub position: &'a (dyn Fn(f64, f64) -> Point + Sync),
}

/// One drift's value in a cell, given its index.
pub type Drift<'a> = &'a (dyn Fn(usize) -> f64 + Sync);

/// The drift of an unknown mean.
pub const CONSTANT: Drift<'static> = &|_| 1.0;

/// The cells to predict, and their drifts in the order of the data's.
#[derive(Clone, Copy)]
pub struct Targets<'a> {
    pub is_wanted: &'a (dyn Fn(usize) -> bool + Sync),
    pub drifts: &'a [Drift<'a>],
}

/// One value a cell; NaN where there is none.
#[derive(Clone, Debug)]
pub struct Surface {
    pub mean: Vec<f32>,
    pub sd: Vec<f32>,
}

impl Surface {
    pub fn missing(cells: usize) -> Self {
        Self {
            mean: vec![f32::NAN; cells],
            sd: vec![f32::NAN; cells],
        }
    }
}

pub(super) struct Tile {
    pub rows: Range<usize>,
    pub columns: Range<usize>,
    pub corners: [Point; 4],
    /// The targets in stretches along a row: the row and first column within the tile, and their indices.
    pub runs: Vec<(usize, usize, Range<usize>)>,
    /// The targets' positions.
    pub cells: Points,
    /// Each drift's values at the targets.
    pub drifts: Vec<Vec<f64>>,
    pub centre: Point,
    pub radius: f64,
}

impl Kriging {
    /// Predicts at the cells' centres.
    pub fn predict_grid(&self, lattice: &Lattice<'_>, targets: Targets<'_>) -> Surface {
        let width = lattice.width;
        let (nodes, duals) = self.supports.share_out(self.duals.as_ref());
        let sources = Sources {
            model: &self.model,
            points: &nodes,
        };
        let predict_band = |(band, (means, sds)): (usize, (&mut [f32], &mut [f32]))| {
            let rows = band * TILE..lattice.height.min((band + 1) * TILE);
            let tiles = tiles_of_band(lattice, &rows, targets);
            // One solve for the whole band reads the large factor once.
            let corners: Vec<Point> = tiles.iter().flat_map(|tile| tile.corners).collect();
            let exact = self.simple_variances(&corners);
            for (tile, exact) in tiles.iter().zip(exact.chunks(4)) {
                let mut variances = self.local_variances(tile, exact);
                let mut sums = sources.dual_sums(lattice, tile, duals.as_ref());
                self.add_trend_variances(&mut variances, tile, sums.as_ref());
                let estimates = sums.col_as_slice_mut(0);
                add_trend(estimates, &tile.drifts, |drift| {
                    self.trend.coefficients[drift]
                });
                for (row, column, run) in &tile.runs {
                    let first = row * width + tile.columns.start + column;
                    for (cell, target) in (first..).zip(run.clone()) {
                        means[cell] = estimates[target] as f32;
                        // Rounding leaves -1e-15 where a cell centre is on a datum.
                        sds[cell] = variances[target].max(0.0).sqrt() as f32;
                    }
                }
            }
        };
        let mut surface = Surface::missing(width * lattice.height);
        let means = surface.mean.par_chunks_mut(TILE * width);
        let bands = means.zip(surface.sd.par_chunks_mut(TILE * width));
        bands.enumerate().with_max_len(1).for_each(predict_band);
        surface
    }

    /// Kriges other values on the same supports, one set a column, and adds each estimate to its field.
    pub fn add_estimates(
        &self,
        lattice: &Lattice<'_>,
        targets: Targets<'_>,
        values: Mat<f64>,
        fields: &mut [Vec<f32>],
    ) {
        let (duals, coefficients) = self.solve(values);
        let (nodes, duals) = self.supports.share_out(duals.as_ref());
        let sources = Sources {
            model: &self.model,
            points: &nodes,
        };
        sources.add_sums(
            lattice,
            targets,
            duals.as_ref(),
            coefficients.as_ref(),
            fields,
        );
    }

    /// The simple-kriging variance at each of the tile's targets.
    fn local_variances(&self, tile: &Tile, exact_at_corners: &[f64]) -> Vec<f64> {
        let mut by_distance: Vec<(f64, usize)> = Vec::with_capacity(self.supports.len());
        for (index, centre) in self.supports.centres.iter().enumerate() {
            by_distance.push((distance(tile.centre, centre), index));
        }
        by_distance.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        let least = by_distance.partition_point(|&(km, _)| km < DECIDING_RADII * tile.radius);
        let (count, root) =
            self.neighbourhood(&by_distance, least, &tile.corners, exact_at_corners);

        let mut covariances = Mat::zeros(tile.cells.len(), count);
        for (j, &(_, index)) in by_distance[..count].iter().enumerate() {
            self.supports
                .mean_over(index, covariances.col_as_slice_mut(j), &|node, out| {
                    tile.cells.covariances(&self.model, node, out)
                });
        }
        whiten(root.as_ref(), covariances.as_mut().transpose_mut());
        let mut variances = vec![self.model.variance(); tile.cells.len()];
        for j in 0..count {
            for (variance, weight) in variances.iter_mut().zip(covariances.col_as_slice(j)) {
                *variance -= weight * weight;
            }
        }
        variances
    }

    /// Adds what not knowing the trend costs. After their first column, `sums` are F'C⁻¹c.
    fn add_trend_variances(&self, variances: &mut [f64], tile: &Tile, sums: MatRef<'_, f64>) {
        let mut gaps = tile.drifts.clone();
        for (drift, gaps) in gaps.iter_mut().enumerate() {
            for (gap, sum) in gaps.iter_mut().zip(sums.col(1 + drift).iter()) {
                *gap -= sum;
            }
        }
        for (i, first) in gaps.iter().enumerate() {
            for (j, second) in gaps.iter().enumerate() {
                let covariance = self.trend.covariance[(i, j)];
                for (variance, (first, second)) in
                    variances.iter_mut().zip(first.iter().zip(second))
                {
                    *variance += covariance * first * second;
                }
            }
        }
    }

    /// How many of the nearest observations decide the variance, and their Cholesky factor.
    fn neighbourhood(
        &self,
        by_distance: &[(f64, usize)],
        least: usize,
        corners: &[Point],
        exact: &[f64],
    ) -> (usize, Mat<f64>) {
        let mut count = least.max(MIN_NEAR);
        loop {
            count = count.min(by_distance.len());
            let nearest: Vec<usize> = by_distance[..count]
                .iter()
                .map(|&(_, index)| index)
                .collect();
            let supports = self.supports.subset(&nearest);
            let errors: Vec<f64> = nearest
                .iter()
                .map(|&index| self.error_variances[index])
                .collect();
            let Some(root) = factorise(&self.model, &supports, &errors) else {
                // Part of a matrix that was factorised fails only by rounding; the prior variance is safe.
                return (0, Mat::new());
            };
            let local = simple_variances(&self.model, &supports, root.as_ref(), corners);
            let slack = 1e-9 * self.model.variance();
            let close =
                |(local, exact): (&f64, &f64)| local - exact <= VARIANCE_TOLERANCE * exact + slack;
            if count == by_distance.len() || local.iter().zip(exact).all(close) {
                return (count, root);
            }
            count += count / 2;
        }
    }
}

/// The tiles of one band of rows that have something to predict.
pub(super) fn tiles_of_band(
    lattice: &Lattice<'_>,
    rows: &Range<usize>,
    targets: Targets<'_>,
) -> Vec<Tile> {
    let tile = |first: usize| {
        Tile::new(
            lattice,
            rows.clone(),
            first..lattice.width.min(first + TILE),
            targets,
        )
    };
    (0..lattice.width).step_by(TILE).filter_map(tile).collect()
}

impl Tile {
    /// `None` where it has no target.
    fn new(
        lattice: &Lattice<'_>,
        rows: Range<usize>,
        columns: Range<usize>,
        targets: Targets<'_>,
    ) -> Option<Self> {
        let mut wanted = Vec::with_capacity(rows.len() * columns.len());
        for row in rows.clone() {
            for column in columns.clone() {
                if (targets.is_wanted)(row * lattice.width + column) {
                    wanted.push((row, column));
                }
            }
        }
        if wanted.is_empty() {
            return None;
        }
        let mut runs = Vec::new();
        let mut next = 0;
        for run in wanted.chunk_by(|a, b| a.0 == b.0 && a.1 + 1 == b.1) {
            let (row, column) = run[0];
            runs.push((
                row - rows.start,
                column - columns.start,
                next..next + run.len(),
            ));
            next += run.len();
        }
        let values_of = |drift: &Drift<'_>| {
            wanted
                .iter()
                .map(|(row, column)| drift(row * lattice.width + column))
                .collect()
        };

        let position = lattice.position;
        let [top, bottom] = [rows.start, rows.end - 1].map(|row| row as f64);
        let [left, right] = [columns.start, columns.end - 1].map(|column| column as f64);
        let corners = [
            position(top, left),
            position(top, right),
            position(bottom, left),
            position(bottom, right),
        ];
        let centre = position((top + bottom) / 2.0, (left + right) / 2.0);
        let to_edge = distance(centre, position(top - 0.5, left - 0.5));
        let to_corners = corners.map(|corner| distance(centre, corner));
        Some(Self {
            cells: wanted
                .iter()
                .map(|&(row, column)| position(row as f64, column as f64))
                .collect(),
            drifts: targets.drifts.iter().map(values_of).collect(),
            radius: to_corners.into_iter().fold(to_edge, f64::max),
            rows,
            columns,
            corners,
            runs,
            centre,
        })
    }
}

#[cfg(test)]
mod tests;
