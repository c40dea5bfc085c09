//! Kriges a whole grid, tile by tile.
//!
//! The estimate takes every observation. The simple-kriging variance takes the near ones only, and more
//! of them until it agrees with the all-observation answer at the tile's corners.

use std::ops::Range;

use faer::Mat;
use rayon::prelude::*;

use super::covariance::{Points, distance};
use super::interpolation::{Interpolation, TILE};
use super::kriging::{Kriging, factorise, simple_variances, whiten};
use super::sums::{Sums, add_sums, add_trend};
use super::vectorised;
use crate::model::Point;

/// The variance starts from the observations within this many radii, and from no fewer than this many.
const DECIDING_RADII: f64 = 1.5;
const MIN_NEAR: usize = 24;
const ROUGHLY_NEAR: usize = 10;

/// In the variance, so half of it in the standard deviation.
const VARIANCE_TOLERANCE: f64 = 2e-3;

/// Cells in rows and columns, and the smooth map from a fractional (row, column) to space.
pub struct Lattice<'a> {
    pub width: usize,
    pub height: usize,
    pub position: &'a (dyn Fn(f64, f64) -> Point + Sync),
}

impl Lattice<'_> {
    /// The centre of these cells, and the radius that holds them.
    pub(super) fn circle_around(
        &self,
        rows: &Range<usize>,
        columns: &Range<usize>,
    ) -> (Point, f64) {
        let [top, bottom] = [rows.start, rows.end].map(|row| row as f64 - 0.5);
        let [left, right] = [columns.start, columns.end].map(|column| column as f64 - 0.5);
        let centre = (self.position)((top + bottom) / 2.0, (left + right) / 2.0);
        let corners = [(top, left), (top, right), (bottom, left), (bottom, right)];
        let to_corners =
            corners.map(|(row, column)| distance(centre, (self.position)(row, column)));
        (centre, to_corners.into_iter().fold(0.0, f64::max))
    }
}

