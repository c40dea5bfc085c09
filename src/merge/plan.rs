//! What the settings come to: stages, an estimator and its fallbacks. Only this file knows of `auto` and `--textbook`.

use super::estimate::{Estimation, Estimator, RegionalVariograms};
use super::extremes::Limits;
use super::methods::{Auto, Bias, Ked, MethodRef, MethodSettings, Safeguards};
use super::observe::{LONGEST_SHARED, divides_an_hour};
use super::prepare::{Pipeline, Switches};
use super::settings::Settings;
use super::transform::BoxCox;
use crate::model::{Span, Stage};

pub struct Plan<'a> {
    /// A cell that lacks a scan is missing, and not scaled up.
    pub needs_every_scan: bool,
    pub follows_motion: bool,
    pub checks_scans: bool,
    pub checks_health: bool,
    pub pipeline: Pipeline,
    pub for_methods: MethodSettings<'a>,
    pub estimation: Estimation,
    pub limits: Limits,
}

/// Those that are on unless the method is run as published.
pub fn default_stages(method: MethodRef) -> &'static [Stage] {
    if is_auto(method) { &Stage::ALL } else { &[] }
}

fn is_auto(method: MethodRef) -> bool {
    method == &Auto as MethodRef
}

impl Settings {
    pub(super) fn plan(&self) -> Plan<'_> {
        let uses_gauges = self.method.uses_gauges();
        Plan {
            needs_every_scan: self.textbook,
            follows_motion: self.stages.contains(&Stage::Advection),
            checks_scans: self.takes_sources(),
            checks_health: self.stages.contains(&Stage::Quality),
            pipeline: Pipeline::of(&Switches {
                stages: &self.stages,
                checks_input: !self.textbook,
                has_both_feeds: self.takes_sources(),
            }),
            for_methods: self.for_methods(),
            estimation: Estimation {
                chain: Estimator::chain(self.first_method(), |method| self.estimator(method)),
                fills_holes: uses_gauges && !self.textbook,
            },
            limits: Limits {
                uses_gauges,
                caps_estimate: !self.textbook,
            },
        }
    }

    /// Whether what comes after a step may revise it.
    pub fn has_hindsight(&self) -> bool {
        self.stages.contains(&Stage::Hindsight)
    }

    /// Whether such steps are scaled to the analysis of their hour.
    pub fn settles(&self, step: Span) -> bool {
        self.has_hindsight() && divides_an_hour(step)
    }

    pub fn shares_slow_readings(&self) -> bool {
        self.stages.contains(&Stage::CarryOver)
    }

    /// A wet reading over a longer period is not used.
    pub fn longest_reading(&self, step: Span) -> Span {
        if self.shares_slow_readings() {
            step.max(LONGEST_SHARED)
        } else {
            step
        }
    }

    pub fn takes_links(&self) -> bool {
        is_auto(self.first_method())
    }

    /// Only a method that has both can weigh an auxiliary product against the radar.
    pub fn takes_sources(&self) -> bool {
        self.method.uses_radar() && self.method.uses_gauges() && !self.textbook
    }

    /// `auto` has no published form, and no use for a fixed variogram.
    fn first_method(&self) -> MethodRef {
        if is_auto(self.method) && (self.textbook || self.variogram.is_some()) {
            &Ked
        } else {
            self.method
        }
    }

    fn estimator(&self, method: MethodRef) -> Estimator {
        if is_auto(method) {
            return Estimator {
                method,
                needs_unbiased_radar: true,
                regions: Some(RegionalVariograms::Shared),
            };
        }
        // As published, kriging takes all gauges at once.
        let by_region = method.can_run_by_region() && !self.textbook;
        Estimator {
            regions: by_region.then_some(RegionalVariograms::Own(self.box_cox())),
            ..Estimator::plain(method)
        }
    }

    /// A fixed variogram is of depths.
    fn box_cox(&self) -> BoxCox {
        if self.stages.contains(&Stage::Transform) && self.variogram.is_none() {
            BoxCox::SquareRoot
        } else {
            BoxCox::Identity
        }
    }

    fn safeguards(&self) -> Safeguards {
        if !self.textbook {
            return Safeguards::USUAL;
        }
        Safeguards {
            // As a fallback it has to serve while the gauges are down.
            pools_bias: self.method != &Bias as MethodRef,
            ..Safeguards::AS_PUBLISHED
        }
    }

    fn for_methods(&self) -> MethodSettings<'_> {
        MethodSettings {
            safeguards: self.safeguards(),
            // `auto` transforms for itself, and not for its fallbacks and the rolling variograms.
            box_cox: if is_auto(self.method) {
                BoxCox::Identity
            } else {
                self.box_cox()
            },
            stages: &self.stages,
            variogram: self.variogram,
            variogram_source: self.variogram_source,
            variogram_model: self.variogram_model,
            anisotropy: self.anisotropy,
            covariates: &self.covariates,
            bias_estimator: self.bias_estimator,
        }
    }
}
