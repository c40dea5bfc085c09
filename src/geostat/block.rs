//! Covariances with the means over cells (todini-2001 eq. 32 and 34): in closed form for the
//! isotropic Gaussian model, by Gauss-Legendre quadrature for the others. A point's nugget averages
//! out over a cell, so neither has one.

use std::f64::consts::PI;

use super::Plane;
use super::covariance::{Points, covariance_at};
use crate::model::{Shape, Variogram};

/// Nodes and weights on [0, 1].
const GAUSS_2: [(f64, f64); 2] = [(0.211_324_865_405_187, 0.5), (0.788_675_134_594_813, 0.5)];
const GAUSS_3: [(f64, f64); 3] = [
    (0.112_701_665_379_258, 5.0 / 18.0),
    (0.5, 8.0 / 18.0),
    (0.887_298_334_620_742, 5.0 / 18.0),
];
const GAUSS_5: [(f64, f64); 5] = [
    (0.046_910_077_030_668, 0.118_463_442_528_095),
    (0.230_765_344_947_158, 0.239_314_335_249_683),
    (0.5, 0.284_444_444_444_444),
    (0.769_234_655_052_842, 0.239_314_335_249_683),
    (0.953_089_922_969_332, 0.118_463_442_528_095),
];

/// Beyond this many cells the covariance is smooth enough over one for the short rules.
pub const NEAR_CELLS: f64 = 10.0;

/// Within this many cells a point's cusp is felt.
const CUSP_CELLS: f64 = 3.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Between {
    Points,
    PointAndCell,
    Cells,
}

#[derive(Clone, Copy, Debug)]
pub struct BlockCovariance {
    pub plane: Plane,
    pub model: Variogram,
}

impl BlockCovariance {
    /// Between two points, so many rows and columns apart.
    pub fn points(&self, rows: f64, columns: f64) -> f64 {
        covariance_at(&self.model, self.plane.km(rows, columns))
    }

    /// Between a point and the cell whose centre is so many rows and columns away.
    pub fn point_to_cell(&self, rows: f64, columns: f64) -> f64 {
        if let Some([down, across]) = self.gaussian_rates() {
            let mean = |at: f64, rate: f64| {
                PI.sqrt() / (2.0 * rate)
                    * (libm::erfc(rate * (at.abs() - 0.5)) - libm::erfc(rate * (at.abs() + 0.5)))
            };
            return self.model.sill * mean(rows, down) * mean(columns, across);
        }
        if rows.abs().max(columns.abs()) > NEAR_CELLS {
            let rule = |at: f64| GAUSS_2.map(|(node, weight)| (at - 0.5 + node, weight));
            return self.integrate(&rule(rows), &rule(columns));
        }
        if rows.abs().max(columns.abs()) > CUSP_CELLS {
            let rule = |at: f64| GAUSS_3.map(|(node, weight)| (at - 0.5 + node, weight));
            return self.integrate(&rule(rows), &rule(columns));
        }
        // The covariance has a cusp at the point, so a side that passes it is split there.
        let rule = |at: f64| {
            let cut = if at.abs() < 0.5 { 0.0 } else { at };
            let part = |from: f64, to: f64| {
                GAUSS_5.map(|(node, weight)| (from + node * (to - from), weight * (to - from)))
            };
            [part(at - 0.5, cut), part(cut, at + 0.5)]
        };
        self.integrate(rule(rows).as_flattened(), rule(columns).as_flattened())
    }

    /// [`Self::point_to_cell`] for many cells at once, given their centres. It holds only for those
    /// more than [`NEAR_CELLS`] away.
    pub fn point_to_far_cells(&self, (row, column): (f64, f64), centres: &Points, out: &mut [f64]) {
        self.far(Between::PointAndCell, (row, column), centres, out);
    }

    /// The short rules, which sample four offsets.
    fn far(&self, between: Between, (row, column): (f64, f64), to: &Points, out: &mut [f64]) {
        let model = Variogram {
            nugget: 0.0,
            ..self.model
        };
        let node = match between {
            Between::Points => return to.covariances(&model, self.plane.point(row, column), out),
            Between::PointAndCell => 0.5 - GAUSS_2[0].0,
            Between::Cells => 1.0 / 6_f64.sqrt(),
        };
        let mut one = vec![0.0; out.len()];
        out.fill(0.0);
        for [down, across] in [[node, node], [node, -node], [-node, node], [-node, -node]] {
            let from = self.plane.point(row + down, column + across);
            to.covariances(&model, from, &mut one);
            for (sum, value) in out.iter_mut().zip(&one) {
                *sum += 0.25 * value;
            }
        }
    }

    /// A function that writes the covariances at an offset in rows and each of these in columns. It is several
    /// times as fast as taking them one by one.
    pub fn by_row(&self, between: Between, columns: Vec<f64>) -> impl Fn(f64, &mut [f64]) + Sync {
        let points: Points = columns
            .iter()
            .map(|&at| self.plane.point(0.0, at))
            .collect();
        let is_closed_form = self.gaussian_rates().is_some();
        move |rows, out| {
            self.far(between, (-rows, 0.0), &points, out);
            if between == Between::Points || !is_closed_form && rows.abs() > NEAR_CELLS {
                return;
            }
            for (value, &at) in out.iter_mut().zip(&columns) {
                if is_closed_form || at.abs() <= NEAR_CELLS {
                    *value = match between {
                        Between::Cells => self.cell_to_cell(rows, at),
                        _ => self.point_to_cell(rows, at),
                    };
                }
            }
        }
    }

