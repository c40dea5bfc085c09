//! The posterior variance, tile by tile.
//!
//! It is the variance of kriging a cell from the points and the gridded values together, and near
//! data decide it. A tile takes the cells around it, a thinning sample of farther ones, and the
//! nearest points with the cells around those. The neighbourhood widens until trial tiles stop changing.

use std::collections::BTreeSet;

use rayon::prelude::*;

use super::BlockKriging;
use super::conditioned::Conditioned;
use super::tables::{Cell, Tables};
use crate::geostat::block::BlockCovariance;
use crate::geostat::distance;

/// The cells around a tile that are all taken, and the cells on a side of each farther ring.
const MARGINS: [(isize, isize); 5] = [(2, 3), (3, 5), (5, 7), (8, 9), (12, 11)];

/// The points beyond the tile's own.
const POINTS: [usize; 5] = [10, 20, 40, 80, 160];

/// The distance, in cells, within which all around a point are taken.
const AROUND_POINTS: [f64; 5] = [0.8, 1.2, 1.7, 2.4, 3.4];

/// An index into each of those three.
type Neighbourhood = [usize; 3];

/// The sum over tiles of the cube of their data's count: some seconds of one core.
const MAX_WORK: f64 = 3e11;
const MAX_DATA: usize = 1400;

const TILE: isize = 10;
const TRIAL_TILES: usize = 16;

/// In the standard deviation, from one neighbourhood to the next.
const TOLERANCE: f32 = 0.004;

struct Problem<'a> {
    kriged: &'a BlockKriging,
    gridded: &'a [f32],
    tables: Tables<'a>,
    /// Of the unknown mean, from data all over the grid.
    mean_precision: f64,
}

