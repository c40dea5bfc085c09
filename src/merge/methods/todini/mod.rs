//! Block kriging of the gauges, and a Bayesian update of the radar with it (todini-2001).
//!
//! The rain's variogram, each cell's radar bias and the radar's error covariance are learnt from the
//! steps with rain, this one included, so the first step needs no history.

mod bias;
mod radar_error;

use serde::{Deserialize, Serialize};

use self::bias::BiasMaps;
use super::context::{Chosen, all_dry};
use super::{Context, Declined, ErrorStructure, Estimate, Uses};
use crate::geostat::{BlockKriging, CellObservation, Empirical, Plane};
use crate::merge::memory::{RunningMean, STEPS_REMEMBERED};
use crate::merge::radar_variogram::fit_to_field;
use crate::merge::rolling::stable_fit;
use crate::merge::statistics::{Moments, is_raining};
use crate::merge::{ModelChoice, WET_MM, note};
use crate::model::{Layer, Learnt, ModelSource, NoteCode, Variogram};

const KEEP: f64 = 1.0 - 1.0 / STEPS_REMEMBERED;

/// A station's mean is trusted after about this many steps.
const STEPS_FOR_A_STATION_MEAN: f32 = 20.0;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct TodiniMemory {
    steps: u64,
    /// Of the gauges about their own means in time, which is eq. 28.
    rain: Empirical,
    /// Of radar less kriged gauges, and of the kriging's error, at each offset.
    differences: Vec<radar_error::Offset>,
    /// Of radar less kriged gauges over the field.
    variance: RunningMean,
}

pub fn run(context: &Context<'_>) -> Result<Estimate, Declined> {
    let (radar, pairs) = context.radar_and_pairs()?;
    if let Some(dry) = all_dry(radar, &pairs) {
        return Ok(dry);
    }
    if !is_raining(context.sites.iter().map(|site| site.depth_mm)) {
        return Err("fewer than 3 gauges are wet, too few to block-krige".into());
    }
    if pairs.iter().all(|(_, radar)| *radar < WET_MM / 10.0) {
        return Err("the radar is dry at every gauge".into());
    }
    let (settings, shapes) = (
        context.settings,
        context
            .settings
            .variogram_model
            .unwrap_or(ModelChoice::Best)
            .shapes(),
    );
    let mut memory = context.memory.todini.clone();
    memory.steps += 1;
    memory.rain.fade(KEEP);
    memory.rain.pool(&anomaly_variogram(context));
    let from_time = stable_fit(&memory.rain, shapes, ModelSource::TimeCovariance)
        .unwrap_or_else(|| context.models.rain.clone());
    let (kriged, chosen) = block_krige(
        context,
        context.choose(&from_time, |radar| {
            fit_to_field(settings, context.grid, radar, radar)
        }),
    )?;

    let maps =
        BiasMaps::recall(context.memory, radar.len()).with_step(radar, &kriged.field, KEEP as f32);
    let (bias, cell_bias_weight) = maps.bias(radar, memory.variance.shrunk(0.0), settings.textbook);
    let prior: Vec<f32> = radar
        .iter()
        .zip(&bias)
        .map(|(radar, bias)| radar - bias)
        .collect();
    let differences: Vec<f32> = prior
        .iter()
        .zip(&kriged.field)
        .map(|(prior, kriged)| prior - *kriged as f32)
        .collect();
    let over_field = |field: &[f32]| {
        Moments::of(
            field
                .iter()
                .filter(|mm| !mm.is_nan())
                .map(|&mm| f64::from(mm)),
        )
    };
    let variance = over_field(&differences).mean_square().unwrap_or(0.0);
    memory.variance.add(variance);
    let plane = Plane::of(context.grid).with(chosen.fitted.anisotropy);
    radar_error::learn(
        &mut memory.differences,
        &kriged,
        plane,
        &differences,
        memory.steps,
    );
    let radar_error = radar_error::fit(
        &memory.differences,
        shapes,
        memory.variance.shrunk(0.0),
        kriged.model(),
    );

    let mut estimate = fuse(context, kriged, chosen, &prior, radar_error)?;
    if !settings.textbook {
        // Both covariances are means over many steps, but the error grows and shrinks with the rain.
        let scale = (variance / memory.variance.shrunk(0.0).max(1e-12)).sqrt() as f32;
        estimate.surface.sd.iter_mut().for_each(|sd| *sd *= scale);
    }
    let mean_bias_mm = over_field(&bias).mean().unwrap_or(0.0);
    estimate.learnt = Some(Learnt::Todini {
        steps: memory.steps,
        mean_bias_mm,
        cell_bias_weight,
        radar_error,
    });
    estimate.layer = Some((Layer::RadarBias, bias));
    estimate.remember = Some(Box::new(|next| {
        next.todini = memory;
        maps.store(next);
    }));
    Ok(estimate)
}

fn anomaly_variogram(context: &Context<'_>) -> Empirical {
    let excess = |name: &str| {
        context.memory.stations.get(name).map_or(0.0, |station| {
            station.excess.shrunk(STEPS_FOR_A_STATION_MEAN)
        })
    };
    let [empirical] = Empirical::of_pairs(
        &context
            .sites
            .iter()
            .map(|site| (site.at, [site.depth_mm - excess(&site.name)]))
            .collect::<Vec<_>>(),
    );
    empirical
}

/// Of the gauges on the grid, also those under missing radar.
pub fn block_krige(
    context: &Context<'_>,
    chosen: Chosen,
) -> Result<(BlockKriging, Chosen), Declined> {
    let on_grid = context.sites.iter().filter(|site| site.cell.is_some());
    let observations = on_grid.map(|site| CellObservation {
        row: site.row,
        column: site.column,
        value: site.depth_mm,
        error_variance: site.error_variance,
    });
    let kriged = BlockKriging::fit(
        Plane::of(context.grid).with(chosen.fitted.anisotropy),
        chosen.fitted.model,
        observations.collect(),
    )?;
    let chosen = chosen.used_as(kriged.model());
    Ok((kriged, chosen))
}

pub fn fuse(
    context: &Context<'_>,
    kriged: BlockKriging,
    mut chosen: Chosen,
    prior: &[f32],
    radar_error: Variogram,
) -> Result<Estimate, Declined> {
    // What is left is the radar's error, as far as the gauges, with their own nugget, have not removed it.
    let anchors = context
        .sites
        .iter()
        .map(|site| (site.index, site.error_variance + kriged.model().nugget))
        .collect();
    let errors = ErrorStructure {
        anisotropy: chosen.fitted.anisotropy,
        anchors,
        ..ErrorStructure::free(radar_error)
    };
    let (surface, settled) = kriged
        .fuse(prior, radar_error)
        .map_err(|error| Declined(error.to_string()))?;
    if !settled {
        let text = "the standard deviation is an upper bound: the data that decide it reach too far to take all";
        chosen.notes.push(note(NoteCode::SdBound, text));
    }
    Ok(Estimate {
        variogram: Some(chosen.fitted),
        errors: Some(errors),
        notes: chosen.notes,
        ..Estimate::plain(surface, Uses::OnGrid)
    })
}
