//! What a datum is the mean over: one point, or nodes of equal weight along a line or across an area.
//! The covariance of two means is the mean of the covariances between their nodes.

use std::ops::Range;

use faer::{Mat, MatRef};

use super::covariance::Points;
use crate::model::{Point, Variogram};

/// It has at least one node.
#[derive(Clone, Debug)]
pub struct Support {
    pub nodes: Vec<Point>,
}

impl Support {
    pub fn point(at: Point) -> Self {
        Self { nodes: vec![at] }
    }

    pub fn centre(&self) -> Point {
        let count = self.nodes.len() as f64;
        [0, 1, 2].map(|axis| self.nodes.iter().map(|node| node[axis]).sum::<f64>() / count)
    }
}

/// Most are points, which the vector kernels take all at once. The others are worked in afterwards.
pub struct Supports {
    pub centres: Points,
    /// The nodes of those that have several, by index, in order.
    extended: Vec<(usize, Points)>,
}

impl From<Points> for Supports {
    fn from(centres: Points) -> Self {
        Self {
            centres,
            extended: Vec::new(),
        }
    }
}

impl Supports {
    pub fn of<'a>(all: impl Iterator<Item = &'a Support> + Clone) -> Self {
        let mut supports = Self::from(all.clone().map(Support::centre).collect::<Points>());
        for (index, support) in all.enumerate() {
            if support.nodes.len() > 1 {
                supports
                    .extended
                    .push((index, support.nodes.iter().copied().collect()));
            }
        }
        supports
    }

    pub fn len(&self) -> usize {
        self.centres.len()
    }

    pub fn subset(&self, indices: &[usize]) -> Self {
        let centres: Points = indices
            .iter()
            .map(|&index| self.centres.get(index))
            .collect();
        let mut subset = Self::from(centres);
        for (position, &index) in indices.iter().enumerate() {
            if let Some(nodes) = self.several_nodes(index) {
                subset.extended.push((position, nodes.clone()));
            }
        }
        subset
    }

    fn several_nodes(&self, index: usize) -> Option<&Points> {
        let found = self.extended.binary_search_by_key(&index, |(own, _)| *own);
        Some(&self.extended[found.ok()?].1)
    }

    /// Writes the covariance of each support with one point.
    pub fn covariances_with_point(&self, model: &Variogram, point: Point, out: &mut [f64]) {
        self.centres.covariances(model, point, out);
        for (index, nodes) in &self.extended {
            let mut of_nodes = vec![0.0; nodes.len()];
            nodes.covariances(model, point, &mut of_nodes);
            out[*index] = of_nodes.iter().sum::<f64>() / nodes.len() as f64;
        }
    }

    /// Writes the mean, over the nodes of one support, of what `at_node` writes for each.
    pub fn mean_over(&self, index: usize, out: &mut [f64], at_node: &dyn Fn(Point, &mut [f64])) {
        let Some(nodes) = self.several_nodes(index) else {
            return at_node(self.centres.get(index), out);
        };
        out.fill(0.0);
        let mut values = vec![0.0; out.len()];
        for node in nodes.iter() {
            at_node(node, &mut values);
            for (mean, value) in out.iter_mut().zip(&values) {
                *mean += value / nodes.len() as f64;
            }
        }
    }

    /// For each, its covariances with itself and with those after it: the columns of a lower triangle.
    pub fn triangle(&self, model: &Variogram) -> Vec<Vec<f64>> {
        // From the last to the first, so that the nodes so far are those that a column needs.
        let mut nodes = Points::default();
        let mut spans = Vec::new();
        let mut of_one = Vec::new();
        let mut columns = Vec::new();
        for j in (0..self.len()).rev() {
            let first = nodes.len();
            match self.several_nodes(j) {
                Some(own) => own.iter().for_each(|node| nodes.push(node)),
                None => nodes.push(self.centres.get(j)),
            }
            spans.push(first..nodes.len());
            let mut sums = vec![0.0; nodes.len()];
            nodes.covariances(model, nodes.get(first), &mut sums);
            for node in first + 1..nodes.len() {
                of_one.resize(nodes.len(), 0.0);
                nodes.covariances(model, nodes.get(node), &mut of_one);
                for (sum, value) in sums.iter_mut().zip(&of_one) {
                    *sum += value;
                }
            }
            if spans.len() < nodes.len() {
                let own_count = nodes.len() - first;
                let mean = |span: &Range<usize>| {
                    sums[span.clone()].iter().sum::<f64>() / (own_count * span.len()) as f64
                };
                sums = spans.iter().map(mean).collect();
            }
            sums.reverse();
            columns.push(sums);
        }
        columns.reverse();
        columns
    }

    /// Every node, with its share of its support's row of `weights`.
    pub fn share_out(&self, weights: MatRef<'_, f64>) -> (Points, Mat<f64>) {
        let mut nodes = Vec::new();
        let mut shares = Vec::new();
        for index in 0..self.len() {
            let first = nodes.len();
            match self.several_nodes(index) {
                Some(own) => nodes.extend(own.iter()),
                None => nodes.push(self.centres.get(index)),
            }
            shares.resize(nodes.len(), (index, 1.0 / (nodes.len() - first) as f64));
        }
        let shared = Mat::from_fn(nodes.len(), weights.ncols(), |node, set| {
            let (index, share) = shares[node];
            share * weights[(index, set)]
        });
        (nodes.into_iter().collect(), shared)
    }
}
