//! What is known of a step. Numbers that end in `_ms` are wall-clock times.

use crate::model::{Marks, Time};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Step {
    pub end: Time,
    pub state: StepState,
    /// When its last input came, for retention. `None` once that has removed its inputs.
    pub received_ms: Option<i64>,
    /// Of the domain's input, at the last write to this step.
    pub input_version: i64,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub enum StepState {
    #[default]
    Empty,
    /// It waits for its first product. `closed_ms` is when input from its end or later was first seen.
    Collecting {
        input: NewInput,
        closed_ms: Option<i64>,
    },
    /// Its input gave no product.
    SetAside {
        reason: String,
    },
    Settled {
        published: Published,
    },
    /// An earlier step has changed, so it is merged again from `due_ms` on.
    Stale {
        published: Published,
        due_ms: i64,
    },
    /// Late input waits for its merge. The step may be stale as well.
    Revising {
        published: Published,
        input: NewInput,
        stale_ms: Option<i64>,
    },
    /// Late input was tried and hardly changed the field. It is stored once no more comes.
    Deferred {
        published: Published,
        input: NewInput,
        stale_ms: Option<i64>,
    },
    /// Only `reprocess` revises it.
    Expired {
        published: Published,
        loss: Loss,
    },
}

/// What has come for a step since its last stored merge.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct NewInput {
    pub change: Change,
    /// Of the domain's input, at the last write to this step.
    pub version: i64,
    pub first_ms: i64,
    pub last_ms: i64,
    /// No more is waited for.
    pub is_ready: bool,
}

/// Of several, the greatest counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Change {
    /// Only readings of no rain.
    DryReadings,
    Input,
    /// An operator's.
    Correction,
}

/// The step's newest revision, which may have expired.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Published {
    pub revision: u32,
    pub evidence: Evidence,
}

/// What a merge had to go on.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Evidence {
    /// All the usual input was there.
    pub was_complete: bool,
    /// Radar, gauges and product show no rain anywhere, and no doubt of that.
    pub is_dry: bool,
    /// It fell back to another method, in a domain that usually has both feeds.
    pub is_fallback: bool,
    /// The feed that it lacked, wholly or largely, or that was broken or in doubt.
    pub shortfall: Option<String>,
    /// Those of its product.
    pub marks: Marks,
}

/// What retention has removed. The greater counts, since a product can be made again from its inputs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Loss {
    Product,
    Inputs,
}

impl StepState {
    pub fn published(&self) -> Option<&Published> {
        match self {
            Self::Empty | Self::Collecting { .. } | Self::SetAside { .. } => None,
            Self::Settled { published }
            | Self::Stale { published, .. }
            | Self::Revising { published, .. }
            | Self::Deferred { published, .. }
            | Self::Expired { published, .. } => Some(published),
        }
    }

    /// Input that is in no stored merge.
    pub fn input(&self) -> Option<NewInput> {
        match self {
            Self::Deferred { input, .. } => Some(*input),
            _ => self.unseen_input(),
        }
    }

    /// Input that no merge has even tried.
    pub fn unseen_input(&self) -> Option<NewInput> {
        match self {
            Self::Collecting { input, .. } | Self::Revising { input, .. } => Some(*input),
            _ => None,
        }
    }

    /// Where an earlier step has changed, when this one may be merged again for that.
    pub fn stale_ms(&self) -> Option<i64> {
        match self {
            Self::Stale { due_ms, .. } => Some(*due_ms),
            Self::Revising { stale_ms, .. } | Self::Deferred { stale_ms, .. } => *stale_ms,
            _ => None,
        }
    }

    /// Whether it waits for a merge.
    pub fn is_pending(&self) -> bool {
        self.input().is_some() || self.stale_ms().is_some()
    }

    pub fn is_published(&self) -> bool {
        self.published().is_some()
    }

    pub fn loss(&self) -> Option<Loss> {
        match self {
            Self::Expired { loss, .. } => Some(*loss),
            _ => None,
        }
    }

    pub fn is_expired(&self) -> bool {
        matches!(self, Self::Expired { .. })
    }
}
