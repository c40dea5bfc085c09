//! The aligned radar is a mean over the places where the rain may have fallen, so its peaks are lower than any
//! rain's. Each member draws one such place, and gets the radar's own detail there. The members' mean stays.

use rayon::prelude::*;

use crate::geostat::{Plane, Surface, smooth, vectorised};
use crate::merge::ensemble::Ensemble;
use crate::merge::prepare::Unsmoothed;

/// The detail grows with the estimate over the radar, but no further than this.
const MAX_GAIN: f32 = 2.0;

pub fn restore(
    plane: &Plane,
    aligned_mm: &[f32],
    unsmoothed: &Unsmoothed,
    surface: &mut Surface,
    ensemble: &mut Ensemble,
) {
    let Surface { mean, sd } = surface;
    let gain_of = |(estimate, aligned): (&f32, &f32)| {
        if *aligned > 0.0 {
            (estimate / aligned).min(MAX_GAIN)
        } else {
            0.0
        }
    };
    let gains: Vec<f32> = mean.par_iter().zip(aligned_mm).map(gain_of).collect();

    let width = plane.width;
    let (shift, variances) = detail_variances(plane, unsmoothed);
    let lines = sd.par_chunks_mut(width).zip(gains.par_chunks(width));
    lines.enumerate().for_each(|(row, (line, gains))| {
        let mut shifted = vec![0.0; width];
        shift_row(plane, &variances, row, shift, &mut shifted);
        for ((sd, gain), variance) in line.iter_mut().zip(gains).zip(shifted) {
            if *gain > 0.0 && variance > 0.0 {
                *sd = (sd.powi(2) + gain.powi(2) * variance).sqrt();
            }
        }
    });

    let mean = &mean[..];
    let members = ensemble.members.par_iter_mut();
    members
        .zip(&ensemble.leanings)
        .for_each(|(member, leanings)| {
            let shift = draw_shift(plane, unsmoothed, *leanings);
            let mut shifted_mm = vec![0.0; width];
            for (row, line) in member.chunks_mut(width).enumerate() {
                shift_row(plane, &unsmoothed.depth_mm, row, shift, &mut shifted_mm);
                let [gains, aligned_mm, mean] =
                    [&gains[..], aligned_mm, mean].map(|field| &field[row * width..][..width]);
                vectorised(
                    #[inline(always)]
                    || {
                        for (k, mm) in line[..width].iter_mut().enumerate() {
                            let detail_mm = gains[k] * (shifted_mm[k] - aligned_mm[k]);
                            // Taken off as a share, so that no member turns negative. Missing radar changes nothing.
                            let lowered = *mm * (1.0 + detail_mm / mean[k]).max(0.0);
                            let raised = if detail_mm > 0.0 {
                                *mm + detail_mm
                            } else {
                                *mm
                            };
                            *mm = if detail_mm < 0.0 { lowered } else { raised };
                        }
                    },
                );
            }
        });
}

/// One row of a field that is shifted by so many rows and columns. The value at the edge goes on where that leaves none.
fn shift_row(
    plane: &Plane,
    field: &[f32],
    row: usize,
    [down, across]: [isize; 2],
    shifted: &mut [f32],
) {
    let from_row = row.saturating_add_signed(-down).min(plane.height - 1);
    let row = &field[from_row * plane.width..][..plane.width];
    let gap = across.unsigned_abs().min(row.len());
    let kept = row.len() - gap;
    if across >= 0 {
        shifted[..gap].fill(row[0]);
        shifted[gap..].copy_from_slice(&row[..kept]);
    } else {
        shifted[..kept].copy_from_slice(&row[gap..]);
        shifted[kept..].fill(row[row.len() - 1]);
    }
}

/// In rows and columns. It is rounded at random, so that on average it is the shift between cells.
fn draw_shift(plane: &Plane, unsmoothed: &Unsmoothed, leanings: [f32; 5]) -> [isize; 2] {
    let [which, along_x, along_y, round_x, round_y] = leanings.map(f64::from);
    let uniform = |normal: f64| 0.5 * libm::erfc(-normal / std::f64::consts::SQRT_2);
    let mut left = uniform(which);
    let mut placement = unsmoothed.placements[0];
    for next in &unsmoothed.placements {
        placement = *next;
        left -= next.probability;
        if left < 0.0 {
            break;
        }
    }
    let in_cells = |shift_km: f64, scatter: f64, rounding: f64, cell_km: f64| {
        let scattered = (placement.scatter_km * scatter / cell_km).round();
        (scattered + (shift_km / cell_km + uniform(rounding)).floor()) as isize
    };
    let [x_km, y_km] = placement.shift_km;
    [
        in_cells(y_km, along_y, round_y, plane.row_km),
        in_cells(x_km, along_x, round_x, plane.column_km),
    ]
}

/// The mean shift, and the radar's variance under one normal scatter as wide as all the placements together.
fn detail_variances(plane: &Plane, unsmoothed: &Unsmoothed) -> ([isize; 2], Vec<f32>) {
    let mut mean_km = [0.0; 2];
    let mut mean_square = 0.0;
    for placement in &unsmoothed.placements {
        for (mean, km) in mean_km.iter_mut().zip(placement.shift_km) {
            *mean += placement.probability * km;
            mean_square += placement.probability * (km * km + placement.scatter_km.powi(2));
        }
    }
    let [x_km, y_km] = mean_km;
    let scatter_km = ((mean_square - x_km * x_km - y_km * y_km) / 2.0)
        .max(0.0)
        .sqrt();
    let squares: Vec<f32> = unsmoothed.depth_mm.par_iter().map(|mm| mm * mm).collect();
    let mut variances = smooth(plane, &squares, scatter_km);
    let means = smooth(plane, &unsmoothed.depth_mm, scatter_km);
    let cells = variances.par_iter_mut().zip(means);
    cells.for_each(|(variance, mean)| *variance -= mean * mean);
    let shift = [y_km / plane.row_km, x_km / plane.column_km];
    (shift.map(|cells| cells.round() as isize), variances)
}
