//! The merging methods, and the ladder that steps down when one cannot give a sound field.

mod bias;
mod context;
mod differences;
mod ked;
pub mod ordinary;
mod radar;

pub use context::{Context, Declined, Estimate, Uses};

use crate::model::Method;

type Run = fn(&Context<'_>) -> Result<Estimate, Declined>;

fn implementation(method: Method) -> Run {
    match method {
        Method::Auto | Method::Ked => ked::run,
        Method::Bias => bias::run,
        Method::Differences => differences::run,
        Method::Ok => ordinary::run,
        Method::Radar => radar::run,
    }
}

/// The methods to try for a requested one, best first.
fn ladder(requested: Method) -> Vec<Method> {
    use Method::{Auto, Bias, Differences, Ked, Ok, Radar};
    let first = if requested == Auto { Ked } else { requested };
    let below: &[Method] = match first {
        Radar => &[Ok],
        Ok => &[Bias, Radar],
        _ => &[Differences, Bias, Radar, Ok],
    };
    [first].into_iter().chain(below.iter().copied().filter(|&method| method != first)).collect()
}

/// The first method that gives a field, and why those before it did not.
pub fn run_ladder(context: &Context<'_>) -> Result<(Method, Estimate, Option<String>), String> {
    let mut reasons: Vec<String> = Vec::new();
    for method in ladder(context.settings.method) {
        match implementation(method)(context).and_then(checked) {
            Ok(estimate) => return Ok((method, estimate, (!reasons.is_empty()).then(|| reasons.join("; ")))),
            Err(Declined(reason)) if !reasons.contains(&reason) => reasons.push(reason),
            Err(_) => {}
        }
    }
    Err(reasons.join("; "))
}

/// Cuts negative depths at zero, and refuses a field in which the arithmetic broke down.
fn checked(mut estimate: Estimate) -> Result<Estimate, Declined> {
    let surface = &mut estimate.surface;
    let broken = |(mean, sd): (&f32, &f32)| mean.is_infinite() || sd.is_infinite() || mean.is_nan() != sd.is_nan();
    if surface.mean.iter().zip(&surface.sd).any(broken) {
        return Err("the computation gave undefined values".into());
    }
    surface.mean.iter_mut().filter(|mm| **mm <= 0.0).for_each(|mm| *mm = 0.0);
    Ok(estimate)
}
