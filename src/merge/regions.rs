//! Cuts a large network into overlapping regions, so that cost grows with its size and not its cube.
//! Fields are blended across the overlaps, which leaves no seam.

use std::ops::Range;

use rayon::prelude::*;

use super::observe::Place;
use crate::geostat::Plane;

/// Up to this many gauges are solved as one system.
pub const MAX_SITES_AT_ONCE: usize = 2500;

const MAX_SITES_A_REGION: usize = 500;

/// A region takes at least this many gauges from outside, and all within a few spacings.
const SITES_BEYOND: usize = 40;
const SPACINGS_BEYOND: f64 = 3.0;

const NARROWEST: usize = 8;

pub struct Region {
    /// With the overlap.
    pub rows: Range<usize>,
    pub columns: Range<usize>,
    /// Indices into the sites that were cut.
    pub sites: Vec<usize>,
    /// The cells over which its weight fades, at each side.
    overlap: usize,
}

impl Region {
    fn ramp(&self, at: usize, span: &Range<usize>) -> f32 {
        let whole = 2.0 * self.overlap as f32;
        ((at - span.start).min(span.end - 1 - at) as f32 + 0.5).min(whole) / whole
    }

    /// Changes each of the region's cells in a `whole` field, given its weight there, and its row and column.
    fn update(
        &self,
        whole: &mut [f32],
        width: usize,
        change: impl Fn(&mut f32, f32, [usize; 2]) + Sync,
    ) {
        let columns = &self.columns;
        let across: Vec<f32> = columns.clone().map(|at| self.ramp(at, columns)).collect();
        let lines = whole.par_chunks_mut(width).skip(self.rows.start);
        lines.zip(self.rows.clone()).for_each(|(line, row)| {
            let down = self.ramp(row, &self.rows);
            let cells = line[columns.clone()].iter_mut().zip(&across);
            for ((value, across), column) in cells.zip(columns.clone()) {
                change(value, down * across, [row, column]);
            }
        });
    }

    /// Adds the region's share of its `own` field to the `whole` one. `totals` are those from [`cut`].
    pub fn blend(&self, own: &[f32], whole: &mut [f32], totals: &[f32], width: usize) {
        let Self { rows, columns, .. } = self;
        self.update(whole, width, |value, weight, [row, column]| {
            let cell = (row - rows.start) * columns.len() + column - columns.start;
            *value += weight / totals[row * width + column] * own[cell];
        });
    }

    pub fn crop(&self, field: &[f32], width: usize) -> Vec<f32> {
        self.rows
            .clone()
            .map(|row| &field[row * width..][self.columns.clone()])
            .collect::<Vec<_>>()
            .concat()
    }
}

/// The regions, and the sum of their weights in each cell.
pub fn cut(plane: &Plane, sites: &[Place]) -> (Vec<Region>, Vec<f32>) {
    let mut open = vec![[0..plane.height, 0..plane.width]];
    let mut regions = Vec::new();
    while let Some(spans) = open.pop() {
        let beyond = |site: &Place| {
            let outside = |at: f64, span: &Range<usize>| {
                (span.start as f64 - 0.5 - at)
                    .max(at + 0.5 - span.end as f64)
                    .max(0.0)
            };
            outside(site.row, &spans[0]).hypot(outside(site.column, &spans[1]))
        };
        let mut inside: Vec<[f64; 2]> = sites
            .iter()
            .filter(|site| beyond(site) == 0.0)
            .map(|site| [site.row, site.column])
            .collect();
        let axis = usize::from(spans[1].len() > spans[0].len());
        if inside.len() > MAX_SITES_A_REGION && spans[axis].len() >= 2 * NARROWEST {
            inside.sort_by(|a, b| a[axis].total_cmp(&b[axis]));
            let middle = (inside[inside.len() / 2][axis] as usize)
                .clamp(spans[axis].start + NARROWEST, spans[axis].end - NARROWEST);
            let mut first = spans.clone();
            let mut second = spans.clone();
            (first[axis].end, second[axis].start) = (middle, middle);
            open.extend([first, second]);
            continue;
        }
        let spacing = ((spans[0].len() * spans[1].len()) as f64
            / inside.len().max(MAX_SITES_A_REGION / 4) as f64)
            .sqrt();
        let mut by_distance: Vec<(f64, usize)> = sites
            .iter()
            .enumerate()
            .map(|(index, site)| (beyond(site), index))
            .collect();
        by_distance.sort_by(|a, b| a.0.total_cmp(&b.0));
        let near = by_distance
            .partition_point(|(cells, _)| *cells <= SPACINGS_BEYOND * spacing)
            .clamp(
                inside.len() + SITES_BEYOND,
                inside.len() + 2 * MAX_SITES_A_REGION,
            );
        let overlap = (spacing / 2.0).ceil() as usize + 1;
        let widen = |span: &Range<usize>, cells: usize| {
            span.start.saturating_sub(overlap)..(span.end + overlap).min(cells)
        };
        let sites = by_distance
            .iter()
            .take(near)
            .map(|(_, index)| *index)
            .collect();
        regions.push(Region {
            rows: widen(&spans[0], plane.height),
            columns: widen(&spans[1], plane.width),
            sites,
            overlap,
        });
    }
    let mut totals = vec![0.0; plane.cells()];
    for region in &regions {
        region.update(&mut totals, plane.width, |total, weight, _| {
            *total += weight
        });
    }
    (regions, totals)
}
