//! The rain's velocity in every place, by variational echo tracking.
//!
//! It minimises `Σ (later(x + v t/2) - earlier(x - v t/2))² + λ Σ |∇v|²` over all pairs of scans. A search for the
//! best single shift gives the start, and Gauss-Newton steps refine it on coarse images, then on finer ones. Where there is no rain, the
//! second term carries the velocity of the rain around.

use rayon::prelude::*;

use super::image::{Image, from_level, level_of, on_level};
use super::past::{Frame, Past};

const FASTEST_KM_H: f32 = 130.0;

/// The cell size of the images, and the hours between them, that show the motion of rain systems and of single showers.
const SYSTEMS: (f32, f32) = (8.0, 0.5);
const SHOWERS: (f32, f32) = (4.0, 1.0 / 6.0);

/// `λ`, in units of what a typical node with rain knows of its own velocity.
const STIFFNESS: f32 = 1.0;

const GAUSS_NEWTON_STEPS: usize = 3;

/// The search for the first shift goes no farther, in cells.
const LONGEST_SHIFT: usize = 32;

/// Between the nodes that have a velocity of their own.
const NODE_KM: f32 = 16.0;

#[derive(Clone)]
pub struct Motion {
    /// In rows and in columns an hour, at the nodes.
    velocity: [Image; 2],
    /// The nodes are the cells of this level.
    level: usize,
}

/// Two scans at one level. Square roots keep one heavy core from deciding the match.
struct Pair<'a> {
    later: &'a Image,
    earlier: &'a Image,
    hours: f32,
}

/// A node's normal equations: the sums of `gy²`, `gy gx`, `gx²`, `gy r` and `gx r`, for a residual `r` with the gradient `g`.
type Sums = [f32; 5];

/// A line of storms moves otherwise than its showers, as new ones form on one flank and old ones die on the other.
pub struct Motions {
    pub showers: Motion,
    pub systems: Motion,
}

impl Motions {
    pub fn of(past: &Past) -> Self {
        let newest = past.newest();
        // An image of under eight cells a side shows no motion.
        let most = (newest.width.min(newest.height) / 8).max(1).ilog2() as usize;
        let [fine, coarse] =
            [SHOWERS, SYSTEMS].map(|(km, _)| level_of(km, past.cell_km()).min(most));
        let of_frame = |frame: &Frame| {
            let roots = frame.mm_h.map(f32::sqrt).known_means(fine);
            [roots.known_means(coarse - fine), roots]
        };
        let images: Vec<[Image; 2]> = past.frames.par_iter().map(of_frame).collect();
        let [of_systems, of_showers] = [(0, SYSTEMS), (1, SHOWERS)].map(|(which, (_, hours))| {
            let pair = |both @ [later, earlier]: [usize; 2]| Pair {
                later: &images[later][which],
                earlier: &images[earlier][which],
                hours: past.hours_between(both),
            };
            Vec::from_iter(past.pairs(hours).into_iter().map(pair))
        });

        let fastest = past.sides_km.map(|km| FASTEST_KM_H / km);
        let size = (1 << fine) as f32;
        let shift = best_shift(&of_showers, fastest.map(|speed| speed / size));
        let level = level_of(NODE_KM, past.cell_km()).max(coarse);
        let [width, height] = newest.shape().map(|cells| cells.div_ceil(1 << level));
        let mut systems = Motion {
            velocity: shift.map(|speed| Image::filled(width, height, speed * size)),
            level,
        };
        (0..GAUSS_NEWTON_STEPS).for_each(|_| systems.refine(&of_systems, coarse, fastest));
        let mut showers = systems.clone();
        (0..GAUSS_NEWTON_STEPS).for_each(|_| showers.refine(&of_showers, fine, fastest));
        Self { showers, systems }
    }
}

impl Motion {
    /// A share of the way to another motion of the same rain.
    pub fn towards(&self, other: &Self, share: f32) -> Self {
        let mixed = |axis: usize| {
            self.velocity[axis].zip(&other.velocity[axis], |own, other| {
                own + share * (other - own)
            })
        };
        Self {
            velocity: [0, 1].map(mixed),
            level: self.level,
        }
    }

