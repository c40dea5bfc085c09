//! Solves (V_R + V_G) α = y_G - y' by preconditioned conjugate gradients. V_R + V_G is a stationary
//! covariance, applied by FFT, less a term that passes through the points' kriging system.

use faer::{ColRef, Mat, RowRef};
use rayon::prelude::*;

use super::preconditioner::Preconditioner;
use super::{BlockKriging, NotConverged};
use crate::geostat::block::{Between, BlockCovariance};

/// Of the residual's norm, against the first.
const TOLERANCE: f64 = 2e-6;
const MAX_ITERATIONS: usize = 2000;

pub fn solve(
    kriged: &BlockKriging,
    gridded: &[f32],
    error: &BlockCovariance,
) -> Result<Vec<f32>, NotConverged> {
    let BlockKriging {
        block,
        coupling,
        kriging,
        field,
        ..
    } = kriged;
    let torus = &coupling.torus;
    let spectrum = |covariance: &BlockCovariance, between: Between| {
        let by_row = covariance.by_row(between, torus.column_offsets());
        torus.real_spectrum(&torus.kernel_values(&by_row))
    };
    // The error's model is of cells already, and its nugget is white.
    let mut of_error = spectrum(error, Between::Points);
    for mode in &mut of_error {
        *mode += error.model.nugget;
    }
    let mut stationary = spectrum(block, Between::Cells);
    let preconditioner = preconditioner(kriged, gridded, &stationary, &of_error);
    stationary
        .iter_mut()
        .zip(&of_error)
        .for_each(|(sum, error)| *sum += error);
    let on_valid_cells = |mut field: Vec<f64>| {
        field
            .par_iter_mut()
            .zip(gridded)
            .filter(|(_, given)| given.is_nan())
            .for_each(|(value, _)| *value = 0.0);
        field
    };
    let apply = |alpha: &[f64]| {
        let spectra = coupling.spectra(alpha);
        let at_points = coupling.to_points(alpha, &spectra);
        let (duals, mean) = kriging.solve(Mat::from_fn(at_points.len(), 1, |i, _| at_points[i]));
        // The weights must sum to the total of α, as ordinary kriging's sum to one.
        let mean_variance = kriging.trend.variance_along(&[1.0]);
        let pull = mean_variance * alpha.iter().sum::<f64>();
        let weights: Vec<f64> = (0..at_points.len())
            .map(|i| -duals[(i, 0)] - pull * kriging.duals[(i, 1)])
            .collect();
        let mut product = coupling.to_cells_plus(&weights, &[(&spectra, &stationary)]);
        product
            .par_iter_mut()
            .for_each(|value| *value += pull - mean[(0, 0)]);
        on_valid_cells(product)
    };

    let innovation = on_valid_cells(
        field
            .iter()
            .zip(gridded)
            .map(|(kriged, &given)| kriged - f64::from(given))
            .collect(),
    );
    let alpha = conjugate_gradients(
        &apply,
        &|residual| preconditioner.apply(residual),
        innovation,
    )?;

    let correction = coupling.convolve(&[(&coupling.spectra(&alpha), &of_error)]);
    Ok(gridded
        .iter()
        .zip(correction)
        .map(|(&given, correction)| (f64::from(given) + correction) as f32)
        .collect())
}

/// From a stationary likeness of V_R + V_G, given the spectra of the rain and of the error.
fn preconditioner(
    kriged: &BlockKriging,
    gridded: &[f32],
    of_rain: &[f64],
    of_error: &[f64],
) -> Preconditioner {
    let block = &kriged.block;
    let torus = &kriged.coupling.torus;
    // The points act like a noisy field: what varies within their spacing is their noise.
    let cells_a_point = gridded.iter().filter(|value| !value.is_nan()).count() as f64
        / kriged.observations.len() as f64;
    let noise =
        cells_a_point * (block.model.variance() - block.points(cells_a_point.sqrt() / 2.0, 0.0));
    let both = |(rain, error): (&f64, &f64)| {
        (error.abs() + rain.abs() * noise / (rain.abs() + noise + 1e-300)).into()
    };
    let likeness = torus.back(
        of_rain.iter().zip(of_error).map(both).collect(),
        torus.width,
        torus.height,
    );
    let wrap = |offset: isize, length: usize| offset.rem_euclid(length as isize) as usize;
    Preconditioner::new(gridded, block.plane.width, &|rows, columns| {
        likeness[wrap(rows, torus.height) * torus.width + wrap(columns, torus.width)]
    })
}

type Operator<'a> = &'a dyn Fn(&[f64]) -> Vec<f64>;

fn conjugate_gradients(
    apply: Operator<'_>,
    precondition: Operator<'_>,
    mut residual: Vec<f64>,
) -> Result<Vec<f64>, NotConverged> {
    let dot = |a: &[f64], b: &[f64]| RowRef::from_slice(a) * ColRef::from_slice(b);
    let goal = TOLERANCE.powi(2) * dot(&residual, &residual);
    let mut solution = vec![0.0; residual.len()];
    let mut direction = vec![0.0; residual.len()];
    let mut last = f64::INFINITY;
    for _ in 0..MAX_ITERATIONS {
        if dot(&residual, &residual) <= goal {
            return Ok(solution);
        }
        let smoothed = precondition(&residual);
        let size = dot(&residual, &smoothed);
        direction
            .par_iter_mut()
            .zip(&smoothed)
            .for_each(|(direction, new)| *direction = new + size / last * *direction);
        let product = apply(&direction);
        let length = size / dot(&direction, &product);
        if !(length > 0.0 && length.is_finite()) {
            break;
        }
        solution
            .par_iter_mut()
            .zip(&direction)
            .for_each(|(value, direction)| *value += length * direction);
        residual
            .par_iter_mut()
            .zip(&product)
            .for_each(|(value, product)| *value -= length * product);
        last = size;
    }
    Err(NotConverged)
}
