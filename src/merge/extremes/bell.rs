//! The shape of rain that only a gauge has seen: a bell, cut down toward each gauge that it would have hit harder.

use crate::geostat::Plane;

/// A bell ends this many radii from its gauge.
const REACH: f64 = 3.5;

pub struct Bell<'a> {
    plane: &'a Plane,
    middle: usize,
    radius_km: f64,
    /// Where each such gauge is, in radii from the middle, and the share of the bell that it lacks.
    cuts: Vec<([f64; 2], f64)>,
}

impl<'a> Bell<'a> {
    /// `caught` has the other gauges' cells, each with the height that its reading allows.
    pub fn new(
        plane: &'a Plane,
        middle: usize,
        radius_km: f64,
        caught: impl IntoIterator<Item = (usize, f64)>,
    ) -> Self {
        let mut bell = Self {
            plane,
            middle,
            radius_km,
            cuts: Vec::new(),
        };
        for (cell, allowed) in caught.into_iter().filter(|(cell, _)| *cell != middle) {
            let at = bell.offset(cell);
            let radii = at[0].hypot(at[1]);
            let lacking = 1.0 - allowed.max(0.0) / whole_height(radii);
            if radii <= REACH && lacking > 0.0 {
                bell.cuts.push((at, lacking));
            }
        }
        bell
    }

    /// Each with its height from 0 to 1.
    pub fn cells(&self) -> Vec<(usize, f64)> {
        let plane = self.plane;
        let span = |at: usize, cell_km: f64, cells: usize| {
            let reach = (REACH * self.radius_km / cell_km.abs()) as usize;
            at.saturating_sub(reach)..(at + reach + 1).min(cells)
        };
        let mut cells = Vec::new();
        for row in span(self.middle / plane.width, plane.row_km, plane.height) {
            for column in span(self.middle % plane.width, plane.column_km, plane.width) {
                let cell = row * plane.width + column;
                let at = self.offset(cell);
                let radii = at[0].hypot(at[1]);
                if radii <= REACH {
                    cells.push((cell, whole_height(radii) * self.left_at(at)));
                }
            }
        }
        cells
    }

    /// A cut grows on the way to its gauge, and holds beyond it.
    fn left_at(&self, at: [f64; 2]) -> f64 {
        let left = |([down, across], lacking): &([f64; 2], f64)| {
            let way = (at[0] * down + at[1] * across) / (down * down + across * across);
            1.0 - lacking * way.clamp(0.0, 1.0)
        };
        self.cuts.iter().map(left).fold(1.0, f64::min)
    }

    fn offset(&self, cell: usize) -> [f64; 2] {
        let width = self.plane.width;
        let rows = (cell / width) as f64 - (self.middle / width) as f64;
        let columns = (cell % width) as f64 - (self.middle % width) as f64;
        [rows * self.plane.row_km, columns * self.plane.column_km].map(|km| km / self.radius_km)
    }
}

fn whole_height(radii: f64) -> f64 {
    (-0.5 * radii * radii).exp()
}
