//! Universal kriging in dual form (quics-2017 §4.2, 4.3): one factorisation serves every target.
//!
//! With C the covariance of the data z, F their drifts, and c and f those of a target:
//!
//! ```text
//! estimate = f'β + c'C⁻¹(z - Fβ)
//! variance = C(0) - c'C⁻¹c + (f - F'C⁻¹c)' (F'C⁻¹F)⁻¹ (f - F'C⁻¹c)
//! ```
//!
//! All but c'C⁻¹c are sums of c with weights known in advance, the duals.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{Mat, MatMut, MatRef, Par};

use super::support::{Support, Supports};
use super::trend::Trend;
use crate::model::{Point, Shape, Variogram};

/// The dense system needs 8 n² bytes, twice.
const MAX_OBSERVATIONS: usize = 12_000;

/// A Gaussian model under which a point is this well predicted by the others swings wildly
/// between real observations.
const MIN_GAUSSIAN_PIVOT: f64 = 1e-3;

/// The nugget that steadies such a system, as a share of the sill.
const STEADYING_NUGGET: f64 = 0.01;

#[derive(Clone, Debug)]
pub struct Datum {
    pub support: Support,
    pub value: f64,
    /// Each drift's mean over the support. All data of a system have as many.
    pub drifts: Vec<f64>,
    /// Measurement error, on top of the nugget (quics-2017 eq. 29).
    pub error_variance: f64,
}

#[derive(Debug, thiserror::Error, PartialEq, Eq)]
pub enum KrigingError {
    #[error("{0} gauges are more than the {MAX_OBSERVATIONS} that can be kriged at once")]
    TooMany(usize),
    #[error("the covariance matrix is singular")]
    SingularCovariance,
    #[error("the gauges do not determine the trend")]
    SingularDrift,
}

pub struct Kriging {
    pub(super) model: Variogram,
    pub(super) supports: Supports,
    values: Vec<f64>,
    pub(super) error_variances: Vec<f64>,
    /// C⁻¹ times the residuals, then times each drift.
    pub(super) duals: Mat<f64>,
    /// The Cholesky factor of C.
    pub(super) root: Mat<f64>,
    pub(super) trend: Trend,
}

impl Kriging {
    /// Without drifts it is simple kriging about zero, and with a constant one ordinary kriging. The nugget
    /// is raised where the system would be unstable, which [`Self::model`] shows.
    pub fn fit(mut model: Variogram, data: &[Datum]) -> Result<Self, KrigingError> {
        let count = data.len();
        if count > MAX_OBSERVATIONS {
            return Err(KrigingError::TooMany(count));
        }
        let supports = Supports::of(data.iter().map(|datum| &datum.support));
        let error_variances: Vec<f64> = data.iter().map(|datum| datum.error_variance).collect();
        let min_pivot = match model.shape {
            Shape::Gaussian => MIN_GAUSSIAN_PIVOT * model.sill,
            _ => 1e-10 * model.sill,
        };
        let is_steady = |root: &Mat<f64>| (0..count).all(|i| root[(i, i)].powi(2) >= min_pivot);
        let root = match factorise(&model, &supports, &error_variances).filter(is_steady) {
            Some(root) => root,
            None => {
                model.nugget = model.nugget.max(STEADYING_NUGGET * model.sill);
                factorise(&model, &supports, &error_variances)
                    .ok_or(KrigingError::SingularCovariance)?
            }
        };

        let drifts = data.first().map_or(0, |datum| datum.drifts.len());
        let mut duals = Mat::from_fn(count, 1 + drifts, |i, j| match j {
            0 => data[i].value,
            _ => data[i].drifts[j - 1],
        });
        whiten(root.as_ref(), duals.as_mut());
        let trend = Trend::fit(duals.as_ref()).ok_or(KrigingError::SingularDrift)?;
        for i in 0..count {
            duals[(i, 0)] = trend.residual(duals.as_ref(), i);
        }
        solve_upper_triangular_in_place(root.transpose(), duals.as_mut(), Par::Seq);
        Ok(Self {
            model,
            supports,
            values: data.iter().map(|datum| datum.value).collect(),
            error_variances,
            duals,
            root,
            trend,
        })
    }

    pub fn model(&self) -> Variogram {
        self.model
    }

    /// Of each drift, by generalised least squares.
    pub fn coefficients(&self) -> &[f64] {
        &self.trend.coefficients
    }

    /// The standard error of one of them.
    pub fn coefficient_sd(&self, drift: usize) -> f64 {
        self.trend.covariance[(drift, drift)].sqrt()
    }

