//! Universal kriging in dual form (quics-2017 §4.2, 4.3): one factorisation serves every target.
//!
//! With C the covariance of the observations z, F their drift, and c and f those of a target:
//!
//! ```text
//! estimate = f'β + c'C⁻¹(z - Fβ)
//! variance = C(0) - c'C⁻¹c + (f - F'C⁻¹c)' (F'C⁻¹F)⁻¹ (f - F'C⁻¹c)
//! ```
//!
//! All but c'C⁻¹c are sums of c with weights known in advance, the duals.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::solvers::DenseSolveCore;
use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::linalg::triangular_solve::{
    solve_lower_triangular_in_place, solve_upper_triangular_in_place,
};
use faer::{Mat, MatMut, MatRef, Par, Side};

use super::covariance::Points;
use crate::model::{Point, Shape, Variogram};

/// The values of the trend's terms at one place. Only the first `terms` count.
pub type Drift = [f64; 2];

/// The dense system needs 8 n² bytes, twice.
const MOST_OBSERVATIONS: usize = 12_000;

/// A Gaussian model under which a point is this well predicted by the others swings wildly
/// between real observations.
const LEAST_GAUSSIAN_PIVOT: f64 = 1e-3;

/// The nugget that steadies such a system, as a share of the sill.
const STEADYING_NUGGET: f64 = 0.01;

#[derive(Clone, Copy, Debug)]
pub struct Observation {
    pub at: Point,
    pub value: f64,
    pub drift: Drift,
    /// Measurement error, on top of the nugget (quics-2017 eq. 29).
    pub error_variance: f64,
}

#[derive(Debug, thiserror::Error, PartialEq, Eq)]
pub enum KrigingError {
    #[error("{0} gauges are more than the {MOST_OBSERVATIONS} that can be kriged at once")]
    TooMany(usize),
    #[error("the covariance matrix is singular")]
    SingularCovariance,
    #[error("the gauges do not determine the trend")]
    SingularDrift,
}

pub struct Kriging {
    pub(super) model: Variogram,
    pub(super) points: Points,
    pub(super) error_variances: Vec<f64>,
    /// C⁻¹ times the residuals, then times each drift term.
    pub(super) duals: Mat<f64>,
    observations: Vec<Observation>,
    /// The Cholesky factor of C.
    pub(super) root: Mat<f64>,
    coefficients: Drift,
    coefficient_covariance: [Drift; 2],
}

impl Kriging {
    /// No `terms` is simple kriging about zero; a constant one is ordinary kriging. The nugget is
    /// raised where the system would be unstable, which [`Self::model`] shows.
    pub fn fit(
        mut model: Variogram,
        observations: &[Observation],
        terms: usize,
    ) -> Result<Self, KrigingError> {
        let count = observations.len();
        if count > MOST_OBSERVATIONS {
            return Err(KrigingError::TooMany(count));
        }
        let points: Points = observations
            .iter()
            .map(|observation| observation.at)
            .collect();
        let error_variances: Vec<f64> = observations.iter().map(|o| o.error_variance).collect();
        let least_pivot = model.sill
            * if model.shape == Shape::Gaussian {
                LEAST_GAUSSIAN_PIVOT
            } else {
                1e-10
            };
        let steady = |root: &Mat<f64>| (0..count).all(|i| root[(i, i)].powi(2) >= least_pivot);
        let root = match factorise(&model, &points, &error_variances).filter(steady) {
            Some(root) => root,
            None => {
                model.nugget = model.nugget.max(STEADYING_NUGGET * model.sill);
                factorise(&model, &points, &error_variances)
                    .ok_or(KrigingError::SingularCovariance)?
            }
        };

        let mut columns = Mat::from_fn(count, 1 + terms, |i, j| match j {
            0 => observations[i].value,
            _ => observations[i].drift[j - 1],
        });
        whiten(root.as_ref(), columns.as_mut());
        let (coefficients, coefficient_covariance) = fit_trend(columns.as_ref())?;
        for i in 0..count {
            columns[(i, 0)] -= (0..terms)
                .map(|j| columns[(i, j + 1)] * coefficients[j])
                .sum::<f64>();
        }
        solve_upper_triangular_in_place(root.transpose(), columns.as_mut(), Par::Seq);
        let duals = Mat::from_fn(
            count,
            3,
            |i, j| if j <= terms { columns[(i, j)] } else { 0.0 },
        );
        let observations = observations.to_vec();
        Ok(Self {
            model,
            points,
            error_variances,
            duals,
            observations,
            root,
            coefficients,
            coefficient_covariance,
        })
    }

    pub fn model(&self) -> Variogram {
        self.model
    }

    /// The trend's coefficients, by generalised least squares.
    pub fn coefficients(&self) -> Drift {
        self.coefficients
    }

