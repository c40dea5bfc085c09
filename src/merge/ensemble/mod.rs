//! Ensemble members: equally likely fields, each of which is one trajectory through time.

mod conditioning;
mod marginal;
mod merged;
mod persistence;
mod radar;
pub mod summary;

use rayon::prelude::*;

pub use marginal::Marginal;
pub use persistence::{OlderErrors, Persistence, StationErrors};

use super::learning::keep_bits;
use super::methods::{Declined, Estimate, Problem};
use crate::geostat::{Noise, Phases};
use crate::model::{EnsembleReport, Generator, Note, NoteCode};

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
fn seed_of(settings: &EnsembleSettings) -> u64 {
    let mut hash = settings.seed ^ 0xcbf2_9ce4_8422_2325;
    for byte in settings.domain.bytes() {
        hash = (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    }
    hash
}

impl Ensemble {
    /// Keeps 15 bits of each mantissa, 0.002 % of the value. The rest is noise that does not compress.
    pub fn round(&mut self) {
        self.members
            .par_iter_mut()
            .for_each(|member| keep_bits(member, 15));
    }
}
