//! Polynomial interpolation from a few nodes to every cell of a tile.

use std::f64::consts::PI;
use std::ops::Range;

use super::covariance::Points;
use crate::model::Point;

/// The cells on a tile's side.
pub const TILE: usize = 32;

/// Eight Chebyshev nodes follow a covariance to about 1e-6 when its source is two tile radii away.
const NODES: usize = 8;

/// The weight of each node in the polynomial through them, at `at`.
pub fn lagrange<const N: usize>(nodes: &[f64; N], at: f64) -> [f64; N] {
    std::array::from_fn(|k| {
        (0..N)
            .filter(|&j| j != k)
            .map(|j| (at - nodes[j]) / (nodes[k] - nodes[j]))
            .product()
    })
}

struct Side {
    /// Fractional cell indices.
    nodes: [f64; NODES],
    /// For each node, its weight in each cell.
    weights: [[f64; TILE]; NODES],
}

impl Side {
    fn over(cells: &Range<usize>) -> Self {
        let middle = (cells.start + cells.end - 1) as f64 / 2.0;
        let half = cells.len() as f64 / 2.0;
        let nodes =
            std::array::from_fn(|k| middle + half * (PI * (k as f64 + 0.5) / NODES as f64).cos());
        let mut weights = [[0.0; TILE]; NODES];
        for (index, cell) in cells.clone().enumerate() {
            weights
                .iter_mut()
                .zip(lagrange(&nodes, cell as f64))
                .for_each(|(node, weight)| node[index] = weight);
        }
        Self { nodes, weights }
    }
}

pub struct Interpolation {
    down: Side,
    across: Side,
}

impl Interpolation {
    pub fn over(rows: &Range<usize>, columns: &Range<usize>) -> Self {
        Self {
            down: Side::over(rows),
            across: Side::over(columns),
        }
    }

    /// The nodes, row by row.
    pub fn positions(&self, position: &dyn Fn(f64, f64) -> Point) -> Points {
        self.down
            .nodes
            .iter()
            .flat_map(|&row| self.across.nodes.map(|column| position(row, column)))
            .collect()
    }

    /// It is inlined so that it takes its caller's vector width.
    #[inline(always)]
    pub fn to_cells(&self, at_nodes: &[f64], cells: &mut [[f64; TILE]; TILE]) {
        let mut lines = [[0.0; TILE]; NODES];
        for (line, values) in lines.iter_mut().zip(at_nodes.as_chunks::<NODES>().0) {
            *line = weighted_sum(values, &self.across.weights);
        }
        for (index, row) in cells.iter_mut().enumerate() {
            *row = weighted_sum(
                &std::array::from_fn(|node| self.down.weights[node][index]),
                &lines,
            );
        }
    }
}

#[inline(always)]
fn weighted_sum(weights: &[f64; NODES], lines: &[[f64; TILE]; NODES]) -> [f64; TILE] {
    let mut sums = [0.0; TILE];
    for (weight, line) in weights.iter().zip(lines) {
        for (sum, value) in sums.iter_mut().zip(line) {
            *sum += weight * value;
        }
    }
    sums
}