/// How closely the variance must agree with that from all observations.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Precision {
    Checked,
    /// For a variance that only gives a shape, and whose size is set otherwise.
    Rough,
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
    pub interpolation: Interpolation,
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
        self.predict_with(lattice, targets, Precision::Checked)
    }

    /// The same, with the variance from the nearest observations alone. It may be a few per cent too large.
    pub fn predict_roughly(&self, lattice: &Lattice<'_>, targets: Targets<'_>) -> Surface {
        self.predict_with(lattice, targets, Precision::Rough)
    }

    fn predict_with(
        &self,
        lattice: &Lattice<'_>,
        targets: Targets<'_>,
        precision: Precision,
    ) -> Surface {
        let width = lattice.width;
        let of_duals = Sums::new(
            self.model,
            self.supports.share_out(self.duals.as_ref()),
            lattice,
        );
        let predict_band = |(band, (means, sds)): (usize, (&mut [f32], &mut [f32]))| {
            let rows = band * TILE..lattice.height.min((band + 1) * TILE);
            let tiles = tiles_of_band(lattice, &rows, targets);
            let checks = match precision {
                Precision::Checked => self.checks_for(lattice, &tiles),
                Precision::Rough => vec![Vec::new(); tiles.len()],
            };
            for (tile, checks) in tiles.iter().zip(checks) {
                let mut variances = self.local_variances(tile, &checks);
                let mut sums = of_duals.in_tile(tile);
                self.add_trend_variances(&mut variances, tile, &sums);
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
        let sums = Sums::new(self.model, self.supports.share_out(duals.as_ref()), lattice);
        add_sums(lattice, targets, &[sums], coefficients.as_ref(), fields);
    }

    /// For each tile of a band, its corners with their variances from all observations. Neighbours share two,
    /// and one solve for the whole band reads the large factor once.
    fn checks_for(&self, lattice: &Lattice<'_>, tiles: &[Tile]) -> Vec<Vec<(Point, f64)>> {
        let edges = |tile: &Tile| [tile.columns.start, tile.columns.end.min(lattice.width - 1)];
        let mut columns: Vec<usize> = tiles.iter().flat_map(edges).collect();
        columns.dedup();
        let rows = tiles
            .first()
            .map_or([0; 2], |tile| [tile.rows.start, tile.rows.end - 1]);
        let corners_at =
            |&column: &usize| rows.map(|row| (lattice.position)(row as f64, column as f64));
        let corners: Vec<Point> = columns.iter().flat_map(corners_at).collect();
        let exact = self.simple_variances(&corners);
        let of_edge = |column: usize| {
            let first = 2 * columns.partition_point(|other| *other < column);
            [first, first + 1].map(|k| (corners[k], exact[k]))
        };
        tiles
            .iter()
            .map(|tile| edges(tile).map(of_edge).concat())
            .collect()
    }

    /// The simple-kriging variance at each of the tile's targets.
    fn local_variances(&self, tile: &Tile, checks: &[(Point, f64)]) -> Vec<f64> {
        let centres = self.supports.centres.iter().enumerate();
        let mut by_distance: Vec<(f64, usize)> = centres
            .map(|(index, at)| (distance(tile.centre, at), index))
            .collect();
        let least = by_distance
            .iter()
            .filter(|(km, _)| *km < DECIDING_RADII * tile.radius)
            .count();
        let (count, root) = self.neighbourhood(&mut by_distance, least, checks);

        let mut covariances = Mat::zeros(tile.cells.len(), count);
        for (j, &(_, index)) in by_distance[..count].iter().enumerate() {
            self.supports
                .mean_over(index, covariances.col_as_slice_mut(j), &|node, out| {
                    tile.cells.covariances(&self.model, node, out)
                });
        }
        whiten(root.as_ref(), covariances.as_mut().transpose_mut());
        let mut variances = vec![self.model.variance(); tile.cells.len()];
        vectorised(
            #[inline(always)]
            || {
                for j in 0..count {
                    for (variance, weight) in variances.iter_mut().zip(covariances.col_as_slice(j))
                    {
                        *variance -= weight * weight;
                    }
                }
            },
        );
        variances
    }

    /// Adds what not knowing the trend costs. After their first column, `sums` are F'C⁻¹c.
    fn add_trend_variances(&self, variances: &mut [f64], tile: &Tile, sums: &Mat<f64>) {
        let mut gaps = tile.drifts.clone();
        for (drift, gaps) in gaps.iter_mut().enumerate() {
            for (gap, sum) in gaps.iter_mut().zip(sums.col_as_slice(1 + drift)) {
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

    /// How many of the nearest observations decide the variance, and their Cholesky factor. They are put first.
    fn neighbourhood(
        &self,
        by_distance: &mut [(f64, usize)],
        least: usize,
        checks: &[(Point, f64)],
    ) -> (usize, Mat<f64>) {
        let (corners, exact): (Vec<Point>, Vec<f64>) = checks.iter().copied().unzip();
        let mut count = least.max(if checks.is_empty() {
            ROUGHLY_NEAR
        } else {
            MIN_NEAR
        });
        loop {
            count = count.min(by_distance.len());
            if count < by_distance.len() {
                by_distance
                    .select_nth_unstable_by(count, |a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
            }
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
            let local = simple_variances(&self.model, &supports, root.as_ref(), &corners);
            let slack = 1e-9 * self.model.variance();
            let close =
                |(local, exact): (&f64, &f64)| local - exact <= VARIANCE_TOLERANCE * exact + slack;
            if count == by_distance.len() || local.iter().zip(&exact).all(close) {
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
        let first_of = |row: usize| (rows.start + row) * lattice.width + columns.start;
        let mut runs: Vec<(usize, usize, Range<usize>)> = Vec::new();
        let mut count = 0;
        for row in 0..rows.len() {
            let mut is_in_a_run = false;
            for column in 0..columns.len() {
                let is_wanted = (targets.is_wanted)(first_of(row) + column);
                match runs.last_mut() {
                    Some((.., run)) if is_wanted && is_in_a_run => run.end += 1,
                    _ if is_wanted => runs.push((row, column, count..count + 1)),
                    _ => {}
                }
                is_in_a_run = is_wanted;
                count += usize::from(is_wanted);
            }
        }
        if count == 0 {
            return None;
        }
        let values_of = |drift: &Drift<'_>| {
            let mut values = Vec::with_capacity(count);
            for (row, column, run) in &runs {
                values.extend((first_of(*row) + column..).take(run.len()).map(drift));
            }
            values
        };
        let mut cells = Points::with_capacity(count);
        for (row, column, run) in &runs {
            for column in (columns.start + column..).take(run.len()) {
                cells.push((lattice.position)((rows.start + row) as f64, column as f64));
            }
        }
        let (centre, radius) = lattice.circle_around(&rows, &columns);
        Some(Self {
            interpolation: Interpolation::over(&rows, &columns),
            drifts: targets.drifts.iter().map(values_of).collect(),
            rows,
            columns,
            runs,
            cells,
            centre,
            radius,
        })
    }
}

#[cfg(test)]
mod tests;
