//! Finds the dry places out of which rain keeps coming.
//!
//! Moving rain leaves a dry place behind it. Where it does not, and its upwind edge stands still, either the radar is blind
//! there and says zero, or storms keep forming there. Either way what lies upwind is unknown, and not dry.

use super::image::Image;
use super::motion::Motion;
use super::past::Past;

/// Rain that lasts is at least this heavy in every scan.
const LASTING_MM_H: f32 = 0.1;

/// Lasting rain lies at most so many cells from the dry place.
const EDGE_CELLS: f32 = 3.0;

/// Over the scans the rain must have moved three times as far, or its edge could not be seen to stand.
const LEAST_TRAVEL_CELLS: f32 = 3.0 * EDGE_CELLS;

/// Makes those places NaN in every frame.
pub fn hide_sources(past: &mut Past, motion: &Motion) {
    let Image { width, height, .. } = *past.newest();
    let over_frames = |pick: fn(f32, f32) -> f32| {
        let older = past.frames[1..].iter();
        older.fold(past.newest().clone(), |all, frame| {
            all.zip(&frame.mm_h, pick)
        })
    };
    let (most, least) = (over_frames(f32::max), over_frames(f32::min));
    let hours = past.frames[past.frames.len() - 1].age_hours;
    let dry_cell_at = |[row, column]: [f32; 2]| {
        let is_within = |at: f32, cells: usize| (0.0..cells as f32).contains(&(at + 0.5));
        (is_within(row, height) && is_within(column, width))
            .then(|| (row + 0.5) as usize * width + (column + 0.5) as usize)
            .filter(|&cell| most.values[cell] == 0.0)
    };
    let mut is_hidden = vec![false; width * height];
    for cell in (0..width * height).filter(|&cell| least.values[cell] >= LASTING_MM_H) {
        let place = [(cell / width) as f32, (cell % width) as f32];
        let velocity = motion.at(place);
        let speed = velocity[0].hypot(velocity[1]);
        if speed * hours >= LEAST_TRAVEL_CELLS {
            let upwind = |cells: u32| {
                [0, 1].map(|i| place[i] - velocity[i] / speed * (EDGE_CELLS + cells as f32))
            };
            let dry = (0..).map(upwind).map_while(dry_cell_at);
            dry.for_each(|other| is_hidden[other] = true);
        }
    }
    for frame in &mut past.frames {
        let cells = frame.mm_h.values.iter_mut().zip(&is_hidden);
        cells
            .filter(|(_, is_hidden)| **is_hidden)
            .for_each(|(mm_h, _)| *mm_h = f32::NAN);
    }
}