    /// In rows and columns an hour.
    #[inline]
    pub fn at(&self, [row, column]: [f32; 2]) -> [f32; 2] {
        let (row, column) = (on_level(row, self.level), on_level(column, self.level));
        [0, 1].map(|axis| self.velocity[axis].sample(row, column))
    }

    /// Where the rain at a place was so long before, by the midpoint rule.
    pub fn upwind(&self, place: [f32; 2], hours: f32) -> [f32; 2] {
        let back = |velocity: [f32; 2], hours: f32| [0, 1].map(|i| place[i] - hours * velocity[i]);
        back(self.at(back(self.at(place), hours / 2.0)), hours)
    }

    /// The image as it would be after so long. What comes from beyond its edge is NaN.
    pub fn advect(&self, image: &Image, hours: f32) -> Image {
        let [down, across] = [0, 1].map(|axis| {
            let nodes = &self.velocity[axis];
            let displacement = |row: usize, column: usize| {
                let place = [row, column].map(|at| from_level(at as f32, self.level));
                self.upwind(place, hours)[axis] - place[axis]
            };
            let nodes = Image::from_fn(nodes.width, nodes.height, displacement);
            nodes.doubled_times(self.level, image.width, image.height)
        });
        Image::from_fn(image.width, image.height, |row, column| {
            image.sample_within(
                row as f32 + down.at(row, column),
                column as f32 + across.at(row, column),
            )
        })
    }

