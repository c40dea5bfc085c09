//! The posterior variance, tile by tile.
//!
//! It is the variance of kriging a cell from the points and the gridded values together, and near
//! data decide it. A tile takes the cells around it, a thinning sample of farther ones, and the
//! nearest points with the cells around those. The neighbourhood widens until trial tiles stop changing.

use std::collections::BTreeSet;

use faer::Mat;
use rayon::prelude::*;

use super::{BlockKriging, error_covariance};
use crate::geostat::block::BlockCovariance;
use crate::geostat::distance;
use crate::geostat::kriging::{cholesky, whiten};

/// The cells around a tile that are all taken, and the cells on a side of each farther ring.
const MARGINS: [(isize, isize); 5] = [(2, 3), (3, 5), (5, 7), (8, 9), (12, 11)];

/// The points beyond the tile's own.
const POINTS: [usize; 5] = [10, 20, 40, 80, 160];

/// The distance, in cells, within which all around a point are taken.
const AROUND_POINTS: [f64; 5] = [0.8, 1.2, 1.7, 2.4, 3.4];

/// An index into each of those three.
type Neighbourhood = [usize; 3];

/// The sum over tiles of the cube of their data's count: some seconds of one core.
const MOST_WORK: f64 = 3e11;
const MOST_DATA: usize = 1400;

const TILE: isize = 10;
const TRIAL_TILES: usize = 16;

/// In the standard deviation, from one neighbourhood to the next.
const TOLERANCE: f32 = 0.004;

type Cell = (isize, isize);

struct Problem<'a> {
    kriged: &'a BlockKriging,
    gridded: &'a [f32],
    /// The covariance of the truth, and of the gridded values, by offset: rows from zero, columns
    /// from minus the width.
    table: Vec<[f64; 2]>,
    /// Of the unknown mean, from data all over the grid.
    mean_precision: f64,
}

/// Also whether they settled. If more data would have cost too much, they are somewhat too large.
pub fn standard_deviations(kriged: &BlockKriging, gridded: &[f32], error: &BlockCovariance) -> (Vec<f32>, bool) {
    let (width, height) = (kriged.block.plane.width, kriged.block.plane.height);
    let entry = |index: usize| {
        let (rows, columns) = ((index / (2 * width)) as f64, (index % (2 * width)) as f64 - width as f64);
        let truth = kriged.block.cell_to_cell(rows, columns);
        [truth, truth + error_covariance(error, rows, columns)]
    };
    let table = (0..2 * width * height).into_par_iter().map(entry).collect();
    let mut problem = Problem { kriged, gridded, table, mean_precision: 0.0 };
    problem.mean_precision = problem.overall_mean_precision();

    let corners = (0..height as isize)
        .step_by(TILE as usize)
        .flat_map(|row| (0..width as isize).step_by(TILE as usize).map(move |column| (row, column)));
    let tiles: Vec<Cell> = corners.filter(|&corner| problem.cells_around(corner, 0, 1).next().is_some()).collect();
    let solve = |tiles: &[Cell], size: Neighbourhood| -> Vec<(Cell, f32)> {
        tiles.par_iter().flat_map_iter(|&tile| problem.tile(tile, size)).collect()
    };

    let trials: Vec<Cell> = tiles.iter().copied().step_by(tiles.len().div_ceil(TRIAL_TILES).max(1)).collect();
    let most_data = ((MOST_WORK / tiles.len() as f64).cbrt() as usize).min(MOST_DATA);
    let data_of = |size| {
        trials
            .iter()
            .map(|&tile| problem.data(tile, size))
            .map(|(cells, points)| cells.len() + points.len())
            .sum::<usize>()
            / trials.len()
    };
    let (mut size, mut found, mut settled) = ([0; 3], solve(&trials, [0; 3]), true);
    // One part at a time is cheapest. Last come all at once, since some data only help together.
    for widening in [[0, 1, 0], [1, 0, 0], [0, 0, 1], [1, 1, 1]] {
        loop {
            let wider: Neighbourhood = std::array::from_fn(|part| (size[part] + widening[part]).min(POINTS.len() - 1));
            if wider == size {
                break;
            }
            if data_of(wider) > 2 * most_data {
                settled = false;
                break;
            }
            let better = solve(&trials, wider);
            if found.iter().zip(&better).all(|(found, better)| found.1 <= better.1 * (1.0 + TOLERANCE)) {
                break;
            }
            if data_of(wider) > most_data {
                settled = false;
                break;
            }
            (size, found) = (wider, better);
        }
    }
    let mut sd = vec![f32::NAN; gridded.len()];
    for ((row, column), value) in if trials.len() == tiles.len() { found } else { solve(&tiles, size) } {
        sd[row as usize * width + column as usize] = value;
    }
    (sd, settled)
}

