//! The trend of universal kriging: a linear combination of any number of drifts, by generalised least squares.

use faer::linalg::solvers::DenseSolveCore;
use faer::{Mat, MatRef, Side};

pub(super) struct Trend {
    /// β, one for each drift.
    pub coefficients: Vec<f64>,
    /// Of β: (F'C⁻¹F)⁻¹.
    pub covariance: Mat<f64>,
    /// Of F'C⁻¹F.
    pub log_determinant: f64,
}

impl Trend {
    /// `whitened` has the values in its first column and the drifts in the others. `None` where the drifts
    /// are not independent.
    pub fn fit(whitened: MatRef<'_, f64>) -> Option<Self> {
        let drifts = whitened.ncols() - 1;
        if drifts == 0 {
            return Some(Self {
                coefficients: Vec::new(),
                covariance: Mat::new(),
                log_determinant: 0.0,
            });
        }
        let dot = |a: usize, b: usize| {
            let pairs = whitened.col(a).iter().zip(whitened.col(b).iter());
            pairs.map(|(x, y)| x * y).sum::<f64>()
        };
        let normal = Mat::from_fn(drifts, drifts, |i, j| dot(i + 1, j + 1));
        let factor = normal.llt(Side::Lower).ok()?;
        let pivots: Vec<f64> = (0..drifts).map(|i| factor.L()[(i, i)].powi(2)).collect();
        if (0..drifts).any(|i| pivots[i] <= 1e-10 * normal[(i, i)]) {
            return None;
        }
        let covariance = factor.inverse();
        let coefficient = |i: usize| {
            (0..drifts)
                .map(|j| covariance[(i, j)] * dot(j + 1, 0))
                .sum()
        };
        Some(Self {
            coefficients: (0..drifts).map(coefficient).collect(),
            log_determinant: pivots.iter().map(|pivot| pivot.ln()).sum(),
            covariance,
        })
    }

    pub fn drifts(&self) -> usize {
        self.coefficients.len()
    }

    /// What the trend leaves of the value in one row of such columns.
    pub fn residual(&self, columns: MatRef<'_, f64>, row: usize) -> f64 {
        let term = |drift: usize| columns[(row, drift + 1)] * self.coefficients[drift];
        columns[(row, 0)] - (0..self.drifts()).map(term).sum::<f64>()
    }

    /// The variance of the coefficients times these weights.
    pub fn variance_along(&self, weights: &[f64]) -> f64 {
        let mut variance = 0.0;
        for (i, first) in weights.iter().enumerate() {
            for (j, second) in weights.iter().enumerate() {
                variance += self.covariance[(i, j)] * first * second;
            }
        }
        variance
    }
}
