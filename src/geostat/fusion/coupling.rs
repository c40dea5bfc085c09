//! The covariances between points and cells, as an operator.
//!
//! Each point is spread over the cells around it, so that one convolution carries all of them to
//! the far cells. Near a point, where that is not exact, the difference is kept as a small patch.

use rayon::prelude::*;

use super::CellObservation;
use crate::geostat::block::{Between, BlockCovariance};
use crate::geostat::fft::{RowSpectra, Torus};
use crate::geostat::interpolation::lagrange;
use crate::model::Shape;

const STENCIL: usize = 6;

/// The rows and columns added before the grid, for the stencils of points at its edge.
const BORDER: usize = STENCIL / 2;

/// The cells from a point to its patch's edge.
const PATCH: isize = 8;

struct Source {
    /// Cells of the bordered grid, and their weights.
    stencil: Vec<(usize, f64)>,
    /// Cells of the grid, and the true covariance less the convolution's.
    patch: Vec<(usize, f64)>,
}

pub struct Coupling {
    pub torus: Torus,
    width: usize,
    height: usize,
    point_to_cell: Vec<f64>,
    sources: Vec<Source>,
}

impl Coupling {
    /// The torus leaves room for this covariance, and for another that reaches `also` rows and columns.
    pub fn new(
        block: &BlockCovariance,
        observations: &[CellObservation],
        also: [usize; 2],
    ) -> Self {
        let width = block.plane.width;
        let height = block.plane.height;
        let reach = block.reach();
        let torus = Torus::at_least(
            room(width, reach[1].max(also[1])),
            room(height, reach[0].max(also[0])),
        );
        let kernel =
            torus.kernel_values(&block.by_row(Between::PointAndCell, torus.column_offsets()));
        let point_to_cell = torus.real_spectrum(&kernel);
        let convolved = |rows: isize, columns: isize| {
            // No offset goes round the torus more than once, and a division would be slow.
            let wrap = |offset: isize, length: usize| match offset.unsigned_abs() {
                size if offset < 0 => length - size,
                size => size,
            };
            kernel[wrap(rows, torus.height) * torus.width + wrap(columns, torus.width)]
        };
        let rough = rough_offsets(block);

        let source = |o: &CellObservation| {
            let row = o.row.floor() as isize;
            let column = o.column.floor() as isize;
            let nodes: [f64; STENCIL] = std::array::from_fn(|k| k as f64 - (BORDER - 1) as f64);
            let down = lagrange(&nodes, o.row - row as f64);
            let across = lagrange(&nodes, o.column - column as f64);
            let weights: Vec<(isize, isize, f64)> = (0..STENCIL * STENCIL)
                .map(|k| {
                    (
                        nodes[k / STENCIL] as isize,
                        nodes[k % STENCIL] as isize,
                        down[k / STENCIL] * across[k % STENCIL],
                    )
                })
                .collect();
            let bordered = |r: isize, c: isize| {
                (row + r + BORDER as isize) as usize * (width + 2 * BORDER)
                    + (column + c + BORDER as isize) as usize
            };
            let missed = |&(down, across): &(isize, isize)| {
                let r = usize::try_from(row + down).ok().filter(|r| *r < height)?;
                let c = usize::try_from(column + across)
                    .ok()
                    .filter(|c| *c < width)?;
                let spread: f64 = weights
                    .iter()
                    .map(|&(dr, dc, weight)| weight * convolved(down - dr, across - dc))
                    .sum();
                Some((
                    r * width + c,
                    block.point_to_cell(r as f64 - o.row, c as f64 - o.column) - spread,
                ))
            };
            let patch = rough.iter().filter_map(missed).collect();
            Source {
                stencil: weights
                    .iter()
                    .map(|&(r, c, weight)| (bordered(r, c), weight))
                    .collect(),
                patch,
            }
        };
        let sources = observations.par_iter().map(source).collect();
        Self {
            torus,
            width,
            height,
            point_to_cell,
            sources,
        }
    }