impl Problem<'_> {
    fn is_valid(&self, &(row, column): &Cell) -> bool {
        let plane = &self.kriged.block.plane;
        (0..plane.height as isize).contains(&row)
            && (0..plane.width as isize).contains(&column)
            && !self.gridded[row as usize * plane.width + column as usize].is_nan()
    }

    /// Every `stride`th valid cell within `margin` of the tile.
    fn cells_around(&self, (top, left): Cell, margin: isize, stride: isize) -> impl Iterator<Item = Cell> {
        let along = move |first: isize| {
            (first - margin + (TILE + 2 * margin - 1) % stride / 2..first + TILE + margin).step_by(stride as usize)
        };
        along(top).flat_map(move |row| along(left).map(move |column| (row, column))).filter(|cell| self.is_valid(cell))
    }

    fn between(&self, a: Cell, b: Cell) -> [f64; 2] {
        let width = self.kriged.block.plane.width as isize;
        let (rows, columns) = if a.0 >= b.0 { (a.0 - b.0, a.1 - b.1) } else { (b.0 - a.0, b.1 - a.1) };
        self.table[(rows * 2 * width + columns + width) as usize]
    }

    fn to_point(&self, point: usize, (row, column): Cell) -> f64 {
        let point = &self.kriged.observations[point];
        self.kriged.block.point_to_cell(row as f64 - point.row, column as f64 - point.column)
    }

    /// The cells, in order, and the points that a tile is kriged from.
    fn data(&self, corner: Cell, size: Neighbourhood) -> (Vec<Cell>, Vec<usize>) {
        let ((margin, ring), beyond, around_point) = (MARGINS[size[0]], POINTS[size[1]], AROUND_POINTS[size[2]]);
        let (observations, plane) = (&self.kriged.observations, &self.kriged.block.plane);
        let centre = plane.point((corner.0 + TILE / 2) as f64, (corner.1 + TILE / 2) as f64);
        let mut nearest: Vec<(f64, usize)> =
            (0..observations.len()).map(|i| (distance(centre, self.kriged.kriging.points.get(i)), i)).collect();
        let inside = nearest.iter().filter(|(km, _)| *km < plane.km(0.6 * TILE as f64, 0.6 * TILE as f64)).count();
        if inside + beyond < nearest.len() {
            nearest.select_nth_unstable_by(inside + beyond, |a, b| a.0.total_cmp(&b.0));
            nearest.truncate(inside + beyond);
        }
        let points: Vec<usize> = nearest.into_iter().map(|(_, i)| i).collect();

        let mut others: BTreeSet<Cell> = self.cells_around(corner, margin, 1).collect();
        for margin in [2, 5, 12].map(|factor| factor * margin) {
            others.extend(self.cells_around(corner, margin, ((TILE + 2 * margin - 1) / (ring - 1)).max(1)));
        }
        for point in points.iter().map(|&i| &observations[i]) {
            let span = |at: f64| (at - around_point).ceil() as isize..=(at + around_point).floor() as isize;
            let square = span(point.row).flat_map(|row| span(point.column).map(move |column| (row, column)));
            let is_close =
                |cell: &Cell| (cell.0 as f64 - point.row).hypot(cell.1 as f64 - point.column) <= around_point;
            others.extend(square.filter(|cell| is_close(cell) && self.is_valid(cell)));
        }
        (others.into_iter().collect(), points)
    }

    fn tile(&self, corner: Cell, size: Neighbourhood) -> Vec<(Cell, f32)> {
        let ((cells, points), targets) = (self.data(corner, size), self.cells_around(corner, 0, 1).collect::<Vec<_>>());
        let sd = self.krige(&cells, &points, &targets).map(|(sd, _)| sd);
        // The gridded value alone is the fallback for a system that rounding made singular.
        let [truth, gridded] = self.between(corner, corner);
        targets
            .iter()
            .enumerate()
            .map(|(k, &cell)| (cell, sd.as_ref().map_or((gridded - truth).sqrt() as f32, |sd| sd[k])))
            .collect()
    }

    /// The standard deviation at each target, and the precision of the mean, from the given data.
    fn krige(&self, cells: &[Cell], points: &[usize], targets: &[Cell]) -> Option<(Vec<f32>, f64)> {
        let BlockKriging { block, observations, .. } = self.kriged;
        let count = cells.len() + points.len();
        let (mut system, mut right) = (Mat::zeros(count, count), Mat::zeros(count, targets.len() + 1));
        for (j, &cell) in cells.iter().enumerate() {
            let column = system.col_as_slice_mut(j);
            (j..cells.len()).for_each(|i| column[i] = self.between(cells[i], cell)[1]);
            points.iter().enumerate().for_each(|(k, &point)| column[cells.len() + k] = self.to_point(point, cell));
        }
        for (j, a) in points.iter().map(|&i| &observations[i]).enumerate() {
            let column = &mut system.col_as_slice_mut(cells.len() + j)[cells.len()..];
            points
                .iter()
                .map(|&i| &observations[i])
                .zip(&mut *column)
                .for_each(|(b, out)| *out = block.points(a.row - b.row, a.column - b.column));
            column[j] += block.model.nugget + a.error_variance;
        }
        for (j, &target) in targets.iter().enumerate() {
            // A target is among the cells, so its covariances with the points are in the system.
            let (own, column) = (cells.binary_search(&target).ok()?, right.col_as_slice_mut(j));
            cells.iter().enumerate().for_each(|(i, &cell)| column[i] = self.between(cell, target)[0]);
            column[cells.len()..].copy_from_slice(&system.col_as_slice(own)[cells.len()..]);
        }
        right.col_as_slice_mut(targets.len()).fill(1.0);
        whiten(cholesky(system)?.as_ref(), right.as_mut());

        let ones = right.col(targets.len());
        let (precision, prior) = (ones.squared_norm_l2(), self.between((0, 0), (0, 0))[0]);
        let sd = |j: usize| {
            let unweighted: f64 = 1.0 - ones.transpose() * right.col(j);
            (prior - right.col(j).squared_norm_l2() + unweighted.powi(2) / precision.max(self.mean_precision))
                .max(0.0)
                .sqrt() as f32
        };
        Some(((0..targets.len()).map(sd).collect(), precision))
    }

    /// From an even sample of cells and points.
    fn overall_mean_precision(&self) -> f64 {
        let (plane, count) = (&self.kriged.block.plane, self.kriged.observations.len());
        let along = |cells: usize| (0..20).map(move |k| (k * (cells - 1) / 19) as isize);
        let lattice = along(plane.height).flat_map(|row| along(plane.width).map(move |column| (row, column)));
        let cells: BTreeSet<Cell> = lattice.filter(|cell| self.is_valid(cell)).collect();
        let points: Vec<usize> = (0..count).step_by(count.div_ceil(300)).collect();
        self.krige(&cells.into_iter().collect::<Vec<_>>(), &points, &[]).map_or(0.0, |(_, precision)| precision)
    }
}
