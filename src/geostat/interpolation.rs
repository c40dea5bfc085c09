//! Polynomial interpolation from a few nodes to every cell of a tile.

use std::f64::consts::PI;
use std::ops::Range;
use std::sync::LazyLock;

use faer::Mat;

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

/// As fractional cell indices.
fn nodes_over(cells: &Range<usize>) -> [f64; NODES] {
    static COSINES: LazyLock<[f64; NODES]> =
        LazyLock::new(|| std::array::from_fn(|k| (PI * (k as f64 + 0.5) / NODES as f64).cos()));
    let middle = (cells.start + cells.end - 1) as f64 / 2.0;
    COSINES.map(|cosine| middle + cells.len() as f64 / 2.0 * cosine)
}

/// Those of a block of any size. Values at them go row by row.
pub struct Nodes {
    down: [f64; NODES],
    across: [f64; NODES],
}

impl Nodes {
    pub fn over(rows: &Range<usize>, columns: &Range<usize>) -> Self {
        Self {
            down: nodes_over(rows),
            across: nodes_over(columns),
        }
    }

    pub fn positions(&self, position: &dyn Fn(f64, f64) -> Point) -> Points {
        self.down
            .iter()
            .flat_map(|&row| self.across.map(|column| position(row, column)))
            .collect()
    }

    /// Each column of values, at the nodes of a block within this one.
    pub fn to_others(&self, values: &Mat<f64>, others: &Self) -> Mat<f64> {
        let down = others.down.map(|at| lagrange(&self.down, at));
        let across = others.across.map(|at| lagrange(&self.across, at));
        let across: [[f64; NODES]; NODES] =
            std::array::from_fn(|node| across.map(|weights| weights[node]));
        let mut moved = Mat::zeros(values.nrows(), values.ncols());
        for set in 0..values.ncols() {
            let rows = values.col_as_slice(set).as_chunks::<NODES>().0;
            let lines: [[f64; NODES]; NODES] =
                std::array::from_fn(|row| weighted_sum(&rows[row], &across));
            for (row, weights) in moved
                .col_as_slice_mut(set)
                .as_chunks_mut()
                .0
                .iter_mut()
                .zip(&down)
            {
                *row = weighted_sum(weights, &lines);
            }
        }
        moved
    }
}

/// For each node, its weight in each cell of a side.
type Weights = [[f64; TILE]; NODES];

fn weights_over(cells: usize) -> &'static Weights {
    static BY_LENGTH: LazyLock<Vec<Weights>> = LazyLock::new(|| {
        let over = |cells: usize| {
            let nodes = nodes_over(&(0..cells));
            let by_cell: [_; TILE] =
                std::array::from_fn(|cell| lagrange(&nodes, cell.min(cells - 1) as f64));
            std::array::from_fn(|node| by_cell.map(|weights| weights[node]))
        };
        (1..=TILE).map(over).collect()
    });
    &BY_LENGTH[cells - 1]
}

/// From a tile's nodes to its cells.
pub struct Interpolation {
    down: &'static Weights,
    across: &'static Weights,
}

impl Interpolation {
    pub fn over(rows: &Range<usize>, columns: &Range<usize>) -> Self {
        Self {
            down: weights_over(rows.len()),
            across: weights_over(columns.len()),
        }
    }

    /// It is inlined so that it takes its caller's vector width.
    #[inline(always)]
    pub fn to_cells(&self, at_nodes: &[f64], cells: &mut [[f64; TILE]; TILE]) {
        let mut lines = [[0.0; TILE]; NODES];
        for (line, values) in lines.iter_mut().zip(at_nodes.as_chunks::<NODES>().0) {
            *line = weighted_sum(values, self.across);
        }
        for (index, row) in cells.iter_mut().enumerate() {
            *row = weighted_sum(&std::array::from_fn(|node| self.down[node][index]), &lines);
        }
    }
}

#[inline(always)]
fn weighted_sum<const N: usize>(weights: &[f64; NODES], lines: &[[f64; N]; NODES]) -> [f64; N] {
    let mut sums = [0.0; N];
    for (weight, line) in weights.iter().zip(lines) {
        for (sum, value) in sums.iter_mut().zip(line) {
            *sum += weight * value;
        }
    }
    sums
}