    /// One Gauss-Newton step, on pairs of this level.
    fn refine(&mut self, pairs: &[Pair<'_>], level: usize, fastest: [f32; 2]) {
        let of_pairs: Vec<Vec<Sums>> = pairs
            .par_iter()
            .map(|pair| self.normal_equations(pair, level))
            .collect();
        let mut sums = vec![Sums::default(); self.velocity[0].values.len()];
        for (node, own) in of_pairs.iter().flat_map(|all| all.iter().enumerate()) {
            (0..5).for_each(|k| sums[node][k] += own[k]);
        }
        // A node counts by the root of its contrast, so that one storm does not set the motion of the light rain around.
        let contrast = |sums: &Sums| sums[0] + sums[2];
        for own in &mut sums {
            let root = contrast(own).sqrt().max(1e-6);
            *own = own.map(|sum| sum / root);
        }
        let total: f32 = sums.iter().map(contrast).sum();
        if total < 1e-5 {
            return;
        }
        let typical = sums.iter().map(|own| contrast(own).powi(2)).sum::<f32>() / total;
        self.relax(&sums, STIFFNESS * typical);
        for (nodes, fastest) in self.velocity.iter_mut().zip(fastest) {
            *nodes = nodes.map(|speed| speed.clamp(-fastest, fastest));
        }
    }

    fn normal_equations(&self, pair: &Pair<'_>, level: usize) -> Vec<Sums> {
        let Image { width, height, .. } = *pair.later;
        let finer = self.level - level;
        let [down, across] = [0, 1].map(|i| self.velocity[i].doubled_times(finer, width, height));
        let reach = pair.hours / (1 << level) as f32;
        let [later, earlier] = [(pair.later, 0.5), (pair.earlier, -0.5)].map(|(image, side)| {
            Image::from_fn(width, height, |row, column| {
                image.sample_within(
                    row as f32 + side * reach * down.at(row, column),
                    column as f32 + side * reach * across.at(row, column),
                )
            })
        });
        let both = later.zip(&earlier, |later, earlier| reach * (later + earlier) / 4.0);
        let mut nodes = vec![Sums::default(); self.velocity[0].values.len()];
        for row in 1..height.saturating_sub(1) {
            let line = &mut nodes[(row >> finer) * self.velocity[0].width..];
            for column in 1..width - 1 {
                let gy = both.at(row + 1, column) - both.at(row - 1, column);
                let gx = both.at(row, column + 1) - both.at(row, column - 1);
                let r = later.at(row, column) - earlier.at(row, column);
                if (gy + gx + r).is_finite() {
                    let terms = [gy * gy, gy * gx, gx * gx, gy * r, gx * r];
                    (0..5).for_each(|k| line[column >> finer][k] += terms[k]);
                }
            }
        }
        nodes
    }

    /// Solves the linear problem by successive over-relaxation.
    fn relax(&mut self, sums: &[Sums], stiffness: f32) {
        const OVER: f32 = 1.8;
        let start = self.velocity.clone();
        let Image { width, height, .. } = start[0];
        // Keeps the step small along a band of rain, where no motion can be seen.
        let damping = 1e-3 * stiffness;
        for _ in 0..2 * width.max(height).clamp(10, 30) {
            for (node, &[yy, yx, xx, yr, xr]) in sums.iter().enumerate() {
                let (row, column) = (node / width, node % width);
                let beside = [
                    (row > 0).then(|| node - width),
                    (row + 1 < height).then(|| node + width),
                    (column > 0).then(|| node - 1),
                    (column + 1 < width).then(|| node + 1),
                ];
                let hold = damping + stiffness * beside.iter().flatten().count() as f32;
                let [pull_y, pull_x] = [(0, yr), (1, xr)].map(|(axis, residual)| {
                    let off = |other: &usize| {
                        self.velocity[axis].values[*other] - start[axis].values[node]
                    };
                    stiffness * beside.iter().flatten().map(off).sum::<f32>() - residual
                });
                let [yy, yx, xx] = [yy / hold + 1.0, yx / hold, xx / hold + 1.0];
                let scale = hold * (yy * xx - yx * yx);
                let step = [xx * pull_y - yx * pull_x, yy * pull_x - yx * pull_y];
                for axis in 0..2 {
                    let own = &mut self.velocity[axis].values[node];
                    *own += OVER * (start[axis].values[node] + step[axis] / scale - *own);
                }
            }
        }
    }
}

/// The velocity, in cells of these images an hour, with which they match best. Without rain it is zero.
fn best_shift(pairs: &[Pair<'_>], fastest: [f32; 2]) -> [f32; 2] {
    let Some(&Pair { later, hours, .. }) = pairs.first() else {
        return [0.0; 2];
    };
    let [rows, columns] = [(0, later.height), (1, later.width)].map(|(axis, cells)| {
        ((fastest[axis] * hours).ceil() as isize).min((cells / 2).min(LONGEST_SHIFT) as isize)
    });
    let mut shifts = Vec::from_iter(
        (-rows..=rows).flat_map(|down| (-columns..=columns).map(move |across| [down, across])),
    );
    // Of equal matches the slowest wins.
    shifts.sort_by_key(|[down, across]| down * down + across * across);
    let mismatch = |shift: &[isize; 2]| {
        let sums = pairs.iter().map(|pair| {
            differences(
                pair,
                shift.map(|cells| (cells as f32 * pair.hours / hours).round() as isize),
            )
        });
        let [unlike, all] = sums.fold([0.0; 2], |sum, own| [sum[0] + own[0], sum[1] + own[1]]);
        if all > 0.0 { unlike / all } else { f32::MAX }
    };
    let mismatches: Vec<f32> = shifts.par_iter().map(mismatch).collect();
    let best = shifts
        .iter()
        .zip(mismatches)
        .min_by(|a, b| a.1.total_cmp(&b.1));
    best.map_or([0.0; 2], |(shift, _)| {
        shift.map(|cells| cells as f32 / hours)
    })
}

/// Where the shifted images overlap: the sum of their squared differences, and that of their squares.
fn differences(pair: &Pair<'_>, [down, across]: [isize; 2]) -> [f32; 2] {
    let Image { width, height, .. } = *pair.later;
    let [to, from] = [across, -across].map(|cells| (cells.max(0) as usize).min(width));
    let mut sums = [0.0; 2];
    for row in 0..height {
        let Some(before) = row.checked_add_signed(-down).filter(|&row| row < height) else {
            continue;
        };
        let both = pair.later.row(row)[to..]
            .iter()
            .zip(&pair.earlier.row(before)[from..]);
        for (a, b) in both.filter(|(a, b)| !(*a + *b).is_nan()) {
            sums[0] += (a - b) * (a - b);
            sums[1] += a * a + b * b;
        }
    }
    sums
}
