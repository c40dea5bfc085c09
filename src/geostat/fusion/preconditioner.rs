//! A sparse inverse of a stationary covariance on a grid with holes (Vecchia's approximation).
//!
//! Cells are ordered from a coarse lattice to the fine one, and each is regressed on its earlier
//! neighbours. Unlike a circulant it knows where the edges and holes are, which is what slows
//! conjugate gradients when the covariance reaches far.

use std::collections::HashMap;

use faer::Mat;

use crate::geostat::DenseFit;

/// The square of the farthest neighbour's distance, in the spacing of the cell's own lattice. Fewer neighbours
/// need far more iterations, and more need no fewer.
const REACH_SQUARED: isize = 13;

/// What the cells with one pattern of neighbours share.
struct Regression {
    /// Each neighbour's offset in the flat field, and its weight.
    terms: Vec<(isize, f64)>,
    precision: f64,
}

pub struct Preconditioner {
    regressions: Vec<Regression>,
    /// Each valid cell, and its regression.
    cells: Vec<(u32, u32)>,
}

/// Coarser lattices come first; within one, the centres of the coarser squares, then their sides.
fn rank(row: isize, column: isize) -> (std::cmp::Reverse<u32>, bool, isize, isize) {
    let level = (row | column).trailing_zeros().min(16);
    (
        std::cmp::Reverse(level),
        (row & column) >> level & 1 == 0,
        row,
        column,
    )
}

impl Preconditioner {
    /// `gridded` is NaN in the holes. `covariance` takes an offset in rows and columns.
    pub fn new(gridded: &[f32], width: usize, covariance: &dyn Fn(isize, isize) -> f64) -> Self {
        let (width, height) = (width as isize, (gridded.len() / width) as isize);
        let around: Vec<(isize, isize)> = (-3..=3)
            .flat_map(|r| (-3..=3).map(move |c| (r, c)))
            .filter(|(r, c)| (1..=REACH_SQUARED).contains(&(r * r + c * c)))
            .collect();
        // Which neighbours come earlier depends only on whether the cell's row and column are odd on its lattice.
        let earlier_of = |(row, column): (isize, isize)| -> Vec<(isize, isize)> {
            let is_earlier =
                |&(r, c): &(isize, isize)| rank(row + r, column + c) < rank(row, column);
            around.iter().copied().filter(is_earlier).collect()
        };
        let by_oddness = [
            Vec::new(),
            earlier_of((4, 5)),
            earlier_of((5, 4)),
            earlier_of((5, 5)),
        ];
        let mut known = HashMap::new();
        let mut regressions = Vec::new();
        let mut cells = Vec::new();
        for cell in (0..gridded.len()).filter(|&cell| !gridded[cell].is_nan()) {
            let row = cell as isize / width;
            let column = cell as isize % width;
            let level = rank(row, column).0.0;
            let spacing = 1 << level;
            let oddness = (2 * (row >> level & 1) + (column >> level & 1)) as usize;
            let earlier = &by_oddness[oddness];
            let is_valid = |&(r, c): &(isize, isize)| {
                let r = row + r * spacing;
                let c = column + c * spacing;
                (0..height).contains(&r)
                    && (0..width).contains(&c)
                    && !gridded[(r * width + c) as usize].is_nan()
            };
            let pattern = earlier.iter().fold(0_u64, |bits, offset| {
                bits << 1 | u64::from(is_valid(offset))
            });
            let index = *known.entry((level, oddness, pattern)).or_insert_with(|| {
                let offsets: Vec<_> = earlier
                    .iter()
                    .filter(|offset| is_valid(offset))
                    .map(|(r, c)| (r * spacing, c * spacing))
                    .collect();
                regressions.push(regress(&offsets, width, covariance));
                regressions.len() - 1
            });
            cells.push((cell as u32, index as u32));
        }
        Self { regressions, cells }
    }

    pub fn apply(&self, residual: &[f64]) -> Vec<f64> {
        // Always two parts, so that the rounding does not depend on the number of threads.
        let (first, second) = self.cells.split_at(self.cells.len() / 2);
        let (mut out, rest) = rayon::join(
            || self.apply_part(first, residual),
            || self.apply_part(second, residual),
        );
        out.iter_mut()
            .zip(rest)
            .for_each(|(sum, value)| *sum += value);
        out
    }

    fn apply_part(&self, cells: &[(u32, u32)], residual: &[f64]) -> Vec<f64> {
        let mut out = vec![0.0; residual.len()];
        for &(cell, index) in cells {
            let cell = cell as usize;
            let Regression { terms, precision } = &self.regressions[index as usize];
            // Four sums, so that no addition waits for the last.
            let term = |(offset, weight): (isize, f64)| {
                weight * residual[cell.wrapping_add_signed(offset)]
            };
            let (fours, rest) = terms.as_chunks::<4>();
            let sums = fours.iter().fold([0.0; 4], |sums, four| {
                std::array::from_fn(|k| sums[k] + term(four[k]))
            });
            let expected = (sums[0] + sums[1])
                + (sums[2] + sums[3])
                + rest.iter().copied().map(term).sum::<f64>();
            let surprise = precision * (residual[cell] - expected);
            out[cell] += surprise;
            terms.iter().for_each(|&(offset, weight)| {
                out[cell.wrapping_add_signed(offset)] -= weight * surprise
            });
        }
        out
    }
}

fn regress(
    offsets: &[(isize, isize)],
    width: isize,
    covariance: &dyn Fn(isize, isize) -> f64,
) -> Regression {
    let among = Mat::from_fn(offsets.len(), offsets.len(), |i, j| {
        covariance(offsets[i].0 - offsets[j].0, offsets[i].1 - offsets[j].1)
    });
    let with_own: Vec<f64> = offsets.iter().map(|&(r, c)| covariance(r, c)).collect();
    // Without its neighbours a cell still has a valid, if poorer, preconditioner.
    let weights = DenseFit::new(among, &with_own)
        .map(|fit| fit.duals)
        .unwrap_or_default();
    let explained: f64 = weights
        .iter()
        .zip(&with_own)
        .map(|(weight, covariance)| weight * covariance)
        .sum();
    let terms = offsets
        .iter()
        .map(|(r, c)| r * width + c)
        .zip(weights)
        .collect();
    Regression {
        terms,
        precision: 1.0 / (covariance(0, 0) - explained).max(1e-9 * covariance(0, 0)),
    }
}
