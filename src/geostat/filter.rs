//! Sampling, shifting and smoothing of gridded fields. NaN is missing, and never spreads.

use rayon::prelude::*;

use super::{Plane, vectorised};

/// The bilinear value at a fractional position, from those of the four cells that have one. Beyond
/// the edge it is the edge's.
#[inline(always)]
pub fn sample(plane: &Plane, field: &[f32], row: f32, column: f32) -> f32 {
    let row = row.clamp(0.0, (plane.height - 1) as f32);
    let column = column.clamp(0.0, (plane.width - 1) as f32);
    // Through i32, which is one instruction each way where usize is a dozen.
    let top = (row as i32 as usize).min(plane.height - 2);
    let left = (column as i32 as usize).min(plane.width - 2);
    let down = row - top as i32 as f32;
    let across = column - left as i32 as f32;
    let first = top * plane.width + left;
    let values = [
        field[first],
        field[first + 1],
        field[first + plane.width],
        field[first + plane.width + 1],
    ];
    let weights = [
        (1.0 - down) * (1.0 - across),
        (1.0 - down) * across,
        down * (1.0 - across),
        down * across,
    ];
    let sum: f32 = values
        .iter()
        .zip(weights)
        .map(|(value, weight)| value * weight)
        .sum();
    if sum.is_nan() {
        mean_of_known(values, weights)
    } else {
        sum
    }
}

#[cold]
fn mean_of_known(values: [f32; 4], weights: [f32; 4]) -> f32 {
    let known = values
        .iter()
        .zip(weights)
        .filter(|(value, _)| !value.is_nan());
    let (sum, total) = known.fold((0.0, 0.0), |(sum, total), (value, weight)| {
        (sum + value * weight, total + weight)
    });
    sum / total
}

/// A new field from each cell's row, column and value. Missing cells stay missing, and a cell for
/// which `value` is NaN keeps its own.
pub fn remap(
    plane: &Plane,
    field: &[f32],
    value: impl Fn(f32, f32, f32) -> f32 + Sync,
) -> Vec<f32> {
    let mut new = field.to_vec();
    new.par_chunks_mut(plane.width)
        .enumerate()
        .for_each(|(row, line)| {
            for (column, own) in line.iter_mut().enumerate().filter(|(_, own)| !own.is_nan()) {
                *own = Some(value(row as f32, column as f32, *own))
                    .filter(|new| !new.is_nan())
                    .unwrap_or(*own);
            }
        });
    new
}

/// The Gaussian-weighted mean of the cells that have a value.
pub fn smooth(plane: &Plane, field: &[f32], sd_km: f64) -> Vec<f32> {
    let taps = |cell_km: f64| {
        let sd = sd_km / cell_km.abs();
        let reach = (3.0 * sd).round().min(100.0) as isize;
        (-reach..=reach)
            .map(|k| (k, (-0.5 * (k as f64 / sd.max(1e-9)).powi(2)).exp() as f32))
            .collect::<Vec<_>>()
    };
    let down = taps(plane.row_km);
    let across = taps(plane.column_km);
    let width = plane.width;
    let mut smoothed = field.to_vec();
    smoothed
        .par_chunks_mut(width)
        .enumerate()
        .for_each(|(row, out)| {
            vectorised(
                #[inline(always)]
                || smooth_row(field, row, [&down, &across], out),
            );
        });
    smoothed
}

/// Each tap is an offset and its weight. `out` holds the row itself.
#[inline(always)]
fn smooth_row(field: &[f32], row: usize, [down, across]: [&[(isize, f32)]; 2], out: &mut [f32]) {
    let width = out.len();
    let [mut sums, mut weights, mut line_sums, mut line_weights] =
        [(); 4].map(|()| vec![0.0_f32; width]);
    for &(k, tap) in down {
        let Some(other) = row
            .checked_add_signed(k)
            .and_then(|other| field.get(other * width..))
        else {
            continue;
        };
        for ((sum, weight), value) in sums.iter_mut().zip(&mut weights).zip(other) {
            *sum += if value.is_nan() { 0.0 } else { tap * value };
            *weight += if value.is_nan() { 0.0 } else { tap };
        }
    }
    for &(k, tap) in across {
        let to = ((-k).max(0) as usize).min(width);
        let from = (k.max(0) as usize).min(width);
        for (line, own) in [(&mut line_sums, &sums), (&mut line_weights, &weights)] {
            for (sum, value) in line[to..].iter_mut().zip(&own[from..]) {
                *sum += tap * value;
            }
        }
    }
    for ((out, sum), weight) in out.iter_mut().zip(line_sums).zip(line_weights) {
        *out = if out.is_nan() { *out } else { sum / weight };
    }
}

/// The same over many cells, at a small cost: it smooths the means of blocks, and interpolates between those.
pub fn smooth_widely(plane: &Plane, field: &[f32], sd_km: f64) -> Vec<f32> {
    const BLOCKS_AN_SD: f64 = 4.0;
    let side = (sd_km / BLOCKS_AN_SD / plane.shortest_side_km()) as usize;
    let side = side.min(plane.width.min(plane.height) / 2);
    if side < 2 {
        return smooth(plane, field, sd_km);
    }
    let blocks = Plane::new(
        plane.width.div_ceil(side),
        plane.height.div_ceil(side),
        plane.column_km * side as f64,
        plane.row_km * side as f64,
    );
    let mut sums = vec![0.0; blocks.cells()];
    let mut counts = vec![0.0; blocks.cells()];
    for (row, line) in field.chunks(plane.width).enumerate() {
        for (block, some) in (row / side * blocks.width..).zip(line.chunks(side)) {
            for value in some.iter().filter(|value| !value.is_nan()) {
                sums[block] += value;
                counts[block] += 1.0;
            }
        }
    }
    let [sums, counts] = [sums, counts].map(|all| smooth(&blocks, &all, sd_km));
    let means: Vec<f32> = sums.iter().zip(counts).map(|(sum, n)| sum / n).collect();
    let in_blocks = |at: f32| (at + 0.5) / side as f32 - 0.5;
    remap(plane, field, |row, column, _| {
        sample(&blocks, &means, in_blocks(row), in_blocks(column))
    })
}
