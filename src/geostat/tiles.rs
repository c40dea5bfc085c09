//! Kriges a whole grid, tile by tile.
//!
//! The estimate takes every observation. The simple-kriging variance takes the near ones only, and more
//! of them until it agrees with the all-observation answer at the tile's corners.

use std::ops::Range;

use faer::Mat;
use rayon::prelude::*;

use super::covariance::{Points, distance};
use super::interpolation::TILE;
use super::kriging::{Drift, Kriging, factorise, simple_variances, whiten};
use super::sums::Sources;
use crate::model::Point;

/// The variance starts from the observations within this many radii, and from no fewer than this many.
const DECIDING_RADII: f64 = 1.5;
const FEWEST_NEAR: usize = 24;

/// In the variance, so half of it in the standard deviation.
const VARIANCE_TOLERANCE: f64 = 2e-3;

/// Cells in rows and columns, and the smooth map from a fractional (row, column) to space.
pub struct Lattice<'a> {
    pub width: usize,
    pub height: usize,
    pub position: &'a (dyn Fn(f64, f64) -> Point + Sync),
}

/// The drift of a cell, given its index; `None` for a cell that is not to be predicted.
pub type DriftAt<'a> = &'a (dyn Fn(usize) -> Option<Drift> + Sync);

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
    /// The row, column and drift of each cell to predict.
    pub targets: Vec<(usize, usize, Drift)>,
    /// The targets' positions.
    pub cells: Points,
    pub centre: Point,
    pub radius: f64,
}

impl Tile {
    /// The targets in stretches along a row: the row and first column within the tile, and their indices.
    pub fn runs(&self) -> Vec<(usize, usize, Range<usize>)> {
        let mut next = 0;
        let run = |targets: &[(usize, usize, Drift)]| {
            next += targets.len();
            (
                targets[0].0 - self.rows.start,
                targets[0].1 - self.columns.start,
                next - targets.len()..next,
            )
        };
        self.targets
            .chunk_by(|a, b| a.0 == b.0 && a.1 + 1 == b.1)
            .map(run)
            .collect()
    }
}

impl Kriging {
    /// Predicts at the cells' centres.
    pub fn predict_grid(&self, lattice: &Lattice<'_>, drift: DriftAt<'_>) -> Surface {
        let width = lattice.width;
        let mut surface = Surface::missing(width * lattice.height);
        let bands = surface
            .mean
            .par_chunks_mut(TILE * width)
            .zip(surface.sd.par_chunks_mut(TILE * width));
        bands
            .enumerate()
            .with_max_len(1)
            .for_each(|(band, (means, sds))| {
                let rows = band * TILE..lattice.height.min((band + 1) * TILE);
                let tiles = tiles_of_band(lattice, &rows, drift);
                // One solve for the whole band reads the large factor once.
                let corners: Vec<Point> = tiles.iter().flat_map(|tile| tile.corners).collect();
                let exact = self.simple_variances(&corners);
                for (tile, exact) in tiles.iter().zip(exact.chunks(4)) {
                    let predictions = self.predict_tile(lattice, tile, exact);
                    for (&(row, column, _), (mean, variance)) in
                        tile.targets.iter().zip(predictions)
                    {
                        let cell = (row - rows.start) * width + column;
                        means[cell] = mean as f32;
                        // Rounding leaves -1e-15 where a cell centre is on an observation.
                        sds[cell] = variance.max(0.0).sqrt() as f32;
                    }
                }
            });
        surface
    }

    /// Kriges other values at the same points, one set a column, and adds each estimate to its field.
    pub fn add_estimates(
        &self,
        lattice: &Lattice<'_>,
        drift: DriftAt<'_>,
        values: Mat<f64>,
        fields: &mut [Vec<f32>],
    ) {
        let (duals, coefficients) = self.solve(values);
        self.sources()
            .add_sums(lattice, drift, duals.as_ref(), &coefficients, fields);
    }

