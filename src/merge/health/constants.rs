//! The numbers that a gauge's health is judged by.

use std::sync::LazyLock;

use crate::merge::tuning::tuned;
use crate::model::Span;

pub struct Constants {
    /// Where gauges and radar differ by more as a whole, a feed is broken, and says nothing of any one gauge.
    pub max_feed_ratio: f64,
    pub neighbours: usize,
    /// In the one expected depth, beside the radar.
    pub weight_of_neighbours: f64,
    /// Of a sound gauge's root: in an hour without rain, and as a share of the expected root.
    pub dry_sd: f64,
    pub relative_sd: f64,
    /// An hour says nothing unless the gauge or its expectation has this root.
    pub telling_root: f64,
    /// The share of the rain that a blocked gauge catches.
    pub blocked_catch: f64,
    /// How often both witnesses are far wrong about a sound gauge, and a faulty one has the right depth.
    pub sound_misses: f64,
    pub faulty_hits: f64,
    /// The chance that a new gauge is dead, that a sound one dies in a wet hour, and that one mends.
    pub first_chance: f64,
    pub breaking: f64,
    pub mending: f64,
    /// That a dead gauge turns out to be blocked, or a blocked one dead.
    pub changing: f64,
    /// A wrong clock is so much rarer, and one hour changes its odds by at most that factor. One shower
    /// shows in three hours at most, which is far from enough.
    pub clock_rarity: f64,
    pub max_clock_evidence: f64,
    /// From this chance of a fault on, the gauge is left out.
    pub rejected_from: f64,
    /// A gauge's lasting error counts half after so many wet hours, and holds no more than that many.
    pub half_hours: f64,
    pub remembered_hours: f64,
    /// Its square is added to the gauge's error so many times, since it comes back in every step of a total.
    pub lasting_weight: f64,
    pub forgotten_after: Span,
}

pub static HEALTH: LazyLock<Constants> = LazyLock::new(|| Constants {
    max_feed_ratio: 6.0,
    neighbours: 8,
    weight_of_neighbours: 0.3,
    dry_sd: 0.2,
    relative_sd: 0.2,
    telling_root: 0.3,
    blocked_catch: 0.25,
    sound_misses: 0.02,
    faulty_hits: 0.002,
    first_chance: 0.02,
    breaking: 0.001,
    mending: 0.01,
    changing: 0.1,
    clock_rarity: 0.02,
    max_clock_evidence: 5.0,
    rejected_from: 0.6,
    half_hours: 8.0,
    remembered_hours: 50.0,
    lasting_weight: tuned("lasting_weight", 2.0),
    forgotten_after: Span::hours(24 * 366),
});
