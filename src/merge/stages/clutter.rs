//! Masts, wind turbines and hail give a cell or two far more than rain can differ from its surroundings.

use rayon::prelude::*;

use crate::geostat::Plane;
use crate::merge::{WET_MM, note};
use crate::model::{Note, NoteCode};

/// Even a convective core is not this many times the cells beside it.
const MOST_CONTRAST: f32 = 8.0;

/// Larger cells can hold a whole shower.
const LARGEST_CELL_KM: f64 = 2.5;

/// Spikes are found in `raw`. `depth` may have spread them, so each is cut out with its trail.
/// `None` where there are none.
pub fn remove(
    plane: &Plane,
    raw: &[f32],
    depth: &[f32],
    notes: &mut Vec<Note>,
) -> Option<Vec<f32>> {
    if plane.shortest_side_km() > LARGEST_CELL_KM {
        return None;
    }
    let around = |cell: usize, reach: usize| {
        let span =
            move |at: usize, cells: usize| at.saturating_sub(reach)..(at + reach + 1).min(cells);
        span(cell / plane.width, plane.height).flat_map(move |row| {
            span(cell % plane.width, plane.width).map(move |column| row * plane.width + column)
        })
    };
    let is_spike = |&cell: &usize| {
        let limit = raw[cell] / MOST_CONTRAST - WET_MM as f32;
        // The cell itself and one neighbour may be over the limit.
        limit > 0.0
            && around(cell, 1)
                .filter(|&other| raw[other] >= limit || raw[other].is_nan())
                .count()
                <= 2
    };
    let spikes: Vec<usize> = (0..raw.len()).into_par_iter().filter(is_spike).collect();
    let highest = spikes.iter().map(|&cell| raw[cell]).reduce(f32::max)?;
    let mut cleaned = depth.to_vec();
    for &spike in &spikes {
        let usual = |cell: usize| {
            around(cell, 1)
                .filter(|other| spikes.binary_search(other).is_err())
                .map(|other| raw[other])
                .fold(0.0, f32::max)
        };
        let reach = if std::ptr::eq(raw, depth) { 0 } else { 4 };
        around(spike, reach)
            .filter(|&cell| depth[cell] > usual(cell))
            .for_each(|cell| cleaned[cell] = usual(cell));
    }
    notes.push(note(
        NoteCode::ClutterRemoved,
        format!(
            "{} isolated radar spikes of up to {highest:.1} mm were cut to their surroundings",
            spikes.len()
        ),
    ));
    Some(cleaned)
}
