//! The best estimate of a field is smooth, and floods come from its peaks. This gives those back to the
//! members and the spread, and keeps all within what can fall.

mod bell;
mod bursts;
mod measured;
mod peaks;

use rayon::prelude::*;

pub use self::measured::widen_to_gauges;
use super::ensemble::Ensemble;
use super::observe::StepInputs;
use super::prepare::Prepared;
use crate::geostat::{Plane, Surface};
use crate::model::{Flag, Note, NoteCode, world_record_mm};

#[derive(Default)]
pub struct Extremes {
    /// With the indices of the gauges' reports.
    pub flags: Vec<(usize, Flag)>,
    pub notes: Vec<Note>,
}

#[derive(Clone, Copy)]
pub struct Limits {
    pub uses_gauges: bool,
    /// Otherwise only the members are cut at the world record.
    pub caps_estimate: bool,
}

pub fn restore(
    inputs: &StepInputs<'_>,
    prepared: &Prepared,
    limits: Limits,
    surface: &mut Surface,
    ensemble: &mut Ensemble,
) -> Extremes {
    let plane = Plane::of(inputs.grid);
    let step = inputs.period.length();
    if let Some((aligned_mm, unsmoothed)) = prepared.aligned() {
        peaks::restore(&plane, aligned_mm, unsmoothed, surface, ensemble);
    }
    let mut extremes = Extremes::default();
    if limits.uses_gauges {
        let members = &mut ensemble.members;
        let gauges = prepared.paired.gauges();
        extremes = bursts::add(&plane, step, &prepared.bursts, &gauges, surface, members);
    }

    let record_mm = world_record_mm(step) as f32;
    let mut fields: Vec<&mut Vec<f32>> = ensemble.members.iter_mut().collect();
    if limits.caps_estimate {
        fields.extend([&mut surface.mean, &mut surface.sd]);
    }
    let capped: usize = fields
        .into_par_iter()
        .map(|field| cap(field, record_mm))
        .sum();
    if capped > 0 {
        let text = format!(
            "{capped} values were cut to {record_mm:.0} mm, the most that has ever fallen in {step}"
        );
        extremes.notes.push(Note::new(NoteCode::Capped, text));
    }
    extremes
}

/// Returns how many values were over the limit.
fn cap(field: &mut [f32], limit: f32) -> usize {
    let count = field.iter().filter(|mm| **mm > limit).count();
    if count > 0 {
        for mm in field.iter_mut().filter(|mm| **mm > limit) {
            *mm = limit;
        }
    }
    count
}
