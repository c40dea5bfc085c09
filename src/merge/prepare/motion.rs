//! How the rain moves, from the shift that best matches one scan to the next.

use rayon::prelude::*;

use crate::geostat::{Plane, sample};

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
            let mut sums = vec![0.0_f32; side * side];
            for ([earlier, later], row) in coarse
                .iter()
                .flat_map(|pair| rows.clone().map(move |row| (pair, row)))
                .filter(|_| !columns.is_empty())
            {
                let line = &earlier[row * width..][columns.clone()];
                for (shift, sum) in sums.iter_mut().enumerate() {
                    *sum += squared_difference(
                        line,
                        &later[(row + shift / side - reach) * width
                            + columns.start
                            + shift % side
                            - reach..],
                    );
                }
            }
            sums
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
    for (line, rows) in coarse
        .chunks_mut(width)
        .zip(scan.chunks(factor * plane.width))
    {
        for row in rows.chunks(plane.width) {
            line.iter_mut()
                .zip(row.chunks(factor))
                .for_each(|(mean, cells)| {
                    *mean += share * cells.iter().map(|mm| mm.max(0.0).sqrt()).sum::<f32>()
                });
        }
    }
    coarse
}

/// Over the length of `a`, in eight running sums so that it vectorises.
fn squared_difference(a: &[f32], b: &[f32]) -> f32 {
    let ((a, a_rest), (b, b_rest), mut sums) =
        (a.as_chunks::<8>(), b[..a.len()].as_chunks::<8>(), [0.0; 8]);
    for (a, b) in a.iter().zip(b) {
        (0..8).for_each(|k| sums[k] += (a[k] - b[k]) * (a[k] - b[k]));
    }
    sums.iter().sum::<f32>()
        + a_rest
            .iter()
            .zip(b_rest)
            .map(|(a, b)| (a - b) * (a - b))
            .sum::<f32>()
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
