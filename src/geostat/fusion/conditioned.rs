//! Kriging variances in two stages: on cells in a fixed pattern, which many tiles share, and then on
//! each tile's own further cells and points, through the Schur complement.

use faer::linalg::matmul::matmul;
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::{Accum, Mat, MatRef, Par};

use super::tables::{Cell, Tables};
use crate::geostat::Points;
use crate::geostat::kriging::{cholesky, whiten};

/// What some data explain.
#[derive(Clone)]
pub struct Sums {
    /// For each target: of its variance, and the sum of its simple-kriging weights.
    targets: Vec<[f64; 2]>,
    /// Of the unknown mean.
    pub precision: f64,
}

impl Sums {
    /// `whitened` has a column for each target, and a last one for the mean.
    fn plus(mut self, whitened: &Mat<f64>) -> Self {
        let ones = whitened.col(self.targets.len());
        for (j, [explained, weights]) in self.targets.iter_mut().enumerate() {
            *explained += whitened.col(j).transpose() * whitened.col(j);
            *weights += ones.transpose() * whitened.col(j);
        }
        self.precision += ones.squared_norm_l2();
        self
    }

    /// `least_precision` is that of the mean, from data beyond these.
    pub fn standard_deviations(&self, variance: f64, least_precision: f64) -> Vec<f32> {
        let precision = self.precision.max(least_precision);
        let sd = |[explained, weights]: &[f64; 2]| {
            (variance - explained + (1.0 - weights).powi(2) / precision)
                .max(0.0)
                .sqrt() as f32
        };
        self.targets.iter().map(sd).collect()
    }
}

pub struct Conditioned {
    root: Mat<f64>,
    inverse_root: Option<Mat<f64>>,
    whitened: Mat<f64>,
    sums: Sums,
}

impl Conditioned {
    /// `None` where rounding makes the system singular.
    pub fn on(tables: &Tables<'_>, pattern: &[Cell], targets: &[Cell]) -> Option<Self> {
        let count = pattern.len();
        let keys = tables.keys(pattern);
        let mut system = Mat::zeros(count, count);
        let mut whitened = Mat::full(count, targets.len() + 1, 1.0);
        for (j, &own) in keys.iter().enumerate() {
            look_up(
                &tables.of_gridded,
                own,
                &keys[j..],
                &mut system.col_as_slice_mut(j)[j..],
            );
        }
        for (j, own) in tables.keys(targets).into_iter().enumerate() {
            look_up(&tables.of_truth, own, &keys, whitened.col_as_slice_mut(j));
        }
        let root = cholesky(system)?;
        whiten(root.as_ref(), whitened.as_mut());
        let sums = Sums {
            targets: vec![[0.0; 2]; targets.len()],
            precision: 0.0,
        }
        .plus(&whitened);
        Some(Self {
            root,
            inverse_root: None,
            whitened,
            sums,
        })
    }

    /// For many tiles, each of which then needs a product in place of a solve.
    pub fn shared(mut self) -> Self {
        let mut inverse = Mat::zeros(self.cells(), self.cells());
        invert_lower_triangular(inverse.as_mut(), self.root.as_ref(), Par::Seq);
        self.inverse_root = Some(inverse);
        self
    }

    fn whitened(&self, columns: MatRef<'_, f64>) -> Mat<f64> {
        let Some(inverse) = &self.inverse_root else {
            let mut whitened = columns.to_owned();
            whiten(self.root.as_ref(), whitened.as_mut());
            return whitened;
        };
        let mut whitened = Mat::zeros(columns.nrows(), columns.ncols());
        triangular::matmul(
            &mut whitened,
            BlockStructure::Rectangular,
            Accum::Replace,
            inverse,
            BlockStructure::TriangularLower,
            columns,
            BlockStructure::Rectangular,
            1.0,
            Par::Seq,
        );
        whitened
    }

    pub fn cells(&self) -> usize {
        self.whitened.nrows()
    }

    /// With further cells and points. The pattern and the targets are this one's, perhaps moved, and
    /// each target is in the pattern.
    pub fn with(
        &self,
        tables: &Tables<'_>,
        [pattern, cells, targets]: [&[Cell]; 3],
        points: &[usize],
    ) -> Option<Sums> {
        let first = pattern.len();
        let count = cells.len() + points.len();
        let all = [pattern, cells].concat();
        // Each further datum's covariances with the pattern, with the further data, and with the targets.
        let mut data = Mat::zeros(first + count, count);
        let mut right = Mat::full(targets.len() + 1, count, 1.0);
        let (keys, target_keys, centres): (_, _, Points) = (
            tables.keys(&all),
            tables.keys(targets),
            tables.centres(&all),
        );
        for (j, &own) in keys[first..].iter().enumerate() {
            look_up(&tables.of_gridded, own, &keys, data.col_as_slice_mut(j));
            look_up(
                &tables.of_truth,
                own,
                &target_keys,
                right.col_as_slice_mut(j),
            );
        }
        let places: Vec<usize> = targets
            .iter()
            .map(|target| pattern.binary_search(target).ok())
            .collect::<Option<_>>()?;
        for (k, &point) in points.iter().enumerate() {
            let (with_cells, with_points) = data
                .col_as_slice_mut(cells.len() + k)
                .split_at_mut(all.len());
            tables.point_to_cells(point, &all, &centres, with_cells);
            tables.point_to_points(point, &points[..=k], with_points);
            right
                .col_as_slice_mut(cells.len() + k)
                .iter_mut()
                .zip(&places)
                .for_each(|(out, &at)| *out = with_cells[at]);
        }

        let mut system = data.subrows(first, count).transpose().to_owned();
        let mut right = right.transpose().to_owned();
        let cross = self.whitened(data.subrows(0, first));
        let lower = BlockStructure::TriangularLower;
        let full = BlockStructure::Rectangular;
        let turned = cross.transpose().to_owned();
        triangular::matmul(
            &mut system,
            lower,
            Accum::Add,
            &turned,
            full,
            &cross,
            full,
            -1.0,
            Par::Seq,
        );
        matmul(
            &mut right,
            Accum::Add,
            &turned,
            &self.whitened,
            -1.0,
            Par::Seq,
        );
        whiten(cholesky(system)?.as_ref(), right.as_mut());
        Some(self.sums.clone().plus(&right))
    }
}

fn look_up(table: &[f64], own: usize, keys: &[usize], out: &mut [f64]) {
    out.iter_mut()
        .zip(keys)
        .for_each(|(out, key)| *out = table[key.abs_diff(own)]);
}