    /// The estimate and variance at each observation from all the others (Dubrule 1983). The variance
    /// is of the true value, without that observation's measurement error.
    pub fn leave_one_out(&self) -> Vec<(f64, f64)> {
        let count = self.points.len();
        let mut inverse_root = Mat::zeros(count, count);
        invert_lower_triangular(inverse_root.as_mut(), self.root.as_ref(), Par::Seq);
        let withheld = |(i, observation): (usize, &Observation)| {
            let (_, from_trend) =
                self.combine([0.0; 2], [0.0, self.duals[(i, 1)], self.duals[(i, 2)]]);
            let precision = inverse_root.col(i).squared_norm_l2() - from_trend;
            // The others do not determine the trend.
            if precision * self.model.variance() < 1e-9 {
                return (f64::NAN, f64::NAN);
            }
            (
                observation.value - self.duals[(i, 0)] / precision,
                (1.0 / precision - observation.error_variance).max(0.0),
            )
        };
        self.observations.iter().enumerate().map(withheld).collect()
    }

    /// The duals and the trend's coefficients for other values at the same points, one set a column.
    pub(super) fn solve(&self, mut values: Mat<f64>) -> (Mat<f64>, Vec<Drift>) {
        let [[a, b], [_, d]] = self.coefficient_covariance;
        let fit = |set: usize| {
            let [first, second] =
                [1, 2].map(|term| self.duals.col(term).transpose() * values.col(set));
            [a * first + b * second, b * first + d * second]
        };
        let coefficients: Vec<Drift> = (0..values.ncols()).map(fit).collect();
        whiten(self.root.as_ref(), values.as_mut());
        solve_upper_triangular_in_place(self.root.transpose(), values.as_mut(), Par::Seq);
        for (set, beta) in coefficients.iter().enumerate() {
            for (i, dual) in values.col_as_slice_mut(set).iter_mut().enumerate() {
                *dual -= self.duals[(i, 1)] * beta[0] + self.duals[(i, 2)] * beta[1];
            }
        }
        (values, coefficients)
    }

    /// The simple-kriging variance at each target, from all observations.
    pub(super) fn simple_variances(&self, targets: &[Point]) -> Vec<f64> {
        simple_variances(&self.model, &self.points, self.root.as_ref(), targets)
    }

    /// The estimate, and the variance that the trend adds, from a target's dual sums.
    pub(super) fn combine(&self, drift: Drift, sums: [f64; 3]) -> (f64, f64) {
        let [[a, b], [_, d]] = self.coefficient_covariance;
        let gap = [drift[0] - sums[1], drift[1] - sums[2]];
        let trend = drift[0] * self.coefficients[0] + drift[1] * self.coefficients[1];
        (
            trend + sums[0],
            a * gap[0] * gap[0] + 2.0 * b * gap[0] * gap[1] + d * gap[1] * gap[1],
        )
    }
}

/// The Cholesky factor of the observations' covariance.
pub(super) fn factorise(
    model: &Variogram,
    points: &Points,
    error_variances: &[f64],
) -> Option<Mat<f64>> {
    let count = points.len();
    let mut matrix = Mat::zeros(count, count);
    for (j, error_variance) in error_variances.iter().enumerate() {
        points.covariances(model, points.get(j), matrix.col_as_slice_mut(j));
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

/// C(0) - c'C⁻¹c at each target, for the observations at `points`.
pub(super) fn simple_variances(
    model: &Variogram,
    points: &Points,
    root: MatRef<'_, f64>,
    targets: &[Point],
) -> Vec<f64> {
    let mut columns = Mat::zeros(points.len(), targets.len());
    for (j, target) in targets.iter().enumerate() {
        points.covariances(model, *target, columns.col_as_slice_mut(j));
    }
    whiten(root, columns.as_mut());
    columns
        .col_iter()
        .map(|column| model.variance() - column.squared_norm_l2())
        .collect()
}

/// Least squares of the first column on the others: the coefficients and their covariance.
pub(super) fn fit_trend(columns: MatRef<'_, f64>) -> Result<(Drift, [Drift; 2]), KrigingError> {
    let terms = columns.ncols() - 1;
    let (mut coefficients, mut covariance) = ([0.0; 2], [[0.0; 2]; 2]);
    if terms == 0 {
        return Ok((coefficients, covariance));
    }
    let dot = |a: usize, b: usize| {
        columns
            .col(a)
            .iter()
            .zip(columns.col(b).iter())
            .map(|(x, y)| x * y)
            .sum::<f64>()
    };
    let normal = Mat::from_fn(terms, terms, |i, j| dot(i + 1, j + 1));
    let factor = normal
        .llt(Side::Lower)
        .map_err(|_| KrigingError::SingularDrift)?;
    if (0..terms).any(|i| factor.L()[(i, i)].powi(2) <= 1e-10 * normal[(i, i)]) {
        return Err(KrigingError::SingularDrift);
    }
    let inverse = factor.inverse();
    for i in 0..terms {
        for j in 0..terms {
            covariance[i][j] = inverse[(i, j)];
            coefficients[i] += inverse[(i, j)] * dot(j + 1, 0);
        }
    }
    Ok((coefficients, covariance))
}
