//! A measured depth, with the space and the time that it is the mean and the sum over.

use super::oddity::Oddity;
use crate::geostat;
use crate::model::{Grid, Period, Point};

#[derive(Clone, Copy, Debug)]
pub struct Place {
    pub at: Point,
    /// Fractional, and maybe off the grid.
    pub row: f64,
    pub column: f64,
    /// `None` off the grid.
    pub cell: Option<usize>,
}

impl Place {
    fn on(grid: &Grid, row: f64, column: f64) -> Self {
        Self {
            at: grid.point_at(row, column),
            row,
            column,
            cell: grid.cell_at(row, column),
        }
    }
}

/// Nodes of equal weight: one for a gauge, and several for a line or an area.
#[derive(Clone, Debug)]
pub struct Support {
    /// For whatever needs one position, such as a search for neighbours.
    pub centre: Place,
    nodes: Vec<Place>,
}

impl Support {
    /// From one or more rows and columns.
    pub fn through(grid: &Grid, positions: &[(f64, f64)]) -> Self {
        let nodes: Vec<Place> = positions
            .iter()
            .map(|&(row, column)| Place::on(grid, row, column))
            .collect();
        let mean = |of: fn(&Place) -> f64| nodes.iter().map(of).sum::<f64>() / nodes.len() as f64;
        let centre = Place::on(grid, mean(|node| node.row), mean(|node| node.column));
        Self { centre, nodes }
    }

    /// `None` where a node is off the grid, or the field is missing there.
    pub fn mean_of(&self, field: &[f32]) -> Option<f64> {
        let mut sum = 0.0;
        for node in &self.nodes {
            sum += f64::from(field[node.cell?]);
        }
        (!sum.is_nan()).then(|| sum / self.nodes.len() as f64)
    }

    /// As kriging takes it.
    pub fn in_space(&self) -> geostat::Support {
        geostat::Support {
            nodes: self.nodes.iter().map(|node| node.at).collect(),
        }
    }

    /// The same support on another grid.
    pub fn moved(&self, to: impl Fn(Place) -> Place) -> Self {
        Self {
            centre: to(self.centre),
            nodes: self.nodes.iter().copied().map(to).collect(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    /// A gauge measured it in this step.
    Gauge,
    /// It is the step's share of a gauge's longer total.
    Disaggregated,
    /// It is the radar times the ratio that a gauge's last total had to it.
    Inferred,
    /// A microwave link measured it.
    Link { length_km: f64 },
}

/// What is known of a gauge beside its depth.
#[derive(Clone, Debug, Default)]
pub struct Instrument {
    pub network: Option<String>,
    /// Among the readings that make up the depth.
    pub oddity: Option<Oddity>,
    pub temperature_c: Option<f32>,
    pub is_unheated: bool,
}

#[derive(Clone, Debug)]
pub struct Observation {
    /// What earlier steps know it by. Stations at one position are one gauge, with the name of the first.
    pub name: String,
    pub kind: Kind,
    pub support: Support,
    pub period: Period,
    pub depth_mm: f64,
    /// Of the depth, in mm².
    pub error_variance: f64,
    /// The part of that which quality control has added, as a variance of the depth's square root.
    pub doubt: f64,
    /// Of the depth's square root, beside that: the gauge is known to catch too much or too little.
    pub lasting_variance: f64,
    /// The radar's mean over the support, once it is prepared.
    pub radar_mm: Option<f64>,
    /// Of the square root of `radar_mm`, over the shifts that the radar may have.
    pub radar_variance: f64,
    pub instrument: Instrument,
    /// The indices of its stations' reports, or of its link's.
    pub reports: Vec<usize>,
}

impl Observation {
    pub fn new(
        name: &str,
        kind: Kind,
        support: Support,
        period: Period,
        depth_mm: f64,
        error_variance: f64,
    ) -> Self {
        Self {
            name: name.to_owned(),
            kind,
            support,
            period,
            depth_mm,
            error_variance,
            doubt: 0.0,
            lasting_variance: 0.0,
            radar_mm: None,
            radar_variance: 0.0,
            instrument: Instrument::default(),
            reports: Vec::new(),
        }
    }

    pub fn place(&self) -> Place {
        self.support.centre
    }

    pub fn at(&self) -> Point {
        self.support.centre.at
    }

    pub fn cell(&self) -> Option<usize> {
        self.support.centre.cell
    }

    /// Whether a gauge's own reading reaches into the step.
    pub fn is_gauge(&self) -> bool {
        matches!(self.kind, Kind::Gauge | Kind::Disaggregated)
    }

    pub fn is_link(&self) -> bool {
        matches!(self.kind, Kind::Link { .. })
    }

    pub fn is_trusted(&self) -> bool {
        self.doubt == 0.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Axis, Projection};

    #[test]
    fn a_line_has_a_mean_only_where_all_of_it_has_data() {
        let axis = || Axis::regular(500.0, 1000.0, 2).unwrap();
        let grid = Grid::new(Projection::parse("EPSG:32632").unwrap(), axis(), axis()).unwrap();
        let mean = |positions: &[(f64, f64)]| {
            Support::through(&grid, positions).mean_of(&[1.0, 4.0, 2.0, f32::NAN])
        };
        assert_eq!(mean(&[(0.0, 0.0), (0.0, 0.4), (0.0, 0.8)]), Some(2.0));
        assert_eq!(mean(&[(1.0, 0.0), (1.0, 1.0)]), None);
        assert_eq!(mean(&[(0.0, 1.0), (0.0, 2.0)]), None);
    }
}
