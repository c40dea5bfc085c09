//! The radar's shift differs across a region, as the wind does. To first order a small further shift
//! changes the radar by the shift times its gradient, so the gradient is two more covariates.

use rayon::prelude::*;

use super::constants::AUTO;
use crate::geostat::{Plane, sample, smooth};
use crate::merge::observe::Place;
use crate::merge::transform::BoxCox;

/// What a usual local shift, down and across, does to the radar.
pub struct Displacement {
    plane: Plane,
    /// On the transformed scale.
    smoothed: Vec<f32>,
}

impl Displacement {
    pub fn of(plane: Plane, radar: &[f32], box_cox: BoxCox) -> Self {
        let mut smoothed = smooth(&plane, radar, AUTO.gradient_smoothing_km);
        smoothed
            .par_iter_mut()
            .for_each(|value| *value = box_cox.of_cell(*value).0);
        Self { plane, smoothed }
    }

    pub fn at_place(&self, place: Place) -> [f64; 2] {
        self.at(place.row as f32, place.column as f32)
    }

    pub fn in_cell(&self, cell: usize) -> [f64; 2] {
        self.at(
            (cell / self.plane.width) as f32,
            (cell % self.plane.width) as f32,
        )
    }

    fn at(&self, row: f32, column: f32) -> [f64; 2] {
        let [down, across] =
            [self.plane.row_km, self.plane.column_km].map(|km| (AUTO.local_shift_km / km) as f32);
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
            let change = f64::from(value(1.0) - value(-1.0)) / 2.0;
            if change.is_nan() { 0.0 } else { change }
        })
    }
}
