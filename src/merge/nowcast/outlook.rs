//! What all members have in common at one lead: each cell's distribution, and how the noise moves and changes.

use rayon::prelude::*;

use super::cascade::Cascade;
use super::growth::Growth;
use super::image::{Image, level_of};
use super::inflow::hide_sources;
use super::marginal::MARGINALS;
use super::motion::{Motion, Motions};
use super::noise::{Renewal, torus_for};
use super::past::Past;
use super::scales::{self, Scale};
use super::trajectories::{NODE_CELLS, NODE_LEVEL, Trajectories};
use crate::geostat::vectorised;

/// Larger scales do not fade within hours.
const LASTING_KM: f32 = 128.0;

/// It bounds the memory for grids of very small cells.
const MOST_LEVELS: usize = 9;

/// The noise of a level also has variance in the next finer band, about this share of that in its own.
const LEAK: f32 = 0.15;

/// White noise has about twice the share of its variance in its own band that the smoother noise of other levels has.
const FINEST_SHARE: f32 = 0.5;

/// No member's rain is heavier than this, or than twice the heaviest at the start if that is more.
const LEAST_CEILING_MM_H: f32 = 100.0;

/// Far from the gauges, a product has about this much without knowing anything.
const TRACE_MM_H: f32 = 0.05;

/// All that is learnt from the scans.
pub struct Extrapolation {
    pub grid: [usize; 2],
    pub torus: [usize; 2],
    pub scales: Vec<Scale>,
    /// Of the rain and of its square root, with `padding` cells around the grid.
    moments: [Cascade; 2],
    padding: usize,
    growth: Growth,
    trajectories: Trajectories,
    ceiling_mm_h: f32,
    /// The lead that it has reached.
    hours: f32,
}

pub struct Outlook {
    /// Since the newest scan.
    pub hours: f32,
    pub hours_before: f32,
    /// Each cell's `a` and `b`, with `margin` cells around the grid.
    pub marginals: [Image; 2],
    pub margin: usize,
    pub ceiling_mm_h: f32,
    /// For each cell of the grid, that of the torus whose noise has moved there.
    pub noise_cells: Vec<u32>,
    pub renewals: Vec<Renewal>,
    /// The grid's nodes, row by row.
    pub nodes: Vec<Node>,
}

pub struct Node {
    pub origin: [f32; 2],
    /// The mean and the standard deviation of the growth's logarithm.
    pub growth: [f32; 2],
}

impl Extrapolation {
    /// `unseen_mm_h` is rain that the scans lack. Members may look up to `margin` cells beyond the grid.
    pub fn learn(mut past: Past, unseen_mm_h: &Image, margin: usize) -> Self {
        let grid = past.newest().shape();
        let motions = Motions::of(&past);
        fill_from_the_scan_before(&mut past, &motions.showers);
        hide_sources(&mut past, &motions.showers);
        let levels = level_of(LASTING_KM, past.cell_km())
            .min(grid[0].max(grid[1]).ilog2() as usize + 1)
            .clamp(NODE_LEVEL, MOST_LEVELS);
        let padding = 1 << levels;
        let start = past.newest().zip(unseen_mm_h, with_unseen).padded(padding);
        let moments = || [start.clone(), start.map(f32::sqrt)].map(|own| Cascade::of(&own, levels));
        let growth = || Growth::learn(&past, &motions.showers, &start, padding);
        let (scales, (moments, growth)) = rayon::join(
            || scales::learn(&past, &motions.showers, levels),
            || rayon::join(moments, growth),
        );
        Self {
            grid,
            torus: torus_for(grid, levels),
            scales,
            moments,
            padding,
            growth,
            trajectories: Trajectories::new(motions, grid, margin),
            ceiling_mm_h: (2.0 * start.peak()).max(LEAST_CEILING_MM_H),
            hours: 0.0,
        }
    }

    /// Goes on to a later lead.
    pub fn advance_to(&mut self, hours: f32) -> Outlook {
        let hours_before = std::mem::replace(&mut self.hours, hours);
        self.trajectories.extend(hours_before, hours);
        let displacements = self.trajectories.displacements();
        let [width, height] = self.grid.map(|cells| cells.div_ceil(NODE_CELLS));
        let node = |index: usize| {
            let origin = self
                .trajectories
                .origin_of_node(index / width, index % width);
            Node {
                origin,
                growth: self.growth.log_factor(origin, hours),
            }
        };
        Outlook {
            hours,
            hours_before,
            marginals: self.marginals(&displacements),
            margin: self.trajectories.margin,
            ceiling_mm_h: self.ceiling_mm_h,
            noise_cells: self.noise_cells(&displacements),
            renewals: renewals(&self.scales, hours_before, hours),
            nodes: (0..width * height).map(node).collect(),
        }
    }