    fn sources(&self) -> Sources<'_> {
        Sources {
            model: &self.model,
            points: &self.points,
        }
    }

    fn predict_tile(
        &self,
        lattice: &Lattice<'_>,
        tile: &Tile,
        exact_at_corners: &[f64],
    ) -> Vec<(f64, f64)> {
        let mut by_distance: Vec<(f64, usize)> = (0..self.points.len())
            .map(|i| (distance(tile.centre, self.points.get(i)), i))
            .collect();
        by_distance.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        let least = by_distance.partition_point(|&(km, _)| km < DECIDING_RADII * tile.radius);
        let (count, root) =
            self.neighbourhood(&by_distance, least, &tile.corners, exact_at_corners);

        let mut covariances = Mat::zeros(tile.cells.len(), count);
        for (j, &(_, i)) in by_distance[..count].iter().enumerate() {
            tile.cells.covariances(
                &self.model,
                self.points.get(i),
                covariances.col_as_slice_mut(j),
            );
        }
        whiten(root.as_ref(), covariances.as_mut().transpose_mut());
        let mut variances = vec![self.model.variance(); tile.cells.len()];
        for j in 0..count {
            variances
                .iter_mut()
                .zip(covariances.col_as_slice(j))
                .for_each(|(variance, w)| *variance -= w * w);
        }
        let sums = self.sources().dual_sums(lattice, tile, self.duals.as_ref());
        let predict = |(k, &(_, _, drift)): (usize, &(usize, usize, Drift))| {
            let (mean, from_trend) =
                self.combine(drift, [sums[(k, 0)], sums[(k, 1)], sums[(k, 2)]]);
            (mean, variances[k] + from_trend)
        };
        tile.targets.iter().enumerate().map(predict).collect()
    }

    /// How many of the nearest observations decide the variance, and their Cholesky factor.
    fn neighbourhood(
        &self,
        by_distance: &[(f64, usize)],
        least: usize,
        corners: &[Point],
        exact: &[f64],
    ) -> (usize, Mat<f64>) {
        let mut count = least.max(FEWEST_NEAR);
        loop {
            count = count.min(by_distance.len());
            let points: Points = by_distance[..count]
                .iter()
                .map(|&(_, i)| self.points.get(i))
                .collect();
            let errors: Vec<f64> = by_distance[..count]
                .iter()
                .map(|&(_, i)| self.error_variances[i])
                .collect();
            let Some(root) = factorise(&self.model, &points, &errors) else {
                // Part of a matrix that was factorised fails only by rounding; the prior variance is safe.
                return (0, Mat::new());
            };
            let local = simple_variances(&self.model, &points, root.as_ref(), corners);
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
    drift: &dyn Fn(usize) -> Option<Drift>,
) -> Vec<Tile> {
    let tile = |first: usize| {
        let columns = first..lattice.width.min(first + TILE);
        let cells = rows
            .clone()
            .flat_map(|row| columns.clone().map(move |column| (row, column)));
        let targets: Vec<_> = cells
            .filter_map(|(row, column)| Some((row, column, drift(row * lattice.width + column)?)))
            .collect();
        let (top, bottom, left, right) = (rows.start, rows.end - 1, columns.start, columns.end - 1);
        let corners = [(top, left), (top, right), (bottom, left), (bottom, right)];
        let corners = corners.map(|(row, column)| (lattice.position)(row as f64, column as f64));
        let centre = (lattice.position)((top + bottom) as f64 / 2.0, (left + right) as f64 / 2.0);
        let outer = (lattice.position)(top as f64 - 0.5, left as f64 - 0.5);
        let radius = corners
            .iter()
            .map(|&corner| distance(centre, corner))
            .fold(distance(centre, outer), f64::max);
        let cells = targets
            .iter()
            .map(|&(row, column, _)| (lattice.position)(row as f64, column as f64))
            .collect();
        (!targets.is_empty()).then(|| Tile {
            rows: rows.clone(),
            columns,
            corners,
            targets,
            cells,
            centre,
            radius,
        })
    };
    (0..lattice.width).step_by(TILE).filter_map(tile).collect()
}

#[cfg(test)]
mod tests;
