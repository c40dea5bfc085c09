//! The two-dimensional variogram of a gridded field by FFT (Marcotte 1996; quics-2017 eq. 25), and
//! the geometric anisotropy that fits it. Missing cells are handled exactly, through their mask.

use rayon::prelude::*;

use super::fft::{Torus, signed};
use super::fit::fit_nugget_and_sill;
use super::{Empirical, Plane, minimise};
use crate::model::{Anisotropy, Lag, Variogram};

/// A flatter ellipse than this follows one rain band, and would krige in streaks.
const MIN_RATIO: f64 = 0.2;

#[derive(Clone, Copy, Debug)]
struct Offset {
    rows: f64,
    columns: f64,
    pairs: u64,
    semivariance: f64,
}

pub struct GridVariogram {
    plane: Plane,
    /// One of each pair of opposite offsets.
    offsets: Vec<Offset>,
}

impl GridVariogram {
    /// For offsets of up to a third of the grid. NaN is missing.
    pub fn of(plane: Plane, field: &[f32]) -> Self {
        let most_rows = plane.height.div_ceil(3);
        let most_columns = plane.width.div_ceil(3);
        let torus = Torus::at_least(plane.width + most_columns + 1, plane.height + most_rows + 1);
        let [mask, values, squares] = [0, 1, 2].map(|power| {
            let powers: Vec<f64> = field
                .par_iter()
                .map(|&v| {
                    if v.is_nan() {
                        0.0
                    } else {
                        f64::from(v).powi(power)
                    }
                })
                .collect();
            torus.forward(&powers, plane.width)
        });
        let squared_differences = (0..mask.len())
            .map(|k| (2.0 * ((squares[k].conj() * mask[k]).re - values[k].norm_sqr())).into());
        let sums = torus.back(squared_differences.collect(), torus.width, most_rows + 1);
        let counts = torus.back(
            mask.iter().map(|mode| mode.norm_sqr().into()).collect(),
            torus.width,
            most_rows + 1,
        );

        let offset = |(index, (sum, count)): (usize, (f64, f64))| {
            let rows = (index / torus.width) as f64;
            let columns = signed(index % torus.width, torus.width);
            let pairs = count.round();
            let wanted = pairs >= 1.0
                && columns.abs() <= most_columns as f64
                && (rows > 0.0 || columns > 0.0);
            wanted.then(|| Offset {
                rows,
                columns,
                pairs: pairs as u64,
                semivariance: (sum / (2.0 * pairs)).max(0.0),
            })
        };
        Self {
            plane,
            offsets: sums
                .into_iter()
                .zip(counts)
                .enumerate()
                .filter_map(offset)
                .collect(),
        }
    }

    /// Over all directions.
    pub fn empirical(&self) -> Empirical {
        let mut empirical = Empirical::default();
        for &Offset {
            rows,
            columns,
            pairs,
            semivariance,
        } in &self.offsets
        {
            empirical.add(Lag {
                distance_km: self.plane.km(rows, columns),
                semivariance,
                pairs,
            });
        }
        empirical
    }

