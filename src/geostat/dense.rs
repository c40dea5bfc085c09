//! Simple kriging about zero under any covariance matrix.

use std::sync::Arc;

use faer::linalg::triangular_solve::solve_upper_triangular_in_place;
use faer::{Mat, MatRef, Par};
use rayon::prelude::*;

use super::kriging::{cholesky, whiten};

pub struct DenseFit {
    /// The covariance's inverse times the values.
    pub duals: Vec<f64>,
    /// Each value less its estimate from the others (Dubrule 1983).
    pub left_out_errors: Vec<f64>,
    /// The diagonal of the covariance's inverse, for the values that are in the fit.
    precisions: Vec<f64>,
    /// The Cholesky factor for all values. Its leading block is that for those in the fit.
    root: Arc<Mat<f64>>,
}

/// For each of the `counts`, the diagonal of the inverse of that leading block of a matrix with this factor. The
/// factor's inverse is taken a strip at a time, which stays in the cache and shares out evenly between cores.
fn precisions(root: MatRef<'_, f64>, counts: &[usize]) -> Vec<Vec<f64>> {
    const STRIP: usize = 96;
    let all = root.nrows();
    let of_strip = |first: usize| {
        let rest = all - first;
        let mut strip = Mat::identity(rest, STRIP.min(rest));
        whiten(root.submatrix(first, first, rest, rest), strip.as_mut());
        let of_block = |count: &usize| {
            let rows = count.saturating_sub(first);
            let precision = |k: usize| strip.col(k).subrows(k, rows - k).squared_norm_l2();
            (0..STRIP.min(rows)).map(precision).collect()
        };
        counts.iter().map(of_block).collect()
    };
    let firsts = (0..all).into_par_iter().step_by(STRIP);
    let strips: Vec<Vec<Vec<f64>>> = firsts.with_max_len(1).map(of_strip).collect();
    let joined = |block: usize| strips.iter().flat_map(|own| &own[block]).copied().collect();
    (0..counts.len()).map(joined).collect()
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
        let root = Arc::new(cholesky(covariance)?);
        let all = values.len();
        let mut white = Mat::from_fn(all, 1, |i, _| values[i]);
        whiten(Mat::as_ref(&root), white.as_mut());
        let fit = |precisions: Vec<f64>| {
            let count = precisions.len();
            let mut solved = white.subrows(0, count).to_owned();
            let leading = root.submatrix(0, 0, count, count);
            solve_upper_triangular_in_place(leading.transpose(), solved.as_mut(), Par::Seq);
            let mut left_out_errors: Vec<f64> =
                (0..count).map(|i| solved[(i, 0)] / precisions[i]).collect();
            let of_rest = root.submatrix(count, 0, all - count, count);
            let estimates = of_rest * white.subrows(0, count);
            left_out_errors.extend((count..all).map(|i| values[i] - estimates[(i - count, 0)]));
            let mut duals = solved.col_as_slice(0).to_vec();
            duals.resize(all, 0.0);
            Self {
                duals,
                left_out_errors,
                precisions,
                root: root.clone(),
            }
        };
        let precisions = precisions(Mat::as_ref(&root), counts);
        Some(precisions.into_iter().map(fit).collect())
    }

    /// The duals and the errors once a few values, given by index, have this much more noise. With P the
    /// covariance's inverse and U those indices, P loses P[:, U] (1 / noise + P[U, U])⁻¹ P[U, :] (Woodbury).
    pub fn with_noise(&self, added: &[(usize, f64)]) -> Option<(Vec<f64>, Vec<f64>)> {
        let count = self.precisions.len();
        let added: Vec<_> = added.iter().filter(|(index, _)| *index < count).collect();
        let (leading, of_rest) = self.root.subcols(0, count).split_at_row(count);
        let mut chosen = Mat::from_fn(count, added.len(), |i, k| f64::from(i == added[k].0));
        whiten(leading, chosen.as_mut());
        let mut columns = chosen.clone();
        solve_upper_triangular_in_place(leading.transpose(), columns.as_mut(), Par::Seq);
        let mut rows = columns.transpose().to_owned();
        let among = |j: usize, k: usize| rows[(j, added[k].0)] + f64::from(j == k) / added[k].1;
        let root = cholesky(Mat::from_fn(added.len(), added.len(), among))?;
        let mut shift = Mat::from_fn(added.len(), 1, |k, _| self.duals[added[k].0]);
        whiten(root.as_ref(), rows.as_mut());
        whiten(root.as_ref(), shift.as_mut());

        let mut duals = self.duals.clone();
        let mut errors = self.left_out_errors.clone();
        for i in 0..count {
            duals[i] -= rows.col(i).transpose() * shift.col(0);
            errors[i] = duals[i] / (self.precisions[i] - rows.col(i).squared_norm_l2());
        }
        solve_upper_triangular_in_place(root.transpose(), shift.as_mut(), Par::Seq);
        let lost = of_rest * (chosen * shift);
        for (error, lost) in errors[count..].iter_mut().zip(lost.col_as_slice(0)) {
            *error += lost;
        }
        Some((duals, errors))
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

    #[test]
    fn precisions_over_several_strips_are_the_inverse_diagonal() {
        let covariance =
            |i: usize, j: usize| 0.9_f64.powi(i.abs_diff(j) as i32) + 1.0 / (1 + i.max(j)) as f64;
        let counts = [96, 130, 200];
        let root = cholesky(Mat::from_fn(200, 200, covariance)).unwrap();
        for (found, count) in precisions(root.as_ref(), &counts).iter().zip(counts) {
            let row = |i: usize| (0..count).map(|j| covariance(i, j)).collect();
            let inverse = invert((0..count).map(row).collect());
            assert_eq!(found.len(), count);
            assert!((0..count).all(|i| (found[i] - inverse[i][i]).abs() < 1e-9));
        }
    }

    #[test]
    fn added_noise_gives_the_fit_that_had_it_from_the_start() {
        let values = [1.0, -0.5, 2.0, 0.3, 1.2];
        let fits = |noise: [f64; 5]| {
            let covariance = |i: usize, j: usize| {
                0.7_f64.powi(i.abs_diff(j) as i32) + noise[i] * f64::from(i == j)
            };
            DenseFit::nested(Mat::from_fn(5, 5, covariance), &values, &[3, 5]).unwrap()
        };
        for (before, after) in fits([0.1; 5]).iter().zip(fits([0.1, 2.1, 0.6, 0.1, 9.1])) {
            let (duals, errors) = before.with_noise(&[(1, 2.0), (2, 0.5), (4, 9.0)]).unwrap();
            let expected = after.duals.iter().chain(&after.left_out_errors);
            assert!(
                duals
                    .iter()
                    .chain(&errors)
                    .zip(expected)
                    .all(|(a, b)| (a - b).abs() < 1e-9)
            );
        }
    }
}
