//! The data that a tile's variance takes: the cells around it, a thinning sample of farther ones, and the
//! nearest points with the cells around those.

use std::f64::consts::{PI, TAU};

use super::tables::Cell;
use super::{BlockKriging, CellObservation};
use crate::geostat::distance;

pub const TILE: isize = 10;

/// The cells around a tile that are all taken.
const MARGINS: [isize; 5] = [2, 3, 5, 8, 12];

/// The unit of the farther rings' distances, in cells, and the cells on a side of each.
const RINGS: [(isize, isize); 5] = [(2, 3), (3, 5), (5, 7), (8, 9), (12, 11)];

/// The points beyond the tile's own.
const POINTS: [usize; 5] = [10, 20, 40, 80, 160];

/// The distance, in cells, within which all around a point are taken. Its own cell always is.
const AROUND_POINTS: [f64; 5] = [0.0, 1.2, 1.7, 2.4, 3.4];

/// Half of the points are the nearest in each direction. Or a cluster on one side would hide the other sides.
const SECTORS: usize = 8;

/// An index into each of the four tables.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Neighbourhood {
    margin: usize,
    rings: usize,
    points: usize,
    around_points: usize,
}

fn next(index: usize) -> usize {
    (index + 1).min(POINTS.len() - 1)
}

impl Neighbourhood {
    pub fn with_more_around_points(self) -> Self {
        Self {
            around_points: next(self.around_points),
            ..self
        }
    }

    pub fn takes_all_of(self, points: usize) -> bool {
        points <= POINTS[self.points]
    }

    pub fn with_more_points(self) -> Self {
        Self {
            points: next(self.points),
            ..self
        }
    }

    pub fn wider_in_one_part(self) -> [Self; 4] {
        let Self { margin, rings, .. } = self.wider();
        [
            Self { margin, ..self },
            Self { rings, ..self },
            self.with_more_points(),
            self.with_more_around_points(),
        ]
    }

    pub fn wider(self) -> Self {
        Self {
            margin: next(self.margin),
            rings: next(self.rings),
            points: next(self.points),
            around_points: next(self.around_points),
        }
    }

    /// The tile with its margin, in order.
    pub fn square(self, corner: Cell) -> Vec<Cell> {
        cells_around(corner, MARGINS[self.margin], 1).collect()
    }

    /// The square and the rings beyond, in order.
    pub fn pattern(self, corner: Cell) -> Vec<Cell> {
        let (unit, side) = RINGS[self.rings];
        let mut cells = self.square(corner);
        for margin in [2, 5, 12].map(|factor| factor * unit) {
            let stride = (TILE + 2 * margin - 1) / (side - 1);
            cells.extend(cells_around(corner, margin, stride.max(1)));
        }
        cells.sort();
        cells.dedup();
        cells
    }

    /// By their indices.
    pub fn points(self, corner: Cell, kriged: &BlockKriging) -> Vec<usize> {
        let plane = &kriged.block.plane;
        let centre = plane.point((corner.0 + TILE / 2) as f64, (corner.1 + TILE / 2) as f64);
        let places = &kriged.kriging.supports.centres;
        let mut nearest: Vec<(f64, usize)> = places
            .iter()
            .map(|at| distance(centre, at))
            .zip(0..)
            .collect();
        let own_km = plane.km(0.6 * TILE as f64, 0.6 * TILE as f64);
        let own = nearest.iter().filter(|(km, _)| *km < own_km).count();
        let beyond = POINTS[self.points];

        let by_distance = |a: &(f64, usize), b: &(f64, usize)| a.0.total_cmp(&b.0);
        let in_view = own + SECTORS * beyond;
        if in_view < nearest.len() {
            nearest.select_nth_unstable_by(in_view, by_distance);
            nearest.truncate(in_view);
        }
        nearest.sort_by(by_distance);
        let mut in_sector = [0; SECTORS];
        let mut ranked = Vec::new();
        for (place, &(_, index)) in nearest.iter().enumerate() {
            let [x, y, _] = places.get(index);
            let turns = ((y - centre[1]).atan2(x - centre[0]) + PI) / TAU;
            let rank = &mut in_sector[(turns * SECTORS as f64) as usize % SECTORS];
            *rank += 1;
            ranked.push((if place < own + beyond / 2 { 0 } else { *rank }, index));
        }
        ranked.sort_by_key(|&(rank, _)| rank);
        ranked.truncate(own + beyond);
        ranked.into_iter().map(|(_, index)| index).collect()
    }

    pub fn around(self, point: &CellObservation) -> impl Iterator<Item = Cell> {
        let radius = AROUND_POINTS[self.around_points];
        let own = (point.row.round() as isize, point.column.round() as isize);
        let span = move |at: isize| at - radius.ceil() as isize..=at + radius.ceil() as isize;
        let square = span(own.0).flat_map(move |row| span(own.1).map(move |column| (row, column)));
        square.filter(move |&cell| {
            cell == own || (cell.0 as f64 - point.row).hypot(cell.1 as f64 - point.column) <= radius
        })
    }
}

/// Every `stride`th cell within `margin` of the tile.
pub fn cells_around((top, left): Cell, margin: isize, stride: isize) -> impl Iterator<Item = Cell> {
    let along = move |first: isize| {
        (first - margin + (TILE + 2 * margin - 1) % stride / 2..first + TILE + margin)
            .step_by(stride as usize)
    };
    along(top).flat_map(move |row| along(left).map(move |column| (row, column)))
}