    /// The estimate and variance of each datum from all the others (Dubrule 1983). The variance
    /// is of the true value, without that datum's measurement error.
    pub fn leave_one_out(&self) -> Vec<(f64, f64)> {
        let count = self.values.len();
        let mut inverse_root = Mat::zeros(count, count);
        invert_lower_triangular(inverse_root.as_mut(), self.root.as_ref(), Par::Seq);
        let withheld = |i: usize| {
            let of_drifts: Vec<f64> = self.duals.row(i).iter().skip(1).copied().collect();
            let precision =
                inverse_root.col(i).squared_norm_l2() - self.trend.variance_along(&of_drifts);
            // The others do not determine the trend.
            if precision * self.model.variance() < 1e-9 {
                return (f64::NAN, f64::NAN);
            }
            let estimate = self.values[i] - self.duals[(i, 0)] / precision;
            let variance = (1.0 / precision - self.error_variances[i]).max(0.0);
            (estimate, variance)
        };
        (0..count).map(withheld).collect()
    }

    /// The duals and the trend's coefficients for other values on the same supports, one set a column.
    pub(super) fn solve(&self, mut values: Mat<f64>) -> (Mat<f64>, Mat<f64>) {
        let drifts = 0..self.trend.drifts();
        let projected = Mat::from_fn(drifts.len(), values.ncols(), |drift, set| {
            self.duals.col(1 + drift).transpose() * values.col(set)
        });
        let coefficients = Mat::from_fn(drifts.len(), values.ncols(), |i, set| {
            drifts
                .clone()
                .map(|j| self.trend.covariance[(i, j)] * projected[(j, set)])
                .sum()
        });
        whiten(self.root.as_ref(), values.as_mut());
        solve_upper_triangular_in_place(self.root.transpose(), values.as_mut(), Par::Seq);
        for set in 0..values.ncols() {
            for drift in drifts.clone() {
                let of_drift = self.duals.col_as_slice(1 + drift);
                for (dual, own) in values.col_as_slice_mut(set).iter_mut().zip(of_drift) {
                    *dual -= own * coefficients[(drift, set)];
                }
            }
        }
        (values, coefficients)
    }

    /// The simple-kriging variance at each target, from all data.
    pub(super) fn simple_variances(&self, targets: &[Point]) -> Vec<f64> {
        simple_variances(&self.model, &self.supports, self.root.as_ref(), targets)
    }
}

/// The Cholesky factor of the data's covariance.
pub(super) fn factorise(
    model: &Variogram,
    supports: &Supports,
    error_variances: &[f64],
) -> Option<Mat<f64>> {
    let count = supports.len();
    let mut matrix = Mat::zeros(count, count);
    for (j, (column, error_variance)) in supports
        .triangle(model)
        .iter()
        .zip(error_variances)
        .enumerate()
    {
        matrix.col_as_slice_mut(j)[j..].copy_from_slice(column);
        matrix[(j, j)] += error_variance;
    }
    cholesky(matrix)
}

/// Reads and overwrites the lower triangle only.
pub(super) fn cholesky(mut matrix: Mat<f64>) -> Option<Mat<f64>> {
    let count = matrix.nrows();
    // One thread, so that the result does not depend on how many there are.
    let mut scratch = MemBuffer::new(cholesky_in_place_scratch::<f64>(
        count,
        Par::Seq,
        Default::default(),
    ));
    let stack = MemStack::new(&mut scratch);
    cholesky_in_place(
        matrix.as_mut(),
        Default::default(),
        Par::Seq,
        stack,
        Default::default(),
    )
    .ok()?;
    Some(matrix)
}

pub(super) fn whiten(root: MatRef<'_, f64>, columns: MatMut<'_, f64>) {
    solve_lower_triangular_in_place(root, columns, Par::Seq);
}

/// C(0) - c'C⁻¹c at each target, for the data on `supports`.
pub(super) fn simple_variances(
    model: &Variogram,
    supports: &Supports,
    root: MatRef<'_, f64>,
    targets: &[Point],
) -> Vec<f64> {
    let mut columns = Mat::zeros(supports.len(), targets.len());
    for (j, target) in targets.iter().enumerate() {
        supports.covariances_with_point(model, *target, columns.col_as_slice_mut(j));
    }
    whiten(root, columns.as_mut());
    columns
        .col_iter()
        .map(|column| model.variance() - column.squared_norm_l2())
        .collect()
}