/// Also whether they settled. If more data would have cost too much, they are somewhat too large.
pub fn standard_deviations(
    kriged: &BlockKriging,
    gridded: &[f32],
    error: &BlockCovariance,
) -> (Vec<f32>, bool) {
    let width = kriged.block.plane.width;
    let height = kriged.block.plane.height;
    let mut problem = Problem {
        kriged,
        gridded,
        tables: Tables::new(kriged, error),
        mean_precision: 0.0,
    };
    problem.mean_precision = problem.overall_mean_precision();

    let corners = (0..height as isize).step_by(TILE as usize).flat_map(|row| {
        (0..width as isize)
            .step_by(TILE as usize)
            .map(move |column| (row, column))
    });
    let tiles: Vec<Cell> = corners
        .filter(|&corner| cells_around(corner, 0, 1).any(|cell| problem.is_valid(&cell)))
        .collect();
    let solve = |tiles: &[Cell], size: Neighbourhood| -> Vec<(Cell, f32)> {
        let first_whole = tiles.iter().find(|&&tile| {
            whole_pattern(tile, size)
                .iter()
                .all(|cell| problem.is_valid(cell))
        });
        let whole = first_whole.and_then(|&tile| {
            Conditioned::on(
                &problem.tables,
                &whole_pattern(tile, size),
                &problem.targets(tile),
            )
        });
        tiles
            .par_iter()
            .with_max_len(16)
            .flat_map_iter(|&tile| problem.tile(tile, size, whole.as_ref()))
            .collect()
    };

    let trials: Vec<Cell> = tiles
        .iter()
        .copied()
        .step_by(tiles.len().div_ceil(TRIAL_TILES).max(1))
        .collect();
    let most_data = ((MAX_WORK / tiles.len() as f64).cbrt() as usize).min(MAX_DATA);
    let data_of = |size| {
        trials
            .iter()
            .map(|&tile| problem.data_count(tile, size))
            .sum::<usize>()
            / trials.len()
    };
    let mut size = [0; 3];
    let mut found = solve(&trials, [0; 3]);
    let mut settled = true;
    // One part at a time is cheapest. Last come all at once, since some data only help together.
    for widening in [[0, 1, 0], [1, 0, 0], [0, 0, 1], [1, 1, 1]] {
        loop {
            let wider: Neighbourhood =
                std::array::from_fn(|part| (size[part] + widening[part]).min(POINTS.len() - 1));
            if wider == size {
                break;
            }
            if data_of(wider) > 2 * most_data {
                settled = false;
                break;
            }
            let better = solve(&trials, wider);
            if found
                .iter()
                .zip(&better)
                .all(|(found, better)| found.1 <= better.1 * (1.0 + TOLERANCE))
            {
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
    for ((row, column), value) in if trials.len() == tiles.len() {
        found
    } else {
        solve(&tiles, size)
    } {
        sd[row as usize * width + column as usize] = value;
    }
    (sd, settled)
}

/// Every `stride`th cell within `margin` of the tile.
fn cells_around((top, left): Cell, margin: isize, stride: isize) -> impl Iterator<Item = Cell> {
    let along = move |first: isize| {
        (first - margin + (TILE + 2 * margin - 1) % stride / 2..first + TILE + margin)
            .step_by(stride as usize)
    };
    along(top).flat_map(move |row| along(left).map(move |column| (row, column)))
}

/// The tile with its margin, and the rings beyond, in order.
fn whole_pattern(corner: Cell, size: Neighbourhood) -> Vec<Cell> {
    let (margin, ring) = MARGINS[size[0]];
    let mut cells: Vec<Cell> = cells_around(corner, margin, 1).collect();
    for margin in [2, 5, 12].map(|factor| factor * margin) {
        cells.extend(cells_around(
            corner,
            margin,
            ((TILE + 2 * margin - 1) / (ring - 1)).max(1),
        ));
    }
    cells.sort_unstable();
    cells.dedup();
    cells
}

impl Problem<'_> {
    fn is_valid(&self, &(row, column): &Cell) -> bool {
        let plane = &self.kriged.block.plane;
        (0..plane.height as isize).contains(&row)
            && (0..plane.width as isize).contains(&column)
            && !self.gridded[row as usize * plane.width + column as usize].is_nan()
    }

    fn targets(&self, corner: Cell) -> Vec<Cell> {
        cells_around(corner, 0, 1)
            .filter(|cell| self.is_valid(cell))
            .collect()
    }

    /// The valid cells, in order, of the pattern that is the same for every tile.
    fn pattern(&self, corner: Cell, size: Neighbourhood) -> Vec<Cell> {
        whole_pattern(corner, size)
            .into_iter()
            .filter(|cell| self.is_valid(cell))
            .collect()
    }

    /// The nearest points, and the cells around them that `pattern` lacks.
    fn extras(
        &self,
        corner: Cell,
        size: Neighbourhood,
        pattern: &[Cell],
    ) -> (Vec<Cell>, Vec<usize>) {
        let beyond = POINTS[size[1]];
        let around_point = AROUND_POINTS[size[2]];
        let observations = &self.kriged.observations;
        let plane = &self.kriged.block.plane;
        let centre = plane.point((corner.0 + TILE / 2) as f64, (corner.1 + TILE / 2) as f64);
        let mut nearest: Vec<(f64, usize)> = (0..observations.len())
            .map(|i| {
                (
                    distance(centre, self.kriged.kriging.supports.centres.get(i)),
                    i,
                )
            })
            .collect();
        let inside = nearest
            .iter()
            .filter(|(km, _)| *km < plane.km(0.6 * TILE as f64, 0.6 * TILE as f64))
            .count();
        if inside + beyond < nearest.len() {
            nearest.select_nth_unstable_by(inside + beyond, |a, b| a.0.total_cmp(&b.0));
            nearest.truncate(inside + beyond);
        }
        let points: Vec<usize> = nearest.into_iter().map(|(_, i)| i).collect();

        let mut others = Vec::new();
        for point in points.iter().map(|&i| &observations[i]) {
            let span = |at: f64| {
                (at - around_point).ceil() as isize..=(at + around_point).floor() as isize
            };
            let square =
                span(point.row).flat_map(|row| span(point.column).map(move |column| (row, column)));
            let is_close = |cell: &Cell| {
                (cell.0 as f64 - point.row).powi(2) + (cell.1 as f64 - point.column).powi(2)
                    <= around_point.powi(2)
            };
            others.extend(square.filter(|cell| {
                is_close(cell) && self.is_valid(cell) && pattern.binary_search(cell).is_err()
            }));
        }
        others.sort_unstable();
        others.dedup();
        (others, points)
    }

    fn data_count(&self, corner: Cell, size: Neighbourhood) -> usize {
        let pattern = self.pattern(corner, size);
        let (cells, points) = self.extras(corner, size, &pattern);
        pattern.len() + cells.len() + points.len()
    }

    /// `whole` serves every tile that misses no cell of its pattern.
    fn tile(
        &self,
        corner: Cell,
        size: Neighbourhood,
        whole: Option<&Conditioned>,
    ) -> Vec<(Cell, f32)> {
        let pattern = self.pattern(corner, size);
        let targets = self.targets(corner);
        let (cells, points) = self.extras(corner, size, &pattern);
        let finish =
            |first: &Conditioned| first.with(&self.tables, [&pattern, &cells, &targets], &points);
        let sums = match whole.filter(|whole| whole.cells() == pattern.len()) {
            Some(whole) => finish(whole),
            None => Conditioned::on(&self.tables, &pattern, &targets)
                .as_ref()
                .and_then(finish),
        };
        let sd =
            sums.map(|sums| sums.standard_deviations(self.tables.of_truth[0], self.mean_precision));
        // The gridded value alone is the fallback for a system that rounding made singular.
        let truth = self.tables.of_truth[0];
        let gridded = self.tables.of_gridded[0];
        targets
            .iter()
            .enumerate()
            .map(|(k, &cell)| {
                (
                    cell,
                    sd.as_ref()
                        .map_or((gridded - truth).sqrt() as f32, |sd| sd[k]),
                )
            })
            .collect()
    }

    /// From an even sample of cells and points.
    fn overall_mean_precision(&self) -> f64 {
        let plane = &self.kriged.block.plane;
        let count = self.kriged.observations.len();
        let along = |cells: usize| (0..20).map(move |k| (k * (cells - 1) / 19) as isize);
        let lattice =
            along(plane.height).flat_map(|row| along(plane.width).map(move |column| (row, column)));
        let cells: BTreeSet<Cell> = lattice.filter(|cell| self.is_valid(cell)).collect();
        let points: Vec<usize> = (0..count).step_by(count.div_ceil(300)).collect();
        let cells = Vec::from_iter(cells);
        let first = Conditioned::on(&self.tables, &cells, &[]);
        first
            .and_then(|first| first.with(&self.tables, [&cells, &[], &[]], &points))
            .map_or(0.0, |sums| sums.precision)
    }
}
