//! Marks the constants that `benches/tune.py` chooses. It finds them by this function's name.

#[cfg(not(feature = "tuning"))]
pub fn tuned(_name: &str, value: f64) -> f64 {
    value
}

/// `RAINMERGE_CONSTANTS` holds such as `nugget=0.2 range=50`.
#[cfg(feature = "tuning")]
pub fn tuned(name: &str, value: f64) -> f64 {
    let given = std::env::var("RAINMERGE_CONSTANTS").unwrap_or_default();
    let mut pairs = given.split(' ').filter_map(|pair| pair.split_once('='));
    match pairs.find(|(own, _)| *own == name) {
        Some((_, text)) => text.parse().unwrap_or(f64::NAN),
        None => value,
    }
}
