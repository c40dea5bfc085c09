//! Kriges a whole grid, tile by tile.
//!
//! The dual sums take every observation: near ones cell by cell, and far ones at a few nodes, since
//! their field is smooth over a tile. The simple-kriging variance takes the near ones only, and more
//! of them until it agrees with the all-observation answer at the tile's corners.

use std::ops::Range;

use faer::Mat;
use rayon::prelude::*;

use super::covariance::{Points, distance};
use super::interpolation::{Interpolation, NODES};
use super::kriging::{Drift, Duals, Kriging, factorise, simple_variances, whiten};
use crate::model::{Point, Shape};

const TILE: usize = 32;

/// Observations within this many tile radii of its centre are near.
const NEAR_RADII: f64 = 2.0;
const FEWEST_NEAR: usize = 24;

/// In the variance, so half of it in the standard deviation.
const VARIANCE_TOLERANCE: f64 = 2e-3;

/// Cells in rows and columns, and the smooth map from a fractional (row, column) to space.
pub struct Lattice<'a> {
    pub width: usize,
    pub height: usize,
    pub position: &'a (dyn Fn(f64, f64) -> Point + Sync),
}

/// One value a cell; NaN where there is none.
#[derive(Clone, Debug)]
pub struct Surface {
    pub mean: Vec<f32>,
    pub sd: Vec<f32>,
}

impl Surface {
    pub fn missing(cells: usize) -> Self {
        Self { mean: vec![f32::NAN; cells], sd: vec![f32::NAN; cells] }
    }
}

struct Tile {
    rows: Range<usize>,
    columns: Range<usize>,
    corners: [Point; 4],
    /// The row, column and drift of each cell to predict.
    targets: Vec<(usize, usize, Drift)>,
}

impl Kriging {
    /// Predicts at the centre of each cell for which `drift`, given its index, has a value.
    pub fn predict_grid(&self, lattice: &Lattice<'_>, drift: &(dyn Fn(usize) -> Option<Drift> + Sync)) -> Surface {
        let width = lattice.width;
        let mut surface = Surface::missing(width * lattice.height);
        let bands = surface.mean.par_chunks_mut(TILE * width).zip(surface.sd.par_chunks_mut(TILE * width));
        bands.enumerate().with_max_len(1).for_each(|(band, (means, sds))| {
            let rows = band * TILE..lattice.height.min((band + 1) * TILE);
            let tiles = tiles_of_band(lattice, &rows, drift);
            // One solve for the whole band reads the large factor once.
            let corners: Vec<Point> = tiles.iter().flat_map(|tile| tile.corners).collect();
            let exact = self.simple_variances(&corners);
            for (tile, exact) in tiles.iter().zip(exact.chunks(4)) {
                let predictions = self.predict_tile(lattice, tile, exact);
                for (&(row, column, _), (mean, variance)) in tile.targets.iter().zip(predictions) {
                    let cell = (row - rows.start) * width + column;
                    means[cell] = mean as f32;
                    // Rounding leaves -1e-15 where a cell centre is on an observation.
                    sds[cell] = variance.max(0.0).sqrt() as f32;
                }
            }
        });
        surface
    }

    fn predict_tile(&self, lattice: &Lattice<'_>, tile: &Tile, exact_at_corners: &[f64]) -> Vec<(f64, f64)> {
        let middle = |cells: &Range<usize>| (cells.start + cells.end - 1) as f64 / 2.0;
        let centre = (lattice.position)(middle(&tile.rows), middle(&tile.columns));
        let outer = (lattice.position)(tile.rows.start as f64 - 0.5, tile.columns.start as f64 - 0.5);
        let radius = tile.corners.iter().map(|&c| distance(centre, c)).fold(distance(centre, outer), f64::max);
        let mut by_distance: Vec<(f64, usize)> =
            (0..self.points.len()).map(|i| (distance(centre, self.points.get(i)), i)).collect();
        by_distance.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        let least = by_distance.partition_point(|&(km, _)| km < NEAR_RADII * radius);
        let (count, root) = self.neighbourhood(&by_distance, least, &tile.corners, exact_at_corners);
        let (near, far) = by_distance.split_at(count);

        let cells: Points =
            tile.targets.iter().map(|&(row, column, _)| (lattice.position)(row as f64, column as f64)).collect();
        let mut sums = self.far_sums(lattice, tile, far, radius, &cells);
        let mut covariances = Mat::zeros(cells.len(), count);
        for (j, &(_, i)) in near.iter().enumerate() {
            self.add_to_sums(i, &cells, covariances.col_as_slice_mut(j), &mut sums);
        }
        whiten(root.as_ref(), covariances.as_mut().transpose_mut());
        let mut variances = vec![self.model.variance(); cells.len()];
        for j in 0..count {
            variances.iter_mut().zip(covariances.col_as_slice(j)).for_each(|(variance, w)| *variance -= w * w);
        }
        let predict = |(k, &(_, _, drift)): (usize, &(usize, usize, Drift))| {
            let (mean, from_trend) = self.combine(drift, [sums[0][k], sums[1][k], sums[2][k]]);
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
            let points: Points = by_distance[..count].iter().map(|&(_, i)| self.points.get(i)).collect();
            let errors: Vec<f64> = by_distance[..count].iter().map(|&(_, i)| self.error_variances[i]).collect();
            let Some(root) = factorise(&self.model, &points, &errors) else {
                // Part of a matrix that was factorised fails only by rounding; the prior variance is safe.
                return (0, Mat::new());
            };
            let local = simple_variances(&self.model, &points, root.as_ref(), corners);
            let slack = 1e-9 * self.model.variance();
            let close = |(local, exact): (&f64, &f64)| local - exact <= VARIANCE_TOLERANCE * exact + slack;
            if count == by_distance.len() || local.iter().zip(exact).all(close) {
                return (count, root);
            }
            count += count / 2;
        }
    }

