//! How the rain moves, from the shift that best matches one scan to the next.

use std::ops::Range;

use rayon::prelude::*;

use crate::geostat::{Plane, sample, vectorised};

/// Showers keep their shape at this scale from one scan to the next.
const COARSE_KM: f64 = 2.0;
const FASTEST_KM_H: f64 = 130.0;

/// The wind is about uniform over a block of this many coarse cells.
const BLOCK: usize = 64;

/// A block with little rain of its own follows the whole grid, whose mean block counts this much.
const WHOLE_GRID_WEIGHT: f32 = 0.2;

pub struct Motion {
    blocks: Plane,
    cells_a_block: f32,
    /// In rows and in columns an hour, for each block.
    velocity: [Vec<f32>; 2],
    pub mean: [f32; 2],
}

impl Motion {
    /// From pairs of scans `hours` apart. `None` where they show no rain that moves.
    pub fn between(plane: &Plane, pairs: &[[&[f32]; 2]], hours: f64) -> Option<Self> {
        // Slow cadences move far, so they are searched more coarsely.
        let factor = ((COARSE_KM.max(FASTEST_KM_H * hours / 12.0)) / plane.shortest_side_km())
            .round()
            .max(1.0) as usize;
        let width = plane.width / factor;
        let height = plane.height / factor;
        let reach = ((FASTEST_KM_H * hours / (factor as f64 * plane.shortest_side_km())).ceil()
            as usize)
            .min(width.min(height) / 3);
        if reach < 2 {
            return None;
        }
        let coarse: Vec<[Vec<f32>; 2]> = pairs
            .par_iter()
            .map(|pair| pair.map(|scan| coarse_roots(plane, scan, factor)))
            .collect();
        let side = 2 * reach + 1;
        let blocks = Plane::new(
            width.div_ceil(BLOCK).max(2),
            height.div_ceil(BLOCK).max(2),
            1.0,
            1.0,
        );
        let mismatch = |block: usize| {
            let inside = |first: usize, cells: usize| {
                (first * BLOCK).max(reach)..((first + 1) * BLOCK).min(cells - reach)
            };
            let rows = inside(block / blocks.width, height);
            let columns = inside(block % blocks.width, width);
            if columns.is_empty() {
                return vec![0.0; side * side];
            }
            vectorised(
                #[inline(always)]
                || mismatches(&coarse, width, [rows, columns], reach),
            )
        };
        let by_block: Vec<Vec<f32>> = (0..blocks.cells()).into_par_iter().map(mismatch).collect();
        let whole: Vec<f32> = (0..side * side)
            .map(|shift| {
                by_block.iter().map(|sums| sums[shift]).sum::<f32>() / by_block.len() as f32
            })
            .collect();
        let to_cells_an_hour =
            |shift: [f32; 2]| shift.map(|coarse| coarse * factor as f32 / hours as f32);
        let mean = to_cells_an_hour(least(&whole, side)?);
        let own = |sums: &Vec<f32>| {
            least(
                &sums
                    .iter()
                    .zip(&whole)
                    .map(|(own, all)| own + WHOLE_GRID_WEIGHT * all)
                    .collect::<Vec<_>>(),
                side,
            )
            .map_or(mean, to_cells_an_hour)
        };
        let velocities: Vec<[f32; 2]> = by_block.iter().map(own).collect();
        Some(Self {
            blocks,
            cells_a_block: (BLOCK * factor) as f32,
            velocity: [0, 1].map(|axis| velocities.iter().map(|v| v[axis]).collect()),
            mean,
        })
    }

    /// Along either axis, in cells an hour.
    pub fn fastest(&self) -> f32 {
        self.velocity
            .iter()
            .flatten()
            .fold(0.0, |most, speed| speed.abs().max(most))
    }

    /// In rows and columns an hour.
    #[inline]
    pub fn at(&self, row: f32, column: f32) -> [f32; 2] {
        self.velocity.each_ref().map(|blocks| {
            sample(
                &self.blocks,
                blocks,
                row / self.cells_a_block - 0.5,
                column / self.cells_a_block - 0.5,
            )
        })
    }
}

/// Square roots keep one heavy core from deciding the match.
fn coarse_roots(plane: &Plane, scan: &[f32], factor: usize) -> Vec<f32> {
    let width = plane.width / factor;
    let share = 1.0 / (factor * factor) as f32;
    let mut coarse = vec![0.0; width * (plane.height / factor)];
    let mut roots = vec![0.0; plane.width];
    for (line, rows) in coarse
        .chunks_mut(width)
        .zip(scan.chunks(factor * plane.width))
    {
        roots.fill(0.0);
        for row in rows.chunks(plane.width) {
            for (sum, &mm) in roots.iter_mut().zip(row) {
                *sum += if mm > 0.0 { mm } else { 0.0 }.sqrt();
            }
        }
        for (mean, some) in line.iter_mut().zip(roots.chunks(factor)) {
            *mean = share * some.iter().sum::<f32>();
        }
    }
    coarse
}

/// For each shift within `reach`, row by row: the sum of squared differences over a block of each pair.
#[inline(always)]
fn mismatches(
    pairs: &[[Vec<f32>; 2]],
    width: usize,
    [rows, columns]: [Range<usize>; 2],
    reach: usize,
) -> Vec<f32> {
    let side = 2 * reach + 1;
    let mut totals = vec![0.0; side * side];
    for (shift, total) in totals.iter_mut().enumerate() {
        // One sum for each column, so that it vectorises.
        let mut sums = [0.0_f32; BLOCK];
        for [earlier, later] in pairs {
            for row in rows.clone() {
                let line = &earlier[row * width..][columns.clone()];
                let moved = &later
                    [(row + shift / side - reach) * width + columns.start + shift % side - reach..];
                let add = |((sum, a), b): ((&mut f32, &f32), &f32)| *sum += (a - b) * (a - b);
                match (line.first_chunk::<BLOCK>(), moved.first_chunk::<BLOCK>()) {
                    (Some(line), Some(moved)) => sums.iter_mut().zip(line).zip(moved).for_each(add),
                    _ => sums.iter_mut().zip(line).zip(moved).for_each(add),
                }
            }
        }
        *total = sums.iter().sum();
    }
    totals
}

/// Where a square of mismatches is least, from its centre, refined by parabolas. `None` on its edge,
/// and where no shift is clearly better than the rest.
fn least(mismatch: &[f32], side: usize) -> Option<[f32; 2]> {
    let best = (0..mismatch.len()).min_by(|&a, &b| mismatch[a].total_cmp(&mismatch[b]))?;
    let inner = 1..side - 1;
    let is_clear = mismatch[best] < 0.9 * mismatch.iter().sum::<f32>() / mismatch.len() as f32;
    (is_clear && inner.contains(&(best / side)) && inner.contains(&(best % side))).then(|| {
        [(best / side, side), (best % side, 1)].map(|(index, stride)| {
            let before = mismatch[best - stride];
            let after = mismatch[best + stride];
            index as f32 - (side / 2) as f32
                + 0.5 * (before - after) / (before - 2.0 * mismatch[best] + after).max(1e-12)
        })
    })
}
