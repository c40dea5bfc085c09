//! Finds the regular grid behind a longitude and a latitude for every cell, so that no value is resampled.
//!
//! In the right projection, x follows the column alone and y the row. Each usual projection is fitted to a few
//! cells by Gauss and Newton's method, and the best is checked against all.

use rayon::prelude::*;

use crate::model::{Axis, Grid, LonLat, Projection};

/// No cell may lie farther than this share of a cell from its stated place.
const MAX_MISS: f64 = 0.1;

const PROBES_A_SIDE: usize = 5;
const ROUNDS: usize = 12;

/// A PROJ string, from the longitude and latitude of the projection's centre.
type Family = fn(f64, f64) -> String;

const FAMILIES: [Family; 8] = [
    |lon, lat| {
        format!(
            "+proj=stere +lat_0={} +lat_ts={} +lon_0={lon}",
            90_f64.copysign(lat),
            60_f64.copysign(lat)
        )
    },
    |_, lat| format!("+proj=merc +lat_ts={}", lat.round()),
    |lon, _| format!("+proj=tmerc +lon_0={lon}"),
    |lon, lat| format!("+proj=lcc +lat_0={lat} +lat_1={lat} +lat_2={lat} +lon_0={lon}"),
    |lon, lat| format!("+proj=laea +lat_0={lat} +lon_0={lon}"),
    |lon, lat| format!("+proj=stere +lat_0={lat} +lon_0={lon}"),
    |lon, lat| format!("+proj=aeqd +lat_0={lat} +lon_0={lon}"),
    |lon, lat| {
        format!(
            "+proj=ob_tran +o_proj=eqc +o_lat_p={} +lon_0={lon}",
            90.0 - lat
        )
    },
];
const EARTHS: [&str; 2] = ["+R=6371229", "+ellps=WGS84"];

/// The place of each cell, row by row.
pub struct Places {
    pub cells: Vec<LonLat>,
    pub width: usize,
}

/// The first centre and the step, along x and along y.
type Lines = [(f64, f64); 2];

impl Places {
    fn height(&self) -> usize {
        self.cells.len() / self.width
    }

    /// `None` unless the cells are regular in this projection.
    pub fn grid_in(&self, projection: &Projection) -> Option<Grid> {
        let [(x, dx), (y, dy)] = self.fit(projection)?.0;
        let x = Axis::regular(x, dx, self.width).ok()?;
        let y = Axis::regular(y, dy, self.height()).ok()?;
        let grid = Grid::new(projection.clone(), x, y).ok()?;
        let is_in_place = |(cell, place): (usize, &LonLat)| {
            grid.locate(*place).is_some_and(|(row, column)| {
                (row - (cell / self.width) as f64).hypot(column - (cell % self.width) as f64)
                    <= MAX_MISS
            })
        };
        self.cells
            .par_iter()
            .enumerate()
            .all(is_in_place)
            .then_some(grid)
    }

    /// In the usual projection that fits best.
    pub fn grid_in_any(&self) -> Option<Grid> {
        let mut fits = Vec::new();
        for family in FAMILIES {
            for earth in EARTHS {
                let projection = |[lon, lat]: [f64; 2]| {
                    Projection::parse(&format!("{} {earth}", family(lon, lat))).ok()
                };
                fits.extend(self.best_of(&projection));
            }
        }
        let (_, best) = fits.into_iter().min_by(|a, b| a.0.total_cmp(&b.0))?;
        self.grid_in(&best)
    }

    /// With the sum of its squared misses.
    fn best_of(
        &self,
        projection: &dyn Fn([f64; 2]) -> Option<Projection>,
    ) -> Option<(f64, Projection)> {
        const NUDGE: f64 = 1e-3;
        const LONGEST_STEP: f64 = 10.0;
        let misses = |centre| Some(self.fit(&projection(centre)?)?.1);
        let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
        let middle = self.cells[self.height() / 2 * self.width + self.width / 2];
        let mut centre = [middle.lon, middle.lat];
        for _ in 0..ROUNDS {
            let now = misses(centre)?;
            let slope = |nudged| {
                let pairs = misses(nudged)?.into_iter().zip(&now);
                Some(
                    pairs
                        .map(|(then, now)| (then - now) / NUDGE)
                        .collect::<Vec<f64>>(),
                )
            };
            let by_lon = slope([centre[0] + NUDGE, centre[1]])?;
            let by_lat = slope([centre[0], centre[1] + NUDGE])?;
            // The floor keeps a parameter that does nothing where it is.
            let [lon_lon, lat_lat] = [&by_lon, &by_lat].map(|slope| dot(slope, slope) + 1e-9);
            let lon_lat = dot(&by_lon, &by_lat);
            let [of_lon, of_lat] = [&by_lon, &by_lat].map(|slope| dot(slope, &now));
            let determinant = lon_lon * lat_lat - lon_lat * lon_lat;
            let steps = [
                lat_lat * of_lon - lon_lat * of_lat,
                lon_lon * of_lat - lon_lat * of_lon,
            ];
            for (value, step) in centre.iter_mut().zip(steps) {
                *value -= (step / determinant).clamp(-LONGEST_STEP, LONGEST_STEP);
            }
            centre[1] = centre[1].clamp(-89.9, 89.9);
        }
        let centre = centre.map(|degrees| (degrees * 1e4).round() / 1e4);
        let left = misses(centre)?;
        Some((dot(&left, &left), projection(centre)?)).filter(|(sum, _)| sum.is_finite())
    }

    /// The axes that fit the probed cells best, and by how many cells they miss each.
    fn fit(&self, projection: &Projection) -> Option<(Lines, Vec<f64>)> {
        let spread =
            |cells: usize| (0..PROBES_A_SIDE).map(move |k| k * (cells - 1) / (PROBES_A_SIDE - 1));
        let mut probes: [Vec<(f64, f64)>; 2] = Default::default();
        for row in spread(self.height()) {
            for column in spread(self.width) {
                let (mut x, y) = projection.project(self.cells[row * self.width + column])?;
                if let Some((_, before)) = probes[0]
                    .last()
                    .filter(|_| projection.is_geographic() && column > 0)
                {
                    x -= 360.0 * ((x - before) / 360.0).round();
                }
                probes[0].push((column as f64, x));
                probes[1].push((row as f64, y));
            }
        }
        let lines = probes.each_ref().map(|points| line_through(points));
        let mut misses = Vec::new();
        for (points, (first, step)) in probes.iter().zip(lines) {
            misses.extend(
                points
                    .iter()
                    .map(|(index, value)| (value - first) / step - index),
            );
        }
        Some((lines, misses))
    }
}

fn line_through(points: &[(f64, f64)]) -> (f64, f64) {
    let mean =
        |of: &dyn Fn(&(f64, f64)) -> f64| points.iter().map(of).sum::<f64>() / points.len() as f64;
    let index = mean(&|point| point.0);
    let value = mean(&|point| point.1);
    let step = mean(&|point| (point.0 - index) * (point.1 - value))
        / mean(&|point| (point.0 - index).powi(2));
    (value - step * index, step)
}
