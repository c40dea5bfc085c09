//! What forecasters take from the members, cell by cell. A cell that any member lacks is missing.

use rayon::prelude::*;

/// `of_cell` gets the members' values in one cell, in no order that it may rely on.
fn each_cell(members: &[Vec<f32>], of_cell: impl Fn(&mut [f32]) -> f32 + Sync) -> Vec<f32> {
    let cell = |values: &mut Vec<f32>, cell: usize| {
        values.clear();
        values.extend(members.iter().map(|member| member[cell]));
        if values.iter().any(|value| value.is_nan()) {
            f32::NAN
        } else {
            of_cell(values)
        }
    };
    (0..members.first().map_or(0, Vec::len))
        .into_par_iter()
        .map_init(Vec::new, cell)
        .collect()
}

/// Of sorted values, at the positions k / (n + 1): a new draw falls below with the chance `share`.
pub fn quantile_of(sorted: &[f32], share: f64) -> f32 {
    let position = (share * (sorted.len() + 1) as f64 - 1.0).clamp(0.0, (sorted.len() - 1) as f64);
    let low = sorted[position as usize];
    let high = sorted[position.ceil() as usize];
    low + position.fract() as f32 * (high - low)
}

pub fn quantile(members: &[Vec<f32>], share: f64) -> Vec<f32> {
    each_cell(members, |values| {
        values.sort_unstable_by(f32::total_cmp);
        quantile_of(values, share)
    })
}

/// The share of the members that are over the threshold.
pub fn exceedance(members: &[Vec<f32>], threshold_mm: f32) -> Vec<f32> {
    each_cell(members, |values| {
        values.iter().filter(|&&mm| mm > threshold_mm).count() as f32 / values.len() as f32
    })
}

pub fn spread(members: &[Vec<f32>]) -> Vec<f32> {
    each_cell(members, |values| {
        let mean = values.iter().sum::<f32>() / values.len() as f32;
        (values.iter().map(|mm| (mm - mean).powi(2)).sum::<f32>() / (values.len() - 1) as f32)
            .sqrt()
    })
}
