//! Variograms from the radar field, for networks too thin to give their own (quics-2017 §4.4).

use rand::SeedableRng;
use rand::seq::IndexedRandom;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::geostat::{Empirical, GridVariogram, Plane};
use crate::merge::learning::least_squares_line;
use crate::merge::methods::{MethodSettings, VariogramSource};
use crate::merge::rolling::stable_fit;
use crate::model::{FittedVariogram, Grid, ModelSource};

/// Two million pairs; a larger sample changes the fit little.
const SUBSET_CELLS: usize = 2000;

/// The variogram of `field`, which is the radar or made from it. The subset is of cells with rain.
pub fn fit_to_field(
    settings: &MethodSettings<'_>,
    grid: &Grid,
    radar: &[f32],
    field: &[f32],
) -> Option<FittedVariogram> {
    let shapes = settings.shapes();
    if settings.variogram_source == VariogramSource::RadarSubset {
        let wet: Vec<usize> = (0..radar.len()).filter(|&cell| radar[cell] > 0.0).collect();
        let sample = wet.sample(&mut Xoshiro256PlusPlus::seed_from_u64(0), SUBSET_CELLS);
        let [empirical] = Empirical::of_pairs(
            &sample
                .map(|&cell| (grid.point_of_cell(cell), [f64::from(field[cell])]))
                .collect::<Vec<_>>(),
        );
        return stable_fit(&empirical, shapes, ModelSource::RadarSubset);
    }
    let two_dimensional = GridVariogram::of(Plane::of(grid), field);
    let mut fitted = stable_fit(&two_dimensional.empirical(), shapes, ModelSource::RadarFft)?;
    if settings.anisotropy {
        let (model, anisotropy) = two_dimensional.fit_anisotropy(fitted.model);
        (fitted.model, fitted.anisotropy) = (model, Some(anisotropy));
    }
    (fitted.model.sill > 0.0).then_some(fitted)
}

/// The kriged gauges less their line on the radar (quics-2017 eq. 24).
pub fn residual_field(kriged: &[f32], radar: &[f32]) -> Vec<f32> {
    let pairs = radar
        .iter()
        .zip(kriged)
        .map(|(&radar, &kriged)| (f64::from(radar), f64::from(kriged)));
    let (intercept, slope) = least_squares_line(pairs.clone().filter(|(radar, _)| !radar.is_nan()));
    pairs
        .map(|(radar, kriged)| (kriged - intercept - slope * radar) as f32)
        .collect()
}
