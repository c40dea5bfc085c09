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
    /// The usual local shift, in rows and in columns.
    reach: [f32; 2],
    /// On the transformed scale.
    smoothed: Vec<f32>,
}

impl Displacement {
    pub fn of(plane: Plane, radar: &[f32], box_cox: BoxCox) -> Self {
        let mut smoothed = smooth(&plane, radar, AUTO.gradient_smoothing_km);
        smoothed
            .par_iter_mut()
            .for_each(|value| *value = box_cox.of_cell(*value).0);
        let reach = [plane.row_km, plane.column_km].map(|km| (AUTO.local_shift_km / km) as f32);
        Self {
            plane,
            reach,
            smoothed,
        }
    }

    pub fn at_place(&self, place: Place) -> [f64; 2] {
        self.at(place.row as f32, place.column as f32)
    }

    pub fn in_cell(&self, cell: usize) -> [f64; 2] {
        let Plane { width, height, .. } = self.plane;
        let row = cell / width;
        let column = cell % width;
        // Along one axis at a time, a value between cells is on the line between two.
        let change = |reach: f32, at: usize, cells: usize, stride: usize| {
            let whole = reach.abs() as i32 as usize;
            if at <= whole || at + whole + 1 >= cells {
                return None;
            }
            let across = |apart: usize| {
                self.smoothed[cell + apart * stride] - self.smoothed[cell - apart * stride]
            };
            let beyond = reach.abs() - whole as i32 as f32;
            let change = (1.0 - beyond) * across(whole) + beyond * across(whole + 1);
            (!change.is_nan()).then(|| f64::from(reach.signum() * change) / 2.0)
        };
        let [down, across] = self.reach;
        match (
            change(down, row, height, width),
            change(across, column, width, 1),
        ) {
            (Some(down), Some(across)) => [down, across],
            _ => self.at(row as f32, column as f32),
        }
    }

    fn at(&self, row: f32, column: f32) -> [f64; 2] {
        let [down, across] = self.reach;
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
