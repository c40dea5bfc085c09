//! Block kriging, and its Bayesian combination with a gridded estimate (todini-2001 eq. 22 to 24),
//! without a cell-by-cell matrix.
//!
//! With y' the gridded estimate, V_R its error covariance, y_G the block-kriged points and V_G theirs:
//!
//! ```text
//! estimate = y' + V_R (V_R + V_G)⁻¹ (y_G - y')
//! variance = V_R - V_R (V_R + V_G)⁻¹ V_R
//! ```

mod conditioned;
mod coupling;
mod estimate;
mod neighbourhood;
mod preconditioner;
mod tables;
#[cfg(test)]
mod tests;
mod variance;

use faer::Mat;
use rayon::prelude::*;

use self::coupling::Coupling;
use super::block::BlockCovariance;
use super::kriging::whiten;
use super::{Datum, Kriging, KrigingError, Plane, Support, Surface};
use crate::model::Variogram;

/// The least white part of the gridded estimate's error, as a share of its variance. It keeps the
/// system well conditioned where that error is smooth.
const MIN_NUGGET: f64 = 1e-3;

/// A point on the grid.
#[derive(Clone, Copy, Debug)]
pub struct CellObservation {
    pub row: f64,
    pub column: f64,
    pub value: f64,
    pub error_variance: f64,
}

#[derive(Debug, thiserror::Error)]
#[error("the Bayesian update did not converge")]
pub struct NotConverged;

pub struct BlockKriging {
    block: BlockCovariance,
    observations: Vec<CellObservation>,
    /// Ordinary kriging of the points.
    kriging: Kriging,
    coupling: Coupling,
    /// The estimate of each cell's mean.
    pub field: Vec<f64>,
}

impl BlockKriging {
    pub fn fit(
        plane: Plane,
        model: Variogram,
        observations: Vec<CellObservation>,
    ) -> Result<Self, KrigingError> {
        let datum = |o: &CellObservation| Datum {
            support: Support::point(plane.point(o.row, o.column)),
            value: o.value,
            drifts: vec![1.0],
            error_variance: o.error_variance,
        };
        let kriging = Kriging::fit(model, &observations.iter().map(datum).collect::<Vec<_>>())?;
        let block = BlockCovariance {
            plane,
            model: kriging.model(),
        };
        let coupling = Coupling::new(&block, &observations, [0, 0]);
        let mut field = coupling.to_cells(kriging.duals.col_as_slice(0));
        field
            .iter_mut()
            .for_each(|value| *value += kriging.coefficients()[0]);
        Ok(Self {
            block,
            observations,
            kriging,
            coupling,
            field,
        })
    }

    pub fn model(&self) -> Variogram {
        self.block.model
    }

    /// For each pair of cells, half the variance of the difference of their kriging errors.
    pub fn error_semivariances(&self, pairs: &[[usize; 2]]) -> Vec<f64> {
        let width = self.block.plane.width;
        let place = |cell: usize| ((cell / width) as f64, (cell % width) as f64);
        let difference = |pair: &[usize; 2]| -> Vec<f64> {
            let to = |o: &CellObservation, (row, column): (f64, f64)| {
                self.block.point_to_cell(row - o.row, column - o.column)
            };
            self.observations
                .iter()
                .map(|o| to(o, place(pair[0])) - to(o, place(pair[1])))
                .collect()
        };
        let differences: Vec<Vec<f64>> = pairs.par_iter().map(difference).collect();
        let mut whitened = Mat::from_fn(self.observations.len(), pairs.len(), |i, j| {
            differences[j][i]
        });
        whiten(self.kriging.root.as_ref(), whitened.as_mut());
        let semivariance = |(j, pair): (usize, &[usize; 2])| {
            let a = place(pair[0]);
            let b = place(pair[1]);
            let to_mean: f64 = self
                .kriging
                .duals
                .col_as_slice(1)
                .iter()
                .zip(&differences[j])
                .map(|(dual, c)| dual * c)
                .sum();
            let from_mean = self.kriging.trend.variance_along(&[to_mean]);
            let prior =
                self.block.cell_to_cell(0.0, 0.0) - self.block.cell_to_cell(a.0 - b.0, a.1 - b.1);
            (prior + (from_mean - whitened.col(j).squared_norm_l2()) / 2.0).max(0.0)
        };
        pairs.iter().enumerate().map(semivariance).collect()
    }

    /// Combines the kriged field with `gridded`, whose error from cell to cell has the model `error`.
    /// Cells where `gridded` is NaN stay missing. Also returns whether the standard deviations are
    /// settled, and not only upper bounds.
    pub fn fuse(
        mut self,
        gridded: &[f32],
        mut error: Variogram,
    ) -> Result<(Surface, bool), NotConverged> {
        error.nugget = error.nugget.max(MIN_NUGGET * error.variance());
        let error = BlockCovariance {
            plane: self.block.plane,
            model: error,
        };
        if !self.coupling.reaches(error.reach()) {
            self.coupling = Coupling::new(&self.block, &self.observations, error.reach());
        }
        // The variance fills the cores during the solver's sequential parts.
        let (mean, (sd, settled)) = rayon::join(
            || estimate::solve(&self, gridded, &error),
            || variance::standard_deviations(&self, gridded, &error),
        );
        Ok((Surface { mean: mean?, sd }, settled))
    }
}
