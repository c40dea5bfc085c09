//! How much one radar counts in each cell, where several overlap:
//!
//! ```text
//! weight = quality × (1 + (range / 50 km)²)⁻² × margin²
//! ```
//!
//! The margin falls from 1 to 0 toward the edge of what the radar sees, so that the edge leaves no seam.

use rayon::prelude::*;

use super::SourcedScan;
use crate::model::{Grid, LonLat, Point};

/// Beyond this the beam is high and wide, and the error grows fast.
const GOOD_RANGE_KM: f64 = 50.0;

/// The margin is this wide, but no more than that share of the width of what the radar sees.
const MARGIN_KM: f64 = 20.0;
const MAX_MARGIN_SHARE: f64 = 0.25;

/// No factor is zero, so the worst radar still counts where it is alone.
const MIN_FACTOR: f32 = 0.01;

/// The factors for range, which all scans of a radar share. `None` where its place is not known.
pub fn by_range(grid: &Grid, source: &str) -> Option<Vec<f32>> {
    let (row, column) = grid.locate(middle_of(source)?)?;
    let site = grid.point_at(row, column);
    let factor = |cell| {
        let ranges = squared_km(grid.point_of_cell(cell), site) / GOOD_RANGE_KM.powi(2);
        (1.0 + ranges).powi(-2) as f32
    };
    Some((0..grid.cells()).into_par_iter().map(factor).collect())
}

/// A single radar stands in the middle of its own grid, and a composite is at its best there.
fn middle_of(source: &str) -> Option<LonLat> {
    let (lon, lat) = source.rsplit_once('@')?.1.split_once(',')?;
    Some(LonLat {
        lon: lon.parse().ok()?,
        lat: lat.parse().ok()?,
    })
}

fn squared_km(a: Point, b: Point) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum()
}

pub fn of_scan(grid: &Grid, scan: &SourcedScan, by_range: Option<&[f32]>) -> Vec<f32> {
    let mut weights = margins(grid, &scan.scan.values);
    for (cell, weight) in weights.iter_mut().enumerate() {
        *weight = (*weight * *weight).max(MIN_FACTOR * MIN_FACTOR);
        *weight *= by_range.map_or(1.0, |factors| factors[cell]);
        // A cell without an index is not known to be bad.
        if let Some(quality) = scan.quality.as_ref().filter(|all| !all[cell].is_nan()) {
            *weight *= quality[cell].max(MIN_FACTOR);
        }
    }
    weights
}

/// From the share of a square around each cell that has values, which is a half at a straight edge. Small holes
/// hardly change it, and the domain's own border is no edge.
fn margins(grid: &Grid, values: &[f32]) -> Vec<f32> {
    let (width, height) = (grid.width(), grid.height());
    let seen: Vec<f32> = values.iter().map(|mm| f32::from(!mm.is_nan())).collect();
    let seen_cells = values.iter().filter(|mm| !mm.is_nan()).count();
    let cell_km = squared_km(grid.point_at(0.0, 0.0), grid.point_at(1.0, 0.0)).sqrt();
    let reach = (MARGIN_KM / cell_km).min(MAX_MARGIN_SHARE * (seen_cells as f64).sqrt()) as usize;
    let along_rows = running_means(&seen, width, reach);
    let around = running_means(&transposed(&along_rows, width), height, reach);
    let shares = transposed(&around, height).into_iter();
    shares.map(|share| (2.0 * share - 1.0).max(0.0)).collect()
}

/// Each row goes on beyond its ends as it is there.
fn running_means(field: &[f32], width: usize, reach: usize) -> Vec<f32> {
    let mut means = vec![0.0; field.len()];
    let rows = means.par_chunks_mut(width).zip(field.par_chunks(width));
    rows.for_each(|(means, row)| {
        let padded = |k: usize| f64::from(row[k.saturating_sub(reach).min(width - 1)]);
        let mut sum: f64 = (0..2 * reach).map(padded).sum();
        for (column, mean) in means.iter_mut().enumerate() {
            sum += padded(column + 2 * reach);
            *mean = (sum / (2 * reach + 1) as f64) as f32;
            sum -= padded(column);
        }
    });
    means
}

fn transposed(field: &[f32], width: usize) -> Vec<f32> {
    let column = |first: usize| field[first..].iter().step_by(width).copied();
    (0..width).flat_map(column).collect()
}
