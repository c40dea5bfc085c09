//! The radar's shift differs across a region, as the wind does. To first order a small further shift
//! changes the radar by the shift times its gradient, so the gradient is two more covariates.

use rayon::prelude::*;

use crate::geostat::{Plane, sample, smooth};
use crate::merge::gauges::Site;

/// The standard deviation of the local shift about the overall one, along each axis.
const LOCAL_SHIFT_KM: f64 = 1.5;

/// A gradient foretells a shift only of what is larger than the shift.
const SMOOTHING_KM: f64 = 2.0;

/// What a usual local shift, down and across, does to the radar.
pub struct Displacement {
    plane: Plane,
    smoothed: Vec<f32>,
}

impl Displacement {
    /// `lift` turns a depth into the quantity that is kriged.
    pub fn of(plane: Plane, radar: &[f32], lift: impl Fn(f32) -> f32 + Sync) -> Self {
        let mut smoothed = smooth(&plane, radar, SMOOTHING_KM);
        smoothed.par_iter_mut().for_each(|mm| *mm = lift(*mm));
        Self { plane, smoothed }
    }

    pub fn at_site(&self, site: &Site) -> [f64; 2] {
        self.at(site.row as f32, site.column as f32)
    }

    pub fn in_cell(&self, cell: usize) -> [f64; 2] {
        self.at(
            (cell / self.plane.width) as f32,
            (cell % self.plane.width) as f32,
        )
    }

    fn at(&self, row: f32, column: f32) -> [f64; 2] {
        let [down, across] =
            [self.plane.row_km, self.plane.column_km].map(|km| (LOCAL_SHIFT_KM / km) as f32);
        [(down, 0.0), (0.0, across)].map(|(down, across)| {
            let value = |side: f32| {
                sample(
                    &self.plane,
                    &self.smoothed,
                    row + side * down,
                    column + side * across,
                )
            };
            // Beside missing radar the gradient is unknown, and no correction is made.
            Some(f64::from(value(1.0) - value(-1.0)) / 2.0)
                .filter(|change| !change.is_nan())
                .unwrap_or(0.0)
        })
    }
}
