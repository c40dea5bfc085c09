//! Ensemble members: equally likely fields, each of which is one trajectory through time.

mod conditioning;
mod marginal;
mod merged;
mod mixture;
mod persistence;
mod radar;
pub mod summary;

use rayon::prelude::*;

pub use marginal::Marginal;
pub use mixture::{mix_in, scepticism};
pub use persistence::{OlderErrors, Persistence, StationErrors};

use super::methods::{Declined, Estimate, Problem};
use crate::geostat::{Noise, Phases, vectorised};
use crate::model::{EnsembleReport, Generator, Note, NoteCode, Span, world_record_mm};

#[derive(Clone, Debug, Default)]
pub struct EnsembleSettings {
    pub members: usize,
    pub generator: Generator,
    pub seed: u64,
    /// Part of the seed, so that domains do not share their noise.
    pub domain: String,
}

#[derive(Default)]
pub struct Ensemble {
    pub members: Vec<Vec<f32>>,
    /// For each member, standard normal values that follow its trajectory, for what is not a field.
    pub leanings: Vec<[f32; 5]>,
    /// `None` without members.
    pub report: Option<EnsembleReport>,
    pub notes: Vec<Note>,
}

/// What makes one step's members those of a trajectory.
struct Draw {
    members: usize,
    seed: u64,
    phases: Phases,
}

impl Draw {
    fn leanings(&self, member: usize) -> [f32; 5] {
        let noise = Noise::new(self.seed, &self.phases);
        std::array::from_fn(|k| noise.keyed(!self.seed ^ (member << 8 | k) as u64).re)
    }
}

pub fn generate(
    problem: &Problem<'_>,
    estimate: &Estimate,
    settings: &EnsembleSettings,
    persistence: &Persistence,
) -> Ensemble {
    if settings.members == 0 {
        return Ensemble::default();
    }
    let draw = Draw {
        members: settings.members,
        seed: seed_of(settings),
        phases: persistence.phases_at(problem.period),
    };
    let mut generator = settings.generator;
    let mut notes = Vec::new();
    let members = match generator {
        Generator::Merged => merged::members(problem, estimate, &draw),
        Generator::Radar => {
            radar::members(problem, estimate, &draw).unwrap_or_else(|Declined(why)| {
                let text = format!("the members are of the merged product, since {why}");
                notes.push(Note::new(NoteCode::FallbackMembers, text));
                generator = Generator::Merged;
                merged::members(problem, estimate, &draw)
            })
        }
    };
    let report = EnsembleReport {
        members: members.len(),
        generator,
        seed: settings.seed,
        time_correlation: persistence.correlations(problem.period.length()),
        lasting_share: persistence.lasting_share(problem.period.length()),
    };
    Ensemble {
        members,
        leanings: (0..draw.members)
            .map(|number| draw.leanings(number))
            .collect(),
        report: Some(report),
        notes,
    }
}

/// FNV-1a: the standard library's hash may change from one release to the next.
pub fn seed_of(settings: &EnsembleSettings) -> u64 {
    let mut hash = settings.seed ^ 0xcbf2_9ce4_8422_2325;
    for byte in settings.domain.bytes() {
        hash = (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    }
    hash
}

/// Further digits would be noise, which does not compress. No value moves by over 0.008 mm or 0.4 %. Short
/// steps keep finer depths, or their drizzle would be lost from the sums.
pub fn round(members: &mut [Vec<f32>], step: Span) {
    let parts_of_a_mm: f32 = if step < Span::minutes(30) {
        256.0
    } else {
        64.0
    };
    // Adding this leaves just the digits to keep.
    let large = (1 << 23) as f32 / parts_of_a_mm;
    let by_share_from = 128.0 / parts_of_a_mm;
    let record_mm = world_record_mm(step) as f32;
    members.par_iter_mut().for_each(|member| {
        vectorised(
            #[inline(always)]
            || {
                for mm in member {
                    let by_share = f32::from_bits(mm.to_bits().wrapping_add(1 << 15) & !0xffff);
                    let rounded = if *mm >= by_share_from {
                        by_share
                    } else {
                        (*mm + large) - large
                    };
                    *mm = if rounded > record_mm { *mm } else { rounded };
                }
            },
        );
    });
}

/// The most that two members differ by, whose values were all but the same before they were rounded.
pub fn rounding_step_mm(depth_mm: f32) -> f32 {
    depth_mm.max(2.0) / 128.0
}