    fn marginals(&self, [down, across]: &[Image; 2]) -> [Image; 2] {
        let correlations =
            Vec::from_iter(self.scales.iter().map(|own| own.correlation(self.hours)));
        let faded = |moment: usize| self.moments[moment].faded(&correlations);
        let (mean, root) = rayon::join(|| faded(0), || faded(1));
        let offset = self.padding as f32 - self.trajectories.margin as f32;
        let [width, height] = self.trajectories.shape;
        let [mut a, mut b] = [(); 2].map(|()| Image::filled(width, height, 0.0));
        let lines = a
            .values
            .par_chunks_mut(width)
            .zip(b.values.par_chunks_mut(width));
        let table = &*MARGINALS;
        lines.enumerate().for_each(|(row, (a, b))| {
            let moves = down.row(row).iter().zip(across.row(row));
            let cells = (0_i32..).zip(moves).zip(a.iter_mut().zip(b));
            for ((column, (down, across)), (a, b)) in cells {
                let origin = (row as f32 + offset + down, column as f32 + offset + across);
                let [mean, root] = Image::sample_each([&mean, &root], origin.0, origin.1);
                [*a, *b] = table.fit(mean, root);
            }
        });
        [a, b]
    }

    /// The nearest cell, since interpolation would take variance from the noise.
    fn noise_cells(&self, [down, across]: &[Image; 2]) -> Vec<u32> {
        let ([width, height], margin) = (self.grid, self.trajectories.margin);
        let [columns, rows] = self.torus.map(|cells| cells as i32);
        let wrapped = |at: f32, cells: i32| {
            let turns = (at + 0.5) / cells as f32;
            (((turns - turns.floor()) * cells as f32) as i32).min(cells - 1)
        };
        let mut cells = vec![0; width * height];
        cells
            .par_chunks_mut(width)
            .enumerate()
            .for_each(|(row, line)| {
                let [down, across] = [down, across].map(|all| &all.row(row + margin)[margin..]);
                vectorised(
                    #[inline(always)]
                    || {
                        for (column, (cell, (down, across))) in
                            line.iter_mut().zip(down.iter().zip(across)).enumerate()
                        {
                            let first = wrapped(row as f32 + down, rows) * columns;
                            *cell =
                                (first + wrapped(column as i32 as f32 + across, columns)) as u32;
                        }
                    },
                );
            });
        cells
    }
}

/// Where neither radar nor gauges know of rain, a cell stays unknown.
fn with_unseen(seen_mm_h: f32, unseen_mm_h: f32) -> f32 {
    if seen_mm_h.is_nan() && unseen_mm_h > TRACE_MM_H {
        unseen_mm_h
    } else {
        seen_mm_h + unseen_mm_h
    }
}

/// One radar of a composite may be late for the newest scan.
fn fill_from_the_scan_before(past: &mut Past, motion: &Motion) {
    let [newest, before, ..] = &mut past.frames[..] else {
        return;
    };
    let mut cells = newest.mm_h.values.iter().zip(&before.mm_h.values);
    if cells.any(|(now, before)| now.is_nan() && !before.is_nan()) {
        let moved = motion.advect(&before.mm_h, before.age_hours);
        newest.mm_h = newest
            .mm_h
            .zip(&moved, |own, moved| if own.is_nan() { moved } else { own });
    }
}

/// The noise has unit variance, shared among the scales by what each has lost. Each is an AR(1) process that starts
/// from nothing at the newest scan.
fn renewals(scales: &[Scale], hours_before: f32, hours: f32) -> Vec<Renewal> {
    let renewal = |(level, scale): (usize, &Scale)| {
        let lost = |hours: f32| -(-2.0 * hours / scale.lifetime_hours).exp_m1();
        let leaked = scales
            .get(level + 1)
            .map_or(0.0, |coarser| LEAK * coarser.variance);
        let own = (scale.variance - leaked).max(0.05 * scale.variance);
        Renewal {
            kept: scale.correlation(hours - hours_before)
                * (lost(hours_before) / lost(hours)).sqrt(),
            variance: own * lost(hours) * if level == 0 { FINEST_SHARE } else { 1.0 },
        }
    };
    let mut all = Vec::from_iter(scales.iter().enumerate().map(renewal));
    let total: f32 = all.iter().map(|own| own.variance).sum();
    all.iter_mut().for_each(|own| own.variance /= total);
    all
}