    /// The far observations' share of the dual sums at each target.
    fn far_sums(
        &self,
        lattice: &Lattice<'_>,
        tile: &Tile,
        far: &[(f64, usize)],
        radius: f64,
        cells: &Points,
    ) -> [Vec<f64>; 3] {
        let mut sums = [(); 3].map(|()| vec![0.0; cells.len()]);
        if far.is_empty() {
            return sums;
        }
        let (down, across) = (Interpolation::over(&tile.rows), Interpolation::over(&tile.columns));
        let nodes: Points =
            (0..NODES * NODES).map(|k| (lattice.position)(down.nodes[k / NODES], across.nodes[k % NODES])).collect();
        let mut at_nodes = [(); 3].map(|()| vec![0.0; nodes.len()]);
        let mut scratch = vec![0.0; cells.len().max(nodes.len())];
        for &(km, i) in far {
            // The spherical model ends at its range, with a bend that no polynomial follows.
            let past_range = (self.model.shape == Shape::Spherical).then_some(km - self.model.range_km);
            match past_range {
                Some(past) if past >= radius => break,
                Some(past) if past > -1.1 * radius => self.add_to_sums(i, cells, &mut scratch, &mut sums),
                _ if km < NEAR_RADII * radius => self.add_to_sums(i, cells, &mut scratch, &mut sums),
                _ => self.add_to_sums(i, &nodes, &mut scratch, &mut at_nodes),
            }
        }
        for (sums, at_nodes) in sums.iter_mut().zip(&at_nodes) {
            let along_row = |weights: &[f64; NODES]| -> [f64; NODES] {
                std::array::from_fn(|j| (0..NODES).map(|i| weights[i] * at_nodes[i * NODES + j]).sum())
            };
            let rows: Vec<[f64; NODES]> = down.weights.iter().map(along_row).collect();
            for (sum, &(row, column, _)) in sums.iter_mut().zip(&tile.targets) {
                let (values, weights) = (&rows[row - tile.rows.start], &across.weights[column - tile.columns.start]);
                *sum += values.iter().zip(weights).map(|(value, weight)| value * weight).sum::<f64>();
            }
        }
        sums
    }

    /// Adds one observation's share to the sums at `targets`, and leaves its covariances behind.
    fn add_to_sums(&self, observation: usize, targets: &Points, covariances: &mut [f64], sums: &mut [Vec<f64>; 3]) {
        targets.covariances(&self.model, self.points.get(observation), covariances);
        pulp::Arch::new().dispatch(AddScaled { duals: self.duals[observation], covariances, sums });
    }
}

struct AddScaled<'a> {
    duals: Duals,
    covariances: &'a [f64],
    sums: &'a mut [Vec<f64>; 3],
}

impl pulp::WithSimd for AddScaled<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, _: S) {
        for (sums, dual) in self.sums.iter_mut().zip(self.duals) {
            for (sum, covariance) in sums.iter_mut().zip(self.covariances) {
                *sum = covariance.mul_add(dual, *sum);
            }
        }
    }
}

/// The tiles of one band of rows that have something to predict.
fn tiles_of_band(lattice: &Lattice<'_>, rows: &Range<usize>, drift: &dyn Fn(usize) -> Option<Drift>) -> Vec<Tile> {
    let tile = |first: usize| {
        let columns = first..lattice.width.min(first + TILE);
        let cells = rows.clone().flat_map(|row| columns.clone().map(move |column| (row, column)));
        let targets: Vec<_> =
            cells.filter_map(|(row, column)| Some((row, column, drift(row * lattice.width + column)?))).collect();
        let (top, bottom, left, right) = (rows.start, rows.end - 1, columns.start, columns.end - 1);
        let corners = [(top, left), (top, right), (bottom, left), (bottom, right)];
        let corners = corners.map(|(row, column)| (lattice.position)(row as f64, column as f64));
        (!targets.is_empty()).then(|| Tile { rows: rows.clone(), columns, corners, targets })
    };
    (0..lattice.width).step_by(TILE).filter_map(tile).collect()
}

#[cfg(test)]
mod tests;
