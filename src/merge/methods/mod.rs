//! The merging methods, and the ladder that steps down when one cannot give a sound field.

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
mod todini;

pub use context::Context;
pub use estimate::{Declined, ErrorStructure, Estimate, Uses};
pub use kalman::KalmanMemory;
pub use todini::TodiniMemory;

use crate::model::Method;

type Run = fn(&Context<'_>) -> Result<Estimate, Declined>;

fn implementation(method: Method) -> Run {
    match method {
        Method::Auto | Method::Ked => ked::run,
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
fn ladder(requested: Method) -> Vec<Method> {
    use Method::{Auto, Bias, Differences, Ked, KedNsv, Ok, Radar};
    let first = if requested == Auto { Ked } else { requested };
    let below: &[Method] = match first {
        Radar => &[Ok],
        Ok => &[Bias, Radar],
        KedNsv => &[Ked, Differences, Bias, Radar, Ok],
        _ => &[Differences, Bias, Radar, Ok],
    };
    [first].into_iter().chain(below.iter().copied().filter(|&method| method != first)).collect()
}

/// The first method that gives a field, and why those before it did not.
pub fn run_ladder(context: &Context<'_>) -> Result<(Method, Estimate, Option<String>), String> {
    let mut reasons: Vec<String> = Vec::new();
    for method in ladder(context.settings.method) {
        match implementation(method)(context).and_then(|estimate| checked(context, estimate)) {
            Ok(estimate) => return Ok((method, estimate, (!reasons.is_empty()).then(|| reasons.join("; ")))),
            Err(Declined(reason)) if !reasons.contains(&reason) => reasons.push(reason),
            Err(_) => {}
        }
    }
    Err(reasons.join("; "))
}

/// Cuts negative depths at zero, and refuses a field in which the arithmetic broke down.
fn checked(context: &Context<'_>, mut estimate: Estimate) -> Result<Estimate, Declined> {
    let surface = &mut estimate.surface;
    let broken = |(mean, sd): (&f32, &f32)| mean.is_infinite() || sd.is_infinite() || mean.is_nan() != sd.is_nan();
    let lost = |(mean, radar): (&f32, &f32)| mean.is_nan() && !radar.is_nan();
    if surface.mean.iter().zip(&surface.sd).any(broken)
        || surface.mean.iter().zip(context.radar.unwrap_or_default()).any(lost)
    {
        return Err("the computation gave undefined values".into());
    }
    surface.mean.iter_mut().filter(|mm| **mm <= 0.0).for_each(|mm| *mm = 0.0);
    estimate.withheld.values_mut().for_each(|withheld| withheld.estimate = withheld.estimate.max(0.0));
    Ok(estimate)
}