    pub fn reaches(&self, [rows, columns]: [usize; 2]) -> bool {
        self.torus.height >= room(self.height, rows)
            && self.torus.width >= room(self.width, columns)
    }

    /// Of a field on the grid.
    pub fn spectra(&self, field: &[f64]) -> RowSpectra {
        let mut bordered = vec![0.0; (self.width + 2 * BORDER) * (self.height + BORDER)];
        for (to, from) in bordered
            .chunks_mut(self.width + 2 * BORDER)
            .skip(BORDER)
            .zip(field.chunks(self.width))
        {
            to[BORDER..][..self.width].copy_from_slice(from);
        }
        self.torus.along_rows(&bordered, self.width + 2 * BORDER)
    }

    /// The sum of fields on the grid, each convolved with the kernel that has the given spectrum.
    pub fn convolve(&self, terms: &[(&RowSpectra, &[f64])]) -> Vec<f64> {
        self.torus.convolve(
            terms,
            BORDER..BORDER + self.height,
            BORDER..BORDER + self.width,
        )
    }

    /// For each point, the sum over cells of covariance times `field`, whose spectra are given too.
    pub fn to_points(&self, field: &[f64], spectra: &RowSpectra) -> Vec<f64> {
        let rows = 0..self.height + 2 * BORDER;
        let columns = 0..self.width + 2 * BORDER;
        let smooth = self
            .torus
            .convolve(&[(spectra, &self.point_to_cell)], rows, columns);
        let sum = |entries: &[(usize, f64)], values: &[f64]| {
            entries
                .iter()
                .map(|&(cell, weight)| weight * values[cell])
                .sum::<f64>()
        };
        self.sources
            .par_iter()
            .map(|source| sum(&source.stencil, &smooth) + sum(&source.patch, field))
            .collect()
    }

    /// For each cell, the sum over points of covariance times weight.
    pub fn to_cells(&self, weights: &[f64]) -> Vec<f64> {
        self.to_cells_plus(weights, &[])
    }

    /// The same, plus other convolutions, which share the inverse transform.
    pub fn to_cells_plus(&self, weights: &[f64], others: &[(&RowSpectra, &[f64])]) -> Vec<f64> {
        let mut spread = vec![0.0; (self.width + 2 * BORDER) * (self.height + 2 * BORDER)];
        for (source, weight) in self.sources.iter().zip(weights) {
            source
                .stencil
                .iter()
                .for_each(|&(cell, share)| spread[cell] += share * weight);
        }
        let spectra = self.torus.along_rows(&spread, self.width + 2 * BORDER);
        let mut field = self.convolve(&[&[(&spectra, &self.point_to_cell[..])], others].concat());
        for (source, weight) in self.sources.iter().zip(weights) {
            source
                .patch
                .iter()
                .for_each(|&(cell, missed)| field[cell] += missed * weight);
        }
        field
    }
}

/// The offsets at which a covariance is too rough to interpolate: near its cusp, and where the
/// spherical model ends.
fn rough_offsets(block: &BlockCovariance) -> Vec<(isize, isize)> {
    let plane = &block.plane;
    let is_spherical = block.model.shape == Shape::Spherical;
    let [rows, columns] = [(0, plane.height), (1, plane.width)].map(|(axis, cells)| {
        if is_spherical {
            block.reach()[axis].min(cells) as isize + PATCH
        } else {
            PATCH
        }
    });
    let stencil_km = BORDER as f64 * plane.km(1.0, 0.0).max(plane.km(0.0, 1.0));
    let at_range = |r: isize, c: isize| {
        (plane.km(r as f64 - 0.5, c as f64 - 0.5) - block.model.range_km).abs() < stencil_km
    };
    let offsets = (-rows..=rows).flat_map(|r| (-columns..=columns).map(move |c| (r, c)));
    offsets
        .filter(|&(r, c)| r.abs().max(c.abs()) <= PATCH || at_range(r, c))
        .collect()
}

/// The length of a circle on which an axis of `cells`, with its borders, does not feel itself.
fn room(cells: usize, reach: usize) -> usize {
    let bordered = cells + 2 * BORDER;
    bordered + reach.min(bordered)
}
