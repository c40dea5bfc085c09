//! A method, with how it is run.

use crate::merge::methods::MethodRef;
use crate::merge::transform::BoxCox;

#[derive(Clone, Copy)]
pub struct Estimator {
    pub method: MethodRef,
    /// It expects the radar to be about right, and so gets it without its mean-field bias.
    pub needs_unbiased_radar: bool,
    /// `None` where it takes all gauges at once, however many there are.
    pub regions: Option<RegionalVariograms>,
}

#[derive(Clone, Copy)]
pub enum RegionalVariograms {
    /// It fits none, so regions share those of the whole network.
    Shared,
    /// Each region fits its own, on this scale.
    Own(BoxCox),
}

impl Estimator {
    pub fn plain(method: MethodRef) -> Self {
        Self {
            method,
            needs_unbiased_radar: false,
            regions: None,
        }
    }

    /// The method, and then what is tried when it declines.
    pub fn chain(method: MethodRef, estimator_of: impl Fn(MethodRef) -> Self) -> Vec<Self> {
        let fallbacks = method.fallbacks().iter().copied();
        let others = fallbacks.filter(|other| *other != method);
        [method]
            .into_iter()
            .chain(others)
            .map(estimator_of)
            .collect()
    }
}
