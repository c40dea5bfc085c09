//! Scores at gauges that a merge did not use. Pure, like the merge itself.

mod cross_validation;
mod further;
mod scores;

pub use cross_validation::{Candidate, CrossValidation, Verdict};
pub use further::PlainScores;
pub use scores::leave_one_out_scores;
