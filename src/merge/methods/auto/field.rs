//! The depth and its standard deviation in every cell.

use rayon::prelude::*;

use super::averaging::Blend;
use super::mean;
use super::system::System;
use super::uncertainty::Uncertainty;
use super::unchecked::Unchecked;
use crate::geostat::{CONSTANT, Lattice, Surface, Targets};
use crate::merge::rain::DRY_MM;
use crate::merge::transform::Transformed;

pub fn predict(
    lattice: &Lattice<'_>,
    radar_mm: &[f32],
    system: &System<'_>,
    uncertainty: &Uncertainty,
    blend: &Blend,
) -> Surface {
    let System {
        box_cox,
        covariance,
        level: Transformed(level),
        around: Transformed(around),
        ..
    } = system;
    let radar: Vec<f32> = radar_mm
        .par_iter()
        .map(|&mm| box_cox.of_cell(mm).0)
        .collect();
    let Transformed(dry) = box_cox.of_cell(DRY_MM);
    let gauge_rain = mean::gauge_rain(lattice, &radar, system);
    let may_be_wet =
        |cell: usize| !radar[cell].is_nan() && around[cell].max(gauge_rain[cell]) > dry;
    let mean = mean::predict(lattice, &radar, system, blend, &may_be_wet);
    // From 0 where nothing near has rain to 1 at twice the dry depth, so that the rain's edge is no step.
    let wet_share = |cell: usize| {
        let near = around[cell].max(mean[cell].min(gauge_rain[cell]));
        (near / dry - 1.0).clamp(0.0, 1.0)
    };
    let wet_cells = Targets {
        is_wanted: &|cell| !radar[cell].is_nan() && wet_share(cell) > 0.0,
        drifts: &[CONSTANT],
    };
    let shape = uncertainty.plain.predict_roughly(lattice, wet_cells).sd;
    let lasting_sd = system.lasting_sd() as f32;
    let unchecked = Unchecked::of(system);
    // Only a cell that the gauges leave all but unknown can be far from them.
    let unchecked_sd = |cell: usize| {
        if f64::from(shape[cell]).powi(2) < 0.9 * uncertainty.model.sill {
            return 0.0;
        }
        let (row, column) = (cell / lattice.width, cell % lattice.width);
        unchecked.sd_at((lattice.position)(row as f64, column as f64)) as f32
    };
    let in_cell = |cell: usize| match wet_share(cell) {
        _ if radar[cell].is_nan() => (f32::NAN, f32::NAN),
        0.0 => (0.0, 0.0),
        share => {
            let wetness = f64::from(around[cell]) / level;
            let size = uncertainty.spread.variance(wetness) * covariance.unit_variance();
            let of_kriging = (f64::from(shape[cell]).powi(2) + uncertainty.model.nugget) * size;
            let variance = of_kriging + covariance.unsampled_variance(f64::from(radar[cell]));
            let (mm, sd_mm) = box_cox.back(Transformed(mean[cell]), variance.sqrt() as f32);
            let relative_sd = unchecked_sd(cell).hypot(lasting_sd);
            (share * mm, share * sd_mm.hypot(mm * relative_sd))
        }
    };
    let (mean, sd) = (0..radar.len()).into_par_iter().map(in_cell).unzip();
    Surface { mean, sd }
}
