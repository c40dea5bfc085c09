//! The posterior variance, tile by tile.
//!
//! It is the variance of kriging a cell from the points and the gridded values together, and near
//! data decide it. Each tile takes a neighbourhood of them, which widens until trial tiles stop changing.

use std::collections::BTreeSet;

use rayon::prelude::*;

use super::BlockKriging;
use super::conditioned::Conditioned;
use super::neighbourhood::{Neighbourhood, TILE, cells_around};
use super::tables::{Cell, Tables};
use crate::geostat::block::BlockCovariance;

/// The sum over tiles of the cube of their data's count: some ten seconds of one core.
const MAX_WORK: f64 = 1e12;
const MAX_DATA: usize = 1400;

/// How the neighbourhood is found.
struct Search {
    trial_tiles: usize,
    start: Neighbourhood,
    /// In the standard deviation, from one neighbourhood to the next. Each widening gains about half of what is
    /// left, and the aim is 2 %.
    tolerance: f32,
}

impl Search {
    fn of(tiles: usize, points: usize) -> Self {
        let least = Neighbourhood::default();
        if tiles > 400 {
            return Self {
                trial_tiles: 16,
                start: least,
                tolerance: 0.01,
            };
        }
        // On a small grid the trials are most of the cost, so it starts wider. Where every tile then takes
        // every point, a few tell of all.
        let start = least.with_more_points().with_more_around_points();
        Self {
            trial_tiles: if start.takes_all_of(points) { 4 } else { 16 },
            start,
            tolerance: 0.005,
        }
    }
}

type Deviations = Vec<(Cell, f32)>;

struct Problem<'a> {
    kriged: &'a BlockKriging,
    gridded: &'a [f32],
    tables: Tables<'a>,
    /// Of the unknown mean, from data all over the grid.
    mean_precision: f64,
}

/// Each serves every tile that misses none of its cells.
struct Shared {
    pattern: Option<Conditioned>,
    square: Option<Conditioned>,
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
    let (size, settled) = problem.neighbourhood_for(&tiles);
    let mut sd = vec![f32::NAN; gridded.len()];
    for ((row, column), value) in problem.solve(&tiles, size) {
        sd[row as usize * width + column as usize] = value;
    }
    (sd, settled)
}

/// For each cell, the share by which its standard deviation is above the better one.
fn excess<'a>(found: &'a Deviations, better: &'a Deviations) -> impl Iterator<Item = f32> + 'a {
    let share = |(found, better): (&(Cell, f32), &(Cell, f32))| found.1 / better.1 - 1.0;
    found
        .iter()
        .zip(better)
        .map(share)
        .filter(|share| *share > 0.0)
}

impl Problem<'_> {
    /// The least one to which a widening of all parts adds nothing, and whether it was affordable.
    fn neighbourhood_for(&self, tiles: &[Cell]) -> (Neighbourhood, bool) {
        let search = Search::of(tiles.len(), self.kriged.observations.len());
        let stride = tiles.len().div_ceil(search.trial_tiles).max(1);
        let trials: Vec<Cell> = tiles.iter().copied().step_by(stride).collect();
        let affordable = ((MAX_WORK / tiles.len() as f64).cbrt() as usize).min(MAX_DATA);
        let data_of = |size| {
            let counts = trials.iter().map(|&tile| self.data_count(tile, size));
            counts.sum::<usize>() / trials.len().max(1)
        };
        let mut size = search.start;
        let mut found = self.solve(&trials, size);
        loop {
            let widest = size.wider();
            if widest == size {
                return (size, true);
            }
            if data_of(widest) > 2 * MAX_DATA {
                return (size, false);
            }
            let best = self.solve(&trials, widest);
            if excess(&found, &best).all(|share| share <= search.tolerance) {
                return (size, true);
            }
            // A high power, so that the worst cells decide, and a part that mends only some of them still counts.
            let gap = |own: &Deviations| excess(own, &best).map(|share| share.powi(4)).sum::<f32>();
            let one_part = size
                .wider_in_one_part()
                .into_iter()
                .filter(|&wider| wider != size && data_of(wider) <= affordable)
                .map(|wider| (wider, self.solve(&trials, wider)))
                .min_by(|a, b| gap(&a.1).total_cmp(&gap(&b.1)));
            // Some data only help together.
            (size, found) = match one_part {
                Some(wider) if gap(&wider.1) < 0.8 * gap(&found) => wider,
                _ if data_of(widest) <= affordable => (widest, best),
                _ => return (size, false),
            };
        }
    }

    fn solve(&self, tiles: &[Cell], size: Neighbourhood) -> Deviations {
        let shared = |cells_of: fn(Neighbourhood, Cell) -> Vec<Cell>| {
            let is_whole = |&&tile: &&Cell| self.are_valid(&cells_of(size, tile));
            let &tile = tiles.iter().find(is_whole)?;
            Conditioned::on(&self.tables, &cells_of(size, tile), &self.targets(tile))
                .map(Conditioned::shared)
        };
        let (pattern, square) = rayon::join(
            || shared(Neighbourhood::pattern),
            || shared(Neighbourhood::square),
        );
        let shared = Shared { pattern, square };
        tiles
            .par_iter()
            .with_max_len(16)
            .flat_map_iter(|&tile| self.tile(tile, size, &shared))
            .collect()
    }

    fn are_valid(&self, cells: &[Cell]) -> bool {
        cells.iter().all(|cell| self.is_valid(cell))
    }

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

    /// The valid cells in order, and the points.
    fn data(&self, corner: Cell, size: Neighbourhood) -> (Vec<Cell>, Vec<usize>) {
        let points = size.points(corner, self.kriged);
        let mut cells = size.pattern(corner);
        for &point in &points {
            cells.extend(size.around(&self.kriged.observations[point]));
        }
        cells.retain(|cell| self.is_valid(cell));
        cells.sort();
        cells.dedup();
        (cells, points)
    }

    fn data_count(&self, corner: Cell, size: Neighbourhood) -> usize {
        let (cells, points) = self.data(corner, size);
        cells.len() + points.len()
    }

    fn tile(&self, corner: Cell, size: Neighbourhood, shared: &Shared) -> Deviations {
        let targets = self.targets(corner);
        let (cells, points) = self.data(corner, size);
        let finish = |first: &Conditioned, known: &[Cell]| {
            let is_new = |cell: &Cell| known.binary_search(cell).is_err();
            let further: Vec<Cell> = cells.iter().copied().filter(is_new).collect();
            first.with(&self.tables, [known, &further, &targets], &points)
        };
        let pattern = size.pattern(corner);
        let square = size.square(corner);
        let sums = match (&shared.pattern, &shared.square) {
            (Some(first), _) if self.are_valid(&pattern) => finish(first, &pattern),
            (_, Some(first)) if self.are_valid(&square) => finish(first, &square),
            _ => Conditioned::on(&self.tables, &cells, &targets)
                .and_then(|first| finish(&first, &cells)),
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
