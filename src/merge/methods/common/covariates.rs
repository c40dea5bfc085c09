//! Fields that the standard deviation of `ked-nsv` may follow (quics-2017 §6.1.3), scaled to 0..1.

use std::sync::Arc;

use rayon::prelude::*;

use super::kriging::interpolate;
use crate::geostat::distance;
use crate::merge::methods::problem::TransformedProblem;
use crate::merge::methods::{Declined, Problem};
use crate::merge::observe::Raster;
use crate::model::LonLat;

#[derive(Clone, Debug)]
pub enum Covariate {
    Radar,
    /// To the nearest of these radars.
    RadarDistance(Vec<LonLat>),
    /// The kriged size of each station's mean difference from the radar.
    MeanResidual,
    Raster(Arc<Raster>),
}

impl Covariate {
    pub fn name(&self) -> &str {
        match self {
            Self::Radar => "radar",
            Self::RadarDistance(_) => "radar-distance",
            Self::MeanResidual => "mean-residual",
            Self::Raster(raster) => raster.name(),
        }
    }

    pub fn raster(&self) -> Option<&Raster> {
        match self {
            Self::Raster(raster) => Some(raster),
            _ => None,
        }
    }

    /// A value for every cell, with gaps at the mean. `None` while the field does not vary.
    pub(in crate::merge) fn field(
        &self,
        problem: &TransformedProblem<'_>,
    ) -> Result<Option<Vec<f32>>, Declined> {
        let grid = problem.in_mm.grid;
        let mut field = match self {
            Self::Radar => problem.radar?.0.to_vec(),
            Self::RadarDistance(radars) => {
                let points: Vec<_> = radars
                    .iter()
                    .filter_map(|&place| grid.locate(place))
                    .map(|(row, column)| grid.point_at(row, column))
                    .collect();
                let nearest = |cell| {
                    points
                        .iter()
                        .map(|&radar| distance(radar, grid.point_of_cell(cell)) as f32)
                        .fold(f32::NAN, f32::min)
                };
                (0..grid.cells()).into_par_iter().map(nearest).collect()
            }
            Self::MeanResidual => mean_residual_map(&problem.in_mm)?,
            Self::Raster(raster) => raster.on(grid).to_vec(),
        };
        let known = || field.iter().copied().filter(|value| !value.is_nan());
        let Some((least, most)) = known().reduce(f32::min).zip(known().reduce(f32::max)) else {
            return Err(Declined(format!(
                "the covariate {} has no value on the grid; check its projection",
                self.name()
            )));
        };
        let mean = (known().map(f64::from).sum::<f64>() / known().count() as f64) as f32;
        for value in &mut field {
            let filled = if value.is_nan() { mean } else { *value };
            *value = (filled - least) / (most - least);
        }
        Ok((most - least > 1e-6 * most.abs()).then_some(field))
    }
}

fn mean_residual_map(problem: &Problem<'_>) -> Result<Vec<f32>, Declined> {
    let mut known = Vec::new();
    for (index, gauge) in problem.observations.iter().enumerate() {
        let residual = problem
            .stations
            .get(&gauge.name)
            .and_then(|station| station.residual.mean());
        known.extend(residual.map(|mm| (index, mm.abs())));
    }
    if known.is_empty() {
        return Ok(vec![0.0; problem.grid.cells()]);
    }
    interpolate(problem, problem.rolling.models.difference.model, &known)
}
