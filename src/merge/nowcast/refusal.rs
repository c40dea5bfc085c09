//! Why there is no nowcast.

use crate::model::{Feed, FeedFault, Layer, Product, Span, Symptom};

pub const LONGEST_STEP: Span = Span::hours(1);
pub const LONGEST_LEAD: Span = Span::hours(6);

/// Showers do not keep their shape for longer, so scans farther apart show no motion.
pub const LONGEST_INTERVAL: Span = Span::minutes(15);

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum NoNowcast {
    #[error("a nowcast's step may be {LONGEST_STEP} at most, and this one is {0}")]
    LongStep(Span),
    #[error(
        "the lead must be a whole number of steps of {step}, from one step to {LONGEST_LEAD}, and {lead} is not"
    )]
    Lead { lead: Span, step: Span },
    #[error("a nowcast needs at least two members")]
    FewMembers,
    #[error("the newest product has no radar")]
    NoRadar,
    #[error(
        "the radar is stale: it has no scan in the last {LONGEST_INTERVAL} of the newest product"
    )]
    StaleRadar,
    #[error(
        "the rain's motion needs two scans that are at most {LONGEST_INTERVAL} long, and at most that far apart"
    )]
    SparseScans,
    /// With what was seen.
    #[error("the radar is in doubt: {0}")]
    RadarInDoubt(String),
    #[error("the scans, the product and the grid differ in size")]
    OtherGrid,
    #[error("the nowcast was cancelled")]
    Cancelled,
}

/// Whether such settings can ever give a nowcast.
pub fn check_nowcast(step: Span, lead: Span, members: usize) -> Result<(), NoNowcast> {
    if step > LONGEST_STEP {
        return Err(NoNowcast::LongStep(step));
    }
    let is_whole = lead.seconds().checked_rem(step.seconds()) == Some(0);
    if !is_whole || lead < step || lead > LONGEST_LEAD {
        return Err(NoNowcast::Lead { lead, step });
    }
    if members < 2 {
        return Err(NoNowcast::FewMembers);
    }
    Ok(())
}

/// The product's radar before any correction, if a nowcast may rest on it.
pub fn sound_radar(product: &Product) -> Result<&[f32], NoNowcast> {
    // The product is without a spoke, so the correction takes that out of the scans too.
    let casts_doubt = |fault: &&FeedFault| {
        fault.is_in_doubt() || (fault.feed == Feed::Radar && fault.symptom != Symptom::Spoke)
    };
    if let Some(fault) = product.report.feed_faults.iter().find(casts_doubt) {
        return Err(NoNowcast::RadarInDoubt(fault.text.clone()));
    }
    let radar = product.layers.get(&Layer::Radar);
    radar.map(Vec::as_slice).ok_or(NoNowcast::NoRadar)
}
