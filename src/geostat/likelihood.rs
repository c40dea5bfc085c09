//! The restricted likelihood (Patterson and Thompson 1971) of a covariance model.
//!
//! A large network is cut into compact blocks that count as independent. The cost is then linear in
//! the number of observations, and the near pairs that decide a fit all stay together.

use faer::{Mat, MatRef};
use rayon::prelude::*;

use super::covariance::Points;
use super::kriging::{factorise, whiten};
use super::support::Supports;
use super::trend::Trend;
use crate::model::{Point, Variogram};

const LARGEST_BLOCK: usize = 128;

pub struct Likelihood {
    blocks: Vec<(Vec<usize>, Supports)>,
}

impl Likelihood {
    pub fn new(points: &[Point]) -> Self {
        let mut open = vec![(0..points.len()).collect::<Vec<_>>()];
        let mut blocks = Vec::new();
        while let Some(mut block) = open.pop() {
            if block.len() <= LARGEST_BLOCK {
                let own: Points = block.iter().map(|&i| points[i]).collect();
                blocks.push((block, own.into()));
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
        let mut white = Mat::from_fn(order.len(), columns.ncols(), |i, j| columns[(order[i], j)]);
        let mut first = 0;
        for (members, points) in &self.blocks {
            whiten(
                factorise(model, points, &vec![0.0; members.len()])?.as_ref(),
                white.subrows_mut(first, members.len()),
            );
            first += members.len();
        }
        Some(white)
    }

    /// Minus twice the log-likelihood, but for a constant, of values at the points given to [`Self::new`].
    /// They are the first of the `columns`, and the drifts are the others. `None` where the model is singular.
    pub fn deviance(
        &self,
        model: &Variogram,
        columns: MatRef<'_, f64>,
        error_variances: &[f64],
    ) -> Option<f64> {
        let whitened = |(members, points): &(Vec<usize>, Supports)| {
            let errors: Vec<f64> = members.iter().map(|&i| error_variances[i]).collect();
            let root = factorise(model, points, &errors)?;
            let mut own = Mat::from_fn(members.len(), columns.ncols(), |i, j| {
                columns[(members[i], j)]
            });
            whiten(root.as_ref(), own.as_mut());
            let log_determinant: f64 = (0..members.len()).map(|i| 2.0 * root[(i, i)].ln()).sum();
            Some((log_determinant, own))
        };
        let blocks: Vec<(f64, Mat<f64>)> = self
            .blocks
            .par_iter()
            .map(whitened)
            .collect::<Option<_>>()?;
        let rows: Vec<_> = blocks.iter().flat_map(|(_, own)| own.row_iter()).collect();
        let all = Mat::from_fn(rows.len(), columns.ncols(), |i, j| rows[i][j]);
        let trend = Trend::fit(all.as_ref())?;
        let misfit: f64 = (0..rows.len())
            .map(|row| trend.residual(all.as_ref(), row).powi(2))
            .sum();
        let log_determinant: f64 = blocks.iter().map(|block| block.0).sum();
        Some(log_determinant + trend.log_determinant + misfit)
    }
}
