//! The merging methods, and the ladder that steps down when one cannot give a sound field.

mod auto;
mod bias;
mod cokriging;
mod context;
mod differences;
mod estimate;
mod factors;
mod kalman;
mod ked;
mod ked_nsv;
pub mod ordinary;
mod radar;
mod regional;
mod todini;

pub use auto::AutoMemory;
pub use context::Context;
pub use estimate::{Declined, ErrorStructure, Estimate, Uses};
pub use kalman::KalmanMemory;
pub use todini::TodiniMemory;

use super::regions::MOST_SITES_AT_ONCE;
use super::stages::transform::on_roots;
use crate::model::Method;

type Run = fn(&Context<'_>) -> Result<Estimate, Declined>;

fn implementation(method: Method) -> Run {
    match method {
        Method::Auto => auto::run,
        Method::Ked => ked::run,
        Method::Bias => bias::ratio_of_sums,
        Method::BiasMean => bias::mean_of_ratios,
        Method::Brandes => factors::brandes,
        Method::Cokriging => cokriging::run,
        Method::Conditional => differences::conditional,
        Method::Kalman => kalman::one_factor,
        Method::KalmanLocal => kalman::factor_a_gauge,
        Method::KedNsv => ked_nsv::run,
        Method::Multiquadric => factors::multiquadric,
        Method::Nearest => factors::nearest,
        Method::Todini => todini::run,
        Method::Differences => differences::run,
        Method::Ok => ordinary::run,
        Method::Radar => radar::run,
    }
}

/// The methods to try for a requested one, best first.
fn ladder(first: Method) -> Vec<Method> {
    use Method::{Bias, Differences, Ked, KedNsv, Ok, Radar};
    let below: &[Method] = match first {
        Radar => &[Ok],
        Ok => &[Bias, Radar],
        KedNsv => &[Ked, Differences, Bias, Radar, Ok],
        _ => &[Differences, Bias, Radar, Ok],
    };
    [first]
        .into_iter()
        .chain(below.iter().copied().filter(|&method| method != first))
        .collect()
}

fn run(context: &Context<'_>, method: Method) -> Result<Estimate, Declined> {
    use Method::{Auto, Cokriging, Conditional, Differences, Ked, KedNsv, Ok, Todini};
    // As published, kriging takes all gauges at once.
    let is_large = context.sites.len() > MOST_SITES_AT_ONCE
        && !context.is_region
        && !context.settings.textbook;
    if is_large && matches!(method, Auto | Ok | Ked | Conditional | Differences) {
        // Without radar no region could run the method, and each would krige its gauges in vain.
        (method != Ok)
            .then(|| context.radar_and_pairs())
            .transpose()?;
        return regional::run(context, method);
    }
    let kriges = matches!(
        method,
        Ok | Ked | KedNsv | Todini | Cokriging | Conditional | Differences
    );
    if kriges && context.settings.kriges_roots() {
        on_roots(context, implementation(method))
    } else {
        implementation(method)(context)
    }
}

/// The first method that gives a field, and why those before it did not.
pub fn run_ladder(context: &Context<'_>) -> Result<(Method, Estimate, Option<String>), String> {
    let mut reasons: Vec<String> = Vec::new();
    for method in ladder(context.settings.first_method()) {
        match run(context, method).and_then(|estimate| checked(context, estimate)) {
            Ok(estimate) => {
                return Ok((
                    method,
                    estimate,
                    (!reasons.is_empty()).then(|| reasons.join("; ")),
                ));
            }
            Err(Declined(reason)) if !reasons.contains(&reason) => reasons.push(reason),
            Err(_) => {}
        }
    }
    Err(reasons.join("; "))
}

/// Cuts negative depths at zero, and refuses a field in which the arithmetic broke down.
fn checked(context: &Context<'_>, mut estimate: Estimate) -> Result<Estimate, Declined> {
    let surface = &mut estimate.surface;
    let broken = |(mean, sd): (&f32, &f32)| {
        mean.is_infinite() || sd.is_infinite() || mean.is_nan() != sd.is_nan()
    };
    let lost = |(mean, radar): (&f32, &f32)| mean.is_nan() && !radar.is_nan();
    if surface.mean.iter().zip(&surface.sd).any(broken)
        || surface
            .mean
            .iter()
            .zip(context.radar.unwrap_or_default())
            .any(lost)
    {
        return Err("the computation gave undefined values".into());
    }
    surface
        .mean
        .iter_mut()
        .filter(|mm| **mm <= 0.0)
        .for_each(|mm| *mm = 0.0);
    estimate
        .withheld
        .values_mut()
        .for_each(|withheld| withheld.estimate = withheld.estimate.max(0.0));
    Ok(estimate)
}
