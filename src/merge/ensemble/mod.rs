//! Ensemble members: equally likely fields, each of which is one trajectory through time.

mod conditioning;
mod marginal;
mod merged;
mod persistence;
mod radar;
pub mod summary;

use rayon::prelude::*;

pub use marginal::{Marginal, partial_moments};
pub use persistence::{Persistence, StationErrors};

use super::methods::{Context, Estimate};
use super::note;
use crate::geostat::Phases;
use crate::model::{EnsembleReport, Generator, Note, NoteCode};

/// What makes one step's members those of a trajectory.
struct Draw {
    members: usize,
    seed: u64,
    phases: Phases,
}

/// The members, their account, and a note if the asked generator could not make them.
pub fn generate(
    context: &Context<'_>,
    estimate: &Estimate,
    notes: &mut Vec<Note>,
) -> (Vec<Vec<f32>>, Option<EnsembleReport>) {
    let (settings, persistence) = (&context.settings.ensemble, &context.memory.persistence);
    if settings.members == 0 {
        return (Vec::new(), None);
    }
    // FNV-1a: the standard library's hash may change from one release to the next.
    let seed = settings
        .domain
        .bytes()
        .fold(settings.seed ^ 0xcbf2_9ce4_8422_2325, |hash, byte| {
            (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
        });
    let draw = Draw {
        members: settings.members,
        seed,
        phases: persistence.phases_at(context.period),
    };
    let of_radar =
        (settings.generator == Generator::Radar).then(|| radar::members(context, estimate, &draw));
    let (mut members, generator) = match of_radar {
        Some(Ok(members)) => (members, Generator::Radar),
        declined => {
            let why = declined.and_then(Result::err);
            notes.extend(why.map(|why| {
                note(
                    NoteCode::FallbackMembers,
                    format!("the members are of the merged product, since {}", why.0),
                )
            }));
            (merged::members(context, estimate, &draw), Generator::Merged)
        }
    };
    members.par_iter_mut().for_each(|member| round(member));
    let report = EnsembleReport {
        members: members.len(),
        generator,
        seed: settings.seed,
        time_correlation: persistence.correlations(context.period.length()),
    };
    (members, Some(report))
}

/// Keeps 15 bits of each mantissa, 0.002 % of the value. The rest is noise that does not compress.
fn round(member: &mut [f32]) {
    member
        .iter_mut()
        .for_each(|value| *value = f32::from_bits(value.to_bits().wrapping_add(0x80) & !0xff));
}