    /// Refits an isotropic model with a direction and a ratio of ranges.
    pub fn fit_anisotropy(&self, start: Variogram) -> (Variogram, Anisotropy) {
        let farthest = self
            .offsets
            .iter()
            .map(|o| self.plane.km(o.rows, o.columns))
            .fold(0.0, f64::max);
        // Far offsets are many and alike, so they are thinned; each that stays stands for those left out.
        let thinned = |offset: &Offset| {
            let stride = (offset.rows.max(offset.columns.abs()) / 8.0)
                .max(1.0)
                .log2()
                .floor()
                .exp2();
            let km = self.plane.km(offset.rows, offset.columns);
            let kept = offset.rows % stride == 0.0
                && offset.columns % stride == 0.0
                && km <= (1.5 * start.range_km).max(4.0 * self.plane.km(1.0, 1.0));
            kept.then(|| (*offset, offset.pairs as f64 * (stride / km).powi(2)))
        };
        let sample: Vec<(Offset, f64)> = self.offsets.iter().filter_map(thinned).collect();
        // The last two parameters are a vector with twice the azimuth and the length -ln(ratio), so
        // that isotropy is an ordinary point and not a singular one.
        let fit = |p: &[f64]| {
            let azimuth_degrees = (p[2].atan2(p[1]) / 2.0).to_degrees().rem_euclid(180.0);
            let anisotropy = Anisotropy {
                azimuth_degrees,
                ratio: (-p[1].hypot(p[2])).exp().max(MIN_RATIO),
            };
            let plane = self.plane.with(Some(anisotropy));
            let points: Vec<_> = sample
                .iter()
                .map(|(o, weight)| (*weight, plane.km(o.rows, o.columns), o.semivariance))
                .collect();
            let range_km =
                (start.range_km * p[0].exp()).min(3.0 * farthest) / anisotropy.ratio.sqrt();
            (
                fit_nugget_and_sill(&points, start.shape, range_km),
                anisotropy,
            )
        };
        let at_start = fit(&[0.0; 3]).0.1;
        let ((model, _), anisotropy) =
            fit(&minimise(&|p| fit(p).0.1 / at_start, &[0.0; 3], 0.4, 1e-6));
        (model, anisotropy)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geostat::fit_best_variogram;
    use crate::geostat::reference::{random, simulate_by_waves};
    use crate::model::Shape;
    use rand::RngExt;

    #[test]
    fn the_fft_variogram_equals_the_pair_by_pair_one_on_a_field_with_holes() {
        let plane = Plane::new(23, 17, 1.0, -2.0);
        let mut rng = random(1);
        let is_hole = |cell: usize| cell % 23 > 15 && cell / 23 < 6 || cell % 7 == 3;
        let field: Vec<f32> = (0..plane.cells())
            .map(|cell| {
                if is_hole(cell) {
                    f32::NAN
                } else {
                    rng.random_range(0.0..9.0)
                }
            })
            .collect();
        let variogram = GridVariogram::of(plane, &field);
        assert_eq!(variogram.offsets.len(), 6 * 17 + 8);
        for offset in variogram.offsets {
            let difference = |cell: usize| {
                let row = (cell / 23) as f64 + offset.rows;
                let column = (cell % 23) as f64 + offset.columns;
                let other = (row < 17.0 && (0.0..23.0).contains(&column))
                    .then(|| field[(row * 23.0 + column) as usize])?;
                Some(f64::from(other) - f64::from(field[cell]))
                    .filter(|difference| !difference.is_nan())
            };
            let halves: Vec<f64> = (0..plane.cells())
                .filter_map(difference)
                .map(|d| d * d / 2.0)
                .collect();
            assert_eq!(offset.pairs, halves.len() as u64);
            assert!(
                (offset.semivariance - halves.iter().sum::<f64>() / halves.len() as f64).abs()
                    < 1e-9
            );
        }
    }

    #[test]
    fn a_known_anisotropy_and_shape_are_recovered() {
        // Rows run south, so a mistake of sign would show as an azimuth of 150°.
        let plane = Plane::new(240, 240, 1.0, -1.0);
        let (sin, cos) = 30_f64.to_radians().sin_cos();
        let wave = simulate_by_waves(10.0, 1500, &mut random(2));
        let value = |cell: usize| {
            let x = (cell % 240) as f64;
            let y = -((cell / 240) as f64);
            wave(x * sin + y * cos, (x * cos - y * sin) / 0.4) as f32
        };
        let variogram = GridVariogram::of(
            plane,
            &(0..plane.cells())
                .into_par_iter()
                .map(value)
                .collect::<Vec<_>>(),
        );
        let isotropic =
            fit_best_variogram(&variogram.empirical().lags(), &Shape::ALL[..2]).unwrap();
        let (model, found) = variogram.fit_anisotropy(isotropic);
        assert_eq!(model.shape, Shape::Gaussian);
        assert!(
            (found.azimuth_degrees - 30.0).abs() < 4.0 && (found.ratio - 0.4).abs() < 0.05,
            "{found:?}"
        );
        assert!(
            (model.range_km / 10.0 - 1.0).abs() < 0.12 && (model.variance() - 1.0).abs() < 0.15,
            "{model}"
        );
    }
}
