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
    /// From all values.
    pub fn new(covariance: Mat<f64>, values: &[f64]) -> Option<Self> {
        Self::nested(covariance, values, &[values.len()])?.pop()
    }

    /// One fit for each of the `counts`, from so many of the first values. The rest have no dual, and their errors
    /// are those of an estimate from the first. Only the lower triangle of `covariance` is read. `None` if it is
    /// singular.
    pub fn nested(covariance: Mat<f64>, values: &[f64], counts: &[usize]) -> Option<Vec<Self>> {
        let root = cholesky(covariance)?;
        let all = values.len();
        let mut white = Mat::from_fn(all, 1, |i, _| values[i]);
        let mut inverse_root = Mat::zeros(all, all);
        whiten(root.as_ref(), white.as_mut());
        invert_lower_triangular(inverse_root.as_mut(), root.as_ref(), Par::Seq);
        // The factor of a leading block is the leading block of the factor.
        let fit = |&count: &usize| {
            let mut solved = white.subrows(0, count).to_owned();
            let leading = root.submatrix(0, 0, count, count);
            solve_upper_triangular_in_place(leading.transpose(), solved.as_mut(), Par::Seq);
            let precision = |i: usize| inverse_root.col(i).subrows(0, count).squared_norm_l2();
            let mut left_out_errors: Vec<f64> =
                (0..count).map(|i| solved[(i, 0)] / precision(i)).collect();
            let rest = all - count;
            let of_rest = root.submatrix(count, 0, rest, count) * white.subrows(0, count);
            left_out_errors.extend((0..rest).map(|i| values[count + i] - of_rest[(i, 0)]));
            let mut duals = solved.col_as_slice(0).to_vec();
            duals.resize(all, 0.0);
            Self {
                duals,
                left_out_errors,
            }
        };
        Some(counts.iter().map(fit).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geostat::reference::{dot, invert};

    #[test]
    fn a_nested_fit_is_that_of_the_first_values_alone() {
        let values = [1.0, -0.5, 2.0, 0.3, 1.2];
        let covariance =
            |i: usize, j: usize| 0.7_f64.powi(i.abs_diff(j) as i32) + 0.1 + 0.2 * f64::from(i == j);
        let estimate = |target: usize, from: &[usize]| {
            let row = |i: usize| from.iter().map(|&j| covariance(i, j)).collect::<Vec<_>>();
            let inverse = invert(from.iter().map(|&i| row(i)).collect());
            let of_one =
                |(weights, &i): (&Vec<f64>, &usize)| dot(weights, &row(target)) * values[i];
            inverse.iter().zip(from).map(of_one).sum::<f64>()
        };
        let fits = DenseFit::nested(Mat::from_fn(5, 5, covariance), &values, &[3, 5]).unwrap();
        for (fit, count) in fits.iter().zip([3, 5]) {
            for (i, value) in values.iter().enumerate() {
                let others: Vec<usize> = (0..count).filter(|other| *other != i).collect();
                assert!((fit.left_out_errors[i] - (value - estimate(i, &others))).abs() < 1e-9);
                let by_duals: f64 = (0..5).map(|j| covariance(i, j) * fit.duals[j]).sum();
                assert!((by_duals - estimate(i, &Vec::from_iter(0..count))).abs() < 1e-9);
            }
        }
    }
}
