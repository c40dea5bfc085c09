//! Polynomial interpolation from a few nodes to every cell of a tile's side.

use std::f64::consts::PI;
use std::ops::Range;

/// Eight Chebyshev nodes follow a covariance to about 1e-6 when its source is two tile radii away.
pub const NODES: usize = 8;

pub struct Interpolation {
    /// Fractional cell indices.
    pub nodes: [f64; NODES],
    /// For each cell, the weight of each node.
    pub weights: Vec<[f64; NODES]>,
}

impl Interpolation {
    pub fn over(cells: &Range<usize>) -> Self {
        let (middle, half) = ((cells.start + cells.end - 1) as f64 / 2.0, cells.len() as f64 / 2.0);
        let nodes = std::array::from_fn(|k| middle + half * (PI * (k as f64 + 0.5) / NODES as f64).cos());
        let lagrange = |cell: usize| {
            std::array::from_fn(|k| {
                let others = (0..NODES).filter(|&j| j != k);
                others.map(|j| (cell as f64 - nodes[j]) / (nodes[k] - nodes[j])).product()
            })
        };
        Self { nodes, weights: cells.clone().map(lagrange).collect() }
    }
}
