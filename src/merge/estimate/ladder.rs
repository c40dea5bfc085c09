//! Steps down to a simpler method when one cannot give a sound field.

use crate::geostat::Surface;
use crate::merge::methods::{Declined, Estimate, MethodRef, Problem};

pub struct Rung {
    pub method: MethodRef,
    pub estimate: Estimate,
    /// Why the methods before it gave no field.
    pub reason: Option<String>,
}

/// The first method from which `run` gets a sound field.
pub fn step_down(
    problem: &Problem<'_>,
    run: &dyn Fn(MethodRef) -> Result<Estimate, Declined>,
) -> Result<Rung, Declined> {
    let requested = problem.settings.requested;
    let first = requested
        .replacement(&problem.settings)
        .unwrap_or(requested);
    let fallbacks = first
        .fallbacks()
        .iter()
        .copied()
        .filter(|method| *method != first);
    let mut reasons: Vec<String> = Vec::new();
    for method in [first].into_iter().chain(fallbacks) {
        match run(method).and_then(|estimate| checked(problem, estimate)) {
            Ok(estimate) => {
                let reason = (!reasons.is_empty()).then(|| reasons.join("; "));
                return Ok(Rung {
                    method,
                    estimate,
                    reason,
                });
            }
            Err(Declined(reason)) if !reasons.contains(&reason) => reasons.push(reason),
            Err(_) => {}
        }
    }
    Err(Declined(reasons.join("; ")))
}

/// Cuts negative depths at zero, and refuses a field in which the arithmetic broke down.
fn checked(problem: &Problem<'_>, mut estimate: Estimate) -> Result<Estimate, Declined> {
    let Surface { mean, sd } = &mut estimate.surface;
    let radar = problem.radar.unwrap_or_default();
    let is_broken = |(mean, sd): (&f32, &f32)| {
        mean.is_infinite() || sd.is_infinite() || mean.is_nan() != sd.is_nan()
    };
    let is_lost = |(mean, radar): (&f32, &f32)| mean.is_nan() && !radar.is_nan();
    if mean.iter().zip(sd.iter()).any(is_broken) || mean.iter().zip(radar).any(is_lost) {
        return Err("the computation gave undefined values".into());
    }
    for mm in mean.iter_mut().filter(|mm| **mm <= 0.0) {
        *mm = 0.0;
    }
    for withheld in estimate.gauges.withheld.values_mut() {
        withheld.estimate = withheld.estimate.max(0.0);
    }
    Ok(estimate)
}
