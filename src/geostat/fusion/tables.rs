//! The covariances that the variance's tiles need again and again, worked out once.

use rayon::prelude::*;

use super::{BlockKriging, CellObservation};
use crate::geostat::Points;
use crate::geostat::block::{Between, BlockCovariance, NEAR_CELLS};

pub type Cell = (isize, isize);

const REACH: isize = NEAR_CELLS as isize + 1;
const SIDE: isize = 2 * REACH + 1;

pub struct Tables<'a> {
    kriged: &'a BlockKriging,
    /// Between two cells, by the difference of their keys.
    pub of_truth: Vec<f64>,
    pub of_gridded: Vec<f64>,
    /// For each point, with the square of cells around it.
    near_points: Vec<Vec<f64>>,
}

fn corner_near(point: &CellObservation) -> Cell {
    (
        point.row.round() as isize - REACH,
        point.column.round() as isize - REACH,
    )
}

impl<'a> Tables<'a> {
    pub fn new(kriged: &'a BlockKriging, error: &BlockCovariance) -> Self {
        let block = &kriged.block;
        let width = kriged.block.plane.width;
        let row = 2 * width;
        let offsets = || (0..row).map(|k| k as f64 - width as f64).collect();
        // Each row starts at the offset -width, so the tables lose that many entries at their start.
        let table = |covariance: &BlockCovariance, between: Between| {
            let fill = covariance.by_row(between, offsets());
            let mut table = vec![0.0; row * block.plane.height];
            let lines = table.par_chunks_mut(row).enumerate();
            lines.for_each(|(rows, line)| fill(rows as f64, line));
            table.drain(..width);
            table
        };
        let of_truth = table(block, Between::Cells);
        let mut of_gridded = table(error, Between::Points);
        of_gridded[0] += error.model.nugget;
        for (sum, truth) in of_gridded.iter_mut().zip(&of_truth) {
            *sum += truth;
        }
        let around = |point: &CellObservation| {
            let (top, left) = corner_near(point);
            let offsets = |k: isize| {
                (
                    (top + k / SIDE) as f64 - point.row,
                    (left + k % SIDE) as f64 - point.column,
                )
            };
            (0..SIDE * SIDE)
                .map(offsets)
                .map(|(rows, columns)| block.point_to_cell(rows, columns))
                .collect()
        };
        Self {
            kriged,
            of_truth,
            of_gridded,
            near_points: kriged.observations.par_iter().map(around).collect(),
        }
    }

    /// The difference of two cells' keys tells their offset.
    pub fn keys(&self, cells: &[Cell]) -> Vec<usize> {
        cells
            .iter()
            .map(|&(row, column)| {
                row as usize * 2 * self.kriged.block.plane.width + column as usize
            })
            .collect()
    }

    pub fn centres(&self, cells: &[Cell]) -> Points {
        cells
            .iter()
            .map(|&(row, column)| self.kriged.block.plane.point(row as f64, column as f64))
            .collect()
    }

    pub fn point_to_points(&self, point: usize, others: &[usize], out: &mut [f64]) {
        let BlockKriging {
            block,
            observations,
            ..
        } = self.kriged;
        let own = &observations[point];
        for (out, &other) in out.iter_mut().zip(others) {
            let noise = if other == point {
                block.model.nugget + own.error_variance
            } else {
                0.0
            };
            *out = block.points(
                own.row - observations[other].row,
                own.column - observations[other].column,
            ) + noise;
        }
    }

    /// Between a point and each of the cells, which have these centres.
    pub fn point_to_cells(&self, point: usize, cells: &[Cell], centres: &Points, out: &mut [f64]) {
        let at = &self.kriged.observations[point];
        let near = &self.near_points[point];
        self.kriged
            .block
            .point_to_far_cells((at.row, at.column), centres, out);
        let (top, left) = corner_near(at);
        for (out, &(row, column)) in out.iter_mut().zip(cells) {
            if (0..SIDE).contains(&(row - top)) && (0..SIDE).contains(&(column - left)) {
                *out = near[((row - top) * SIDE + column - left) as usize];
            }
        }
    }
}
