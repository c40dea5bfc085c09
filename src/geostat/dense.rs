//! Simple kriging about zero under any covariance matrix.

use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::linalg::triangular_solve::solve_upper_triangular_in_place;
use faer::{Mat, Par};

use super::kriging::{cholesky, whiten};

pub struct DenseFit {
    /// The covariance's inverse times the values.
    pub duals: Vec<f64>,
    /// Each value less its estimate from the others (Dubrule 1983).
    pub left_out_errors: Vec<f64>,
}

impl DenseFit {
    /// Only the lower triangle of `covariance` is read. `None` if it is singular.
    pub fn new(covariance: Mat<f64>, values: &[f64]) -> Option<Self> {
        let root = cholesky(covariance)?;
        let count = values.len();
        let mut duals = Mat::from_fn(count, 1, |i, _| values[i]);
        let mut inverse_root = Mat::zeros(count, count);
        whiten(root.as_ref(), duals.as_mut());
        solve_upper_triangular_in_place(root.transpose(), duals.as_mut(), Par::Seq);
        invert_lower_triangular(inverse_root.as_mut(), root.as_ref(), Par::Seq);
        let left_out_errors = (0..count)
            .map(|i| duals[(i, 0)] / inverse_root.col(i).squared_norm_l2())
            .collect();
        Some(Self {
            duals: duals.col_as_slice(0).to_vec(),
            left_out_errors,
        })
    }
}
