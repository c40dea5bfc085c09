//! Covariances (quics-2017 eq. 26 to 28), one at a time and vectorised.

use crate::model::{Point, Shape, Variogram};

/// Points within a millimetre are one point, and share the nugget.
const SAME_POINT_KM2: f64 = 1e-12;

/// Far below any covariance that matters; products of smaller ones turn subnormal and slow.
const MAX_EXPONENT: f64 = 200.0;

#[inline]
pub fn distance(a: Point, b: Point) -> f64 {
    ((a[0] - b[0]).powi(2) + (a[1] - b[1]).powi(2) + (a[2] - b[2]).powi(2)).sqrt()
}

/// The correlation, without nugget, at a distance given in ranges.
#[inline]
pub fn correlation(shape: Shape, h: f64) -> f64 {
    // Outside a vector loop each fused multiply-add of `exp_negative` would be a call.
    correlation_by(shape, h, |x| (-x.min(MAX_EXPONENT)).exp())
}

#[inline(always)]
fn correlation_by(shape: Shape, h: f64, exp_negative: impl Fn(f64) -> f64) -> f64 {
    match shape {
        Shape::Exponential => exp_negative(3.0 * h),
        Shape::Gaussian => exp_negative(3.0 * h * h),
        Shape::Spherical if h < 1.0 => 1.0 - h * (1.5 - 0.5 * h * h),
        Shape::Spherical => 0.0,
    }
}

/// The covariance at a distance, without the nugget.
#[inline]
pub fn covariance_at(model: &Variogram, km: f64) -> f64 {
    model.sill * correlation(model.shape, km / model.range_km)
}

/// exp(-x) for x ≥ 0, to 1e-14. The library's `exp` is a call, which stops a loop from vectorising.
#[inline(always)]
fn exp_negative(x: f64) -> f64 {
    // Adding this rounds to an integer, and leaves that integer in the low bits.
    const ROUND: f64 = 1.5 * (1_u64 << 52) as f64;
    let x = if x < MAX_EXPONENT { x } else { MAX_EXPONENT };
    let shifted = x.mul_add(-std::f64::consts::LOG2_E, ROUND);
    let rest = (shifted - ROUND).mul_add(-std::f64::consts::LN_2, -x);
    // Even and odd terms apart, so that neither waits for the other.
    let square = rest * rest;
    let mut even: f64 = 1.0 / 3_628_800.0;
    let mut odd: f64 = 1.0 / 39_916_800.0;
    for (of_even, of_odd) in [
        (40_320.0, 362_880.0),
        (720.0, 5_040.0),
        (24.0, 120.0),
        (2.0, 6.0),
        (1.0, 1.0),
    ] {
        even = even.mul_add(square, 1.0 / of_even);
        odd = odd.mul_add(square, 1.0 / of_odd);
    }
    let series = odd.mul_add(rest, even);
    f64::from_bits(series.to_bits().wrapping_add(shifted.to_bits() << 52))
}

/// Points with one array a coordinate, as vector instructions want them.
#[derive(Clone, Debug, Default)]
pub struct Points([Vec<f64>; 3]);

impl FromIterator<Point> for Points {
    fn from_iter<I: IntoIterator<Item = Point>>(points: I) -> Self {
        let mut all = Self::default();
        for point in points {
            all.push(point);
        }
        all
    }
}

impl Points {
    pub fn with_capacity(count: usize) -> Self {
        Self([(); 3].map(|()| Vec::with_capacity(count)))
    }

    pub fn push(&mut self, point: Point) {
        for (axis, value) in self.0.iter_mut().zip(point) {
            axis.push(value);
        }
    }

    pub fn len(&self) -> usize {
        self.0[0].len()
    }

    pub fn get(&self, index: usize) -> Point {
        [self.0[0][index], self.0[1][index], self.0[2][index]]
    }

    pub fn iter(&self) -> impl Iterator<Item = Point> {
        (0..self.len()).map(|index| self.get(index))
    }

    /// Writes the covariance between `from` and each point, with the widest vectors this CPU has.
    /// Every width does the same operations on a point, so the results do not depend on the CPU.
    pub fn covariances(&self, model: &Variogram, from: Point, out: &mut [f64]) {
        pulp::Arch::new().dispatch(Covariances {
            points: self,
            model,
            from,
            out,
        });
    }
}

struct Covariances<'a> {
    points: &'a Points,
    model: &'a Variogram,
    from: Point,
    out: &'a mut [f64],
}

impl Covariances<'_> {
    #[inline(always)]
    fn fill(self, shape: Shape) {
        let Variogram {
            nugget,
            sill,
            range_km,
            ..
        } = *self.model;
        let per_km = 1.0 / range_km;
        let from = self.from;
        let [xs, ys, zs] = &self.points.0;
        for (((out, x), y), z) in self.out.iter_mut().zip(xs).zip(ys).zip(zs) {
            let dx = x - from[0];
            let dy = y - from[1];
            let dz = z - from[2];
            let squared = dx.mul_add(dx, dy.mul_add(dy, dz * dz));
            let shared = if squared < SAME_POINT_KM2 {
                nugget
            } else {
                0.0
            };
            let correlation = correlation_by(shape, squared.sqrt() * per_km, exp_negative);
            *out = correlation.mul_add(sill, shared);
        }
    }
}

impl pulp::WithSimd for Covariances<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, _: S) {
        // A constant shape in each arm keeps the choice out of the loop.
        match self.model.shape {
            Shape::Exponential => self.fill(Shape::Exponential),
            Shape::Gaussian => self.fill(Shape::Gaussian),
            Shape::Spherical => self.fill(Shape::Spherical),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_vector_exponential_matches_the_library() {
        for x in (0..40_000).map(|i| f64::from(i) / 1000.0) {
            assert!((exp_negative(x) / (-x).exp() - 1.0).abs() < 2e-14, "{x}");
        }
        assert!(exp_negative(1e300) < 1e-80);
    }
}