    /// Between two cells, a whole number of rows and columns apart.
    pub fn cell_to_cell(&self, rows: f64, columns: f64) -> f64 {
        if let Some([down, across]) = self.gaussian_rates() {
            // The second difference of the covariance's second integral, written to stay exact far away.
            let mean = |at: f64, rate: f64| {
                let tail = |t: f64| {
                    ((-(rate * t).powi(2)).exp() / rate - PI.sqrt() * t * libm::erfc(rate * t))
                        / (2.0 * rate)
                };
                let linear_part = if at == 0.0 { PI.sqrt() / rate } else { 0.0 };
                tail((at - 1.0).abs()) - 2.0 * tail(at.abs()) + tail((at + 1.0).abs()) + linear_part
            };
            return self.model.sill * mean(rows, down) * mean(columns, across);
        }
        // The offset between two points of two cells has a triangular density.
        if rows.abs().max(columns.abs()) > NEAR_CELLS {
            let rule = |at: f64| [-1.0, 1.0].map(|side| (at + side / 6_f64.sqrt(), 0.5));
            return self.integrate(&rule(rows), &rule(columns));
        }
        let rule = |at: f64| {
            [-1.0, 1.0]
                .map(|side| GAUSS_5.map(|(node, weight)| (at + side * node, weight * (1.0 - node))))
        };
        self.integrate(rule(rows).as_flattened(), rule(columns).as_flattened())
    }

    /// The offset beyond which the covariance is below 1e-7 of the sill, in rows and columns.
    pub fn reach(&self) -> [usize; 2] {
        let ranges = match self.model.shape {
            Shape::Exponential => 5.4,
            Shape::Gaussian => 2.4,
            Shape::Spherical => 1.0,
        };
        [self.plane.row_km, self.plane.column_km]
            .map(|km| (ranges * self.model.range_km / km.abs()).min(1e6) as usize + 2)
    }

    /// Where the covariance is exp(-(a rows)²) exp(-(b columns)²), the rates a and b.
    fn gaussian_rates(&self) -> Option<[f64; 2]> {
        let rate = |km: f64| 3_f64.sqrt() * km.abs() / self.model.range_km;
        (self.model.shape == Shape::Gaussian && self.plane.is_isotropic())
            .then(|| [self.plane.row_km, self.plane.column_km].map(rate))
    }

    fn integrate(&self, down: &[(f64, f64)], across: &[(f64, f64)]) -> f64 {
        down.iter()
            .map(|&(rows, a)| {
                a * across
                    .iter()
                    .map(|&(columns, b)| b * self.points(rows, columns))
                    .sum::<f64>()
            })
            .sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geostat::reference::covariance;

    #[test]
    fn whole_rows_equal_single_offsets() {
        let slanted = crate::model::Anisotropy {
            azimuth_degrees: 30.0,
            ratio: 0.4,
        };
        let columns: Vec<f64> = (-14..15).map(f64::from).collect();
        for (shape, anisotropy) in Shape::ALL
            .into_iter()
            .flat_map(|shape| [(shape, None), (shape, Some(slanted))])
        {
            let block = BlockCovariance {
                plane: Plane::new(9, 9, 2.0, -1.0).with(anisotropy),
                model: Variogram {
                    shape,
                    nugget: 0.3,
                    sill: 2.0,
                    range_km: 30.0,
                },
            };
            for (between, single) in [
                (
                    Between::Points,
                    BlockCovariance::points as fn(_, _, _) -> f64,
                ),
                (Between::PointAndCell, BlockCovariance::point_to_cell),
                (Between::Cells, BlockCovariance::cell_to_cell),
            ] {
                for rows in [0.0, 3.0, 10.0, 11.0] {
                    let mut row = vec![0.0; columns.len()];
                    block.by_row(between, columns.clone())(rows, &mut row);
                    for (value, &at) in row.iter().zip(&columns) {
                        assert!((value - single(&block, rows, at)).abs() < 1e-12);
                    }
                }
            }
        }
    }

    #[test]
    fn block_integrals_match_plain_averages() {
        let mean = |count: u32, value: &dyn Fn(f64, f64) -> f64| {
            let at = |k: u32| (f64::from(k) + 0.5) / f64::from(count) - 0.5;
            (0..count * count)
                .map(|k| value(at(k / count), at(k % count)))
                .sum::<f64>()
                / f64::from(count * count)
        };
        for shape in Shape::ALL {
            let model = Variogram {
                shape,
                nugget: 0.0,
                sill: 2.0,
                range_km: 30.0,
            };
            let block = BlockCovariance {
                plane: Plane::new(9, 9, 2.0, -1.0),
                model,
            };
            let between = |rows: f64, columns: f64| covariance(&model, rows.hypot(2.0 * columns));
            for (rows, columns) in [
                (0.0, 0.0),
                (1.0, 0.0),
                (2.0, -3.0),
                (4.0, 0.0),
                (-12.0, 1.0),
            ] {
                let to_point = mean(200, &|r, c| between(rows + 0.3 + r, columns - 0.1 + c));
                let to_cell = mean(14, &|r, c| {
                    mean(15, &|s, d| between(rows + r - s, columns + c - d))
                });
                assert!(
                    (block.point_to_cell(rows + 0.3, columns - 0.1) - to_point).abs() < 1e-5,
                    "{model} {rows}"
                );
                assert!(
                    (block.cell_to_cell(rows, columns) - to_cell).abs() < 5e-4,
                    "{model} {rows}"
                );
            }
        }
    }
}
