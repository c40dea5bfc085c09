//! The restricted likelihood (Patterson and Thompson 1971) of a covariance model.
//!
//! A large network is cut into compact blocks that count as independent. The cost is then linear in
//! the number of observations, and the near pairs that decide a fit all stay together.

use faer::{Mat, MatRef};
use rayon::prelude::*;

use super::Observation;
use super::covariance::Points;
use super::kriging::{factorise, fit_trend, whiten};
use crate::model::{Point, Variogram};

const LARGEST_BLOCK: usize = 128;

pub struct Likelihood {
    blocks: Vec<(Vec<usize>, Points)>,
}

impl Likelihood {
    pub fn new(points: &[Point]) -> Self {
        let (mut open, mut blocks) = (vec![(0..points.len()).collect::<Vec<_>>()], Vec::new());
        while let Some(mut block) = open.pop() {
            if block.len() <= LARGEST_BLOCK {
                let own = block.iter().map(|&i| points[i]).collect();
                blocks.push((block, own));
                continue;
            }
            let extent = |axis: &usize| {
                let along = block.iter().map(|&i| points[i][*axis]);
                along.clone().fold(f64::MIN, f64::max) - along.fold(f64::MAX, f64::min)
            };
            let axis = (0..3)
                .max_by(|a, b| extent(a).total_cmp(&extent(b)))
                .unwrap_or(0);
            block.sort_by(|&a, &b| points[a][axis].total_cmp(&points[b][axis]));
            open.extend([block.split_off(block.len() / 2), block]);
        }
        Self { blocks }
    }

    /// The columns, made independent with unit variance within each block. Their rows change order.
    pub fn whiten(&self, model: &Variogram, columns: MatRef<'_, f64>) -> Option<Mat<f64>> {
        let order: Vec<usize> = self
            .blocks
            .iter()
            .flat_map(|(members, _)| members)
            .copied()
            .collect();
        let (mut white, mut first) = (
            Mat::from_fn(order.len(), columns.ncols(), |i, j| columns[(order[i], j)]),
            0,
        );
        for (members, points) in &self.blocks {
            whiten(
                factorise(model, points, &vec![0.0; members.len()])?.as_ref(),
                white.subrows_mut(first, members.len()),
            );
            first += members.len();
        }
        Some(white)
    }

    /// Minus twice the log-likelihood, but for a constant, of observations at the points given to
    /// [`Self::new`]. `None` where the model is singular.
    pub fn deviance(
        &self,
        model: &Variogram,
        observations: &[Observation],
        terms: usize,
    ) -> Option<f64> {
        let whitened = |(members, points): &(Vec<usize>, Points)| {
            let errors: Vec<f64> = members
                .iter()
                .map(|&i| observations[i].error_variance)
                .collect();
            let root = factorise(model, points, &errors)?;
            let entry = |i: usize, j: usize| {
                if j == 0 {
                    observations[members[i]].value
                } else {
                    observations[members[i]].drift[j - 1]
                }
            };
            let mut columns = Mat::from_fn(members.len(), 1 + terms, entry);
            whiten(root.as_ref(), columns.as_mut());
            Some((
                (0..members.len())
                    .map(|i| 2.0 * root[(i, i)].ln())
                    .sum::<f64>(),
                columns,
            ))
        };
        let blocks: Vec<(f64, Mat<f64>)> = self
            .blocks
            .par_iter()
            .map(whitened)
            .collect::<Option<_>>()?;
        let rows: Vec<_> = blocks
            .iter()
            .flat_map(|(_, columns)| columns.row_iter())
            .collect();
        let (coefficients, [[a, b], [_, d]]) =
            fit_trend(Mat::from_fn(rows.len(), 1 + terms, |i, j| rows[i][j]).as_ref()).ok()?;
        let misfit: f64 = rows
            .iter()
            .map(|row| {
                (row[0]
                    - (0..terms)
                        .map(|j| row[j + 1] * coefficients[j])
                        .sum::<f64>())
                .powi(2)
            })
            .sum();
        let trend_uncertainty = [1.0, a, a * d - b * b][terms];
        Some(blocks.iter().map(|block| block.0).sum::<f64>() - trend_uncertainty.ln() + misfit)
    }
}
