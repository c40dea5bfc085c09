//! Where the rain over each cell was at the newest scan. Going back there in one jump, and not step by step, leaves the
//! rain unblurred (Germann and Zawadzki's semi-Lagrangian scheme).

use super::image::{Image, from_level};
use super::motion::Motions;

/// Trajectories and factors are smooth, so they are worked out on the cells of this level, the nodes.
pub const NODE_LEVEL: usize = 3;
pub const NODE_CELLS: usize = 1 << NODE_LEVEL;

/// As the showers of the newest scan die, the motion of their system takes over.
const SHOWER_HOURS: f32 = 0.25;

pub struct Trajectories {
    motions: Motions,
    /// The cells around the grid that also have one. They are whole nodes.
    pub margin: usize,
    /// The width and height with the margin.
    pub shape: [usize; 2],
    /// From each node to its origin, in rows and in columns.
    displacement: [Image; 2],
}

impl Trajectories {
    pub fn new(motions: Motions, grid: [usize; 2], least_margin: usize) -> Self {
        let margin = least_margin.next_multiple_of(NODE_CELLS);
        let shape = grid.map(|cells| cells + 2 * margin);
        let [width, height] = shape.map(|cells| cells.div_ceil(NODE_CELLS));
        Self {
            motions,
            margin,
            shape,
            displacement: [(); 2].map(|()| Image::filled(width, height, 0.0)),
        }
    }

    /// From one lead to a later one, in hours.
    pub fn extend(&mut self, from: f32, to: f32) {
        let Motions { showers, systems } = &self.motions;
        let motion = showers.towards(systems, 1.0 - (-from.midpoint(to) / SHOWER_HOURS).exp());
        let [down, across] = &mut self.displacement;
        let width = down.width;
        for (node, (down, across)) in down.values.iter_mut().zip(&mut across.values).enumerate() {
            let [row, column] = [node / width, node % width]
                .map(|at| from_level(at as f32, NODE_LEVEL) - self.margin as f32);
            let origin = motion.upwind([row + *down, column + *across], to - from);
            (*down, *across) = (origin[0] - row, origin[1] - column);
        }
    }

    /// From each cell, those of the margin too, to its origin.
    pub fn displacements(&self) -> [Image; 2] {
        let [width, height] = self.shape;
        let of_axis =
            |axis: usize| self.displacement[axis].doubled_times(NODE_LEVEL, width, height);
        rayon::join(|| of_axis(0), || of_axis(1)).into()
    }

    /// The origin of one of the grid's own nodes, as a position among those.
    pub fn origin_of_node(&self, row: usize, column: usize) -> [f32; 2] {
        let margin = self.margin / NODE_CELLS;
        let moved = |axis: usize| self.displacement[axis].at(row + margin, column + margin);
        [
            row as f32 + moved(0) / NODE_CELLS as f32,
            column as f32 + moved(1) / NODE_CELLS as f32,
        ]
    }
}
