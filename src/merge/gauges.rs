//! Places the gauges of one step on the grid.

use super::note;
use super::totals::totals;
use crate::geostat::distance;
use crate::model::{GaugeReport, Grid, Note, NoteCode, Period, Point, Reading};

/// A gauge farther than this from the grid says nothing about it, and most likely has a wrong position.
const FARTHEST_OFF_GRID_KM: f64 = 100.0;

/// Gauges within a metre of each other are one site.
const SAME_SITE_KM: f64 = 1e-3;

/// One or more gauges at one position.
#[derive(Clone, Debug)]
pub struct Site {
    pub at: Point,
    /// `None` off the grid.
    pub cell: Option<usize>,
    pub depth_mm: f64,
    /// `None` off the grid and where the radar is missing.
    pub radar_mm: Option<f64>,
    /// Indices into [`Gauges::reports`].
    pub reports: Vec<usize>,
}

pub struct Gauges {
    pub sites: Vec<Site>,
    /// One for each station that sent anything, by name.
    pub reports: Vec<GaugeReport>,
    pub notes: Vec<Note>,
}

pub fn place_gauges(readings: &[Reading], step: Period, grid: &Grid, radar: Option<&[f32]>) -> Gauges {
    let (mut sites, mut reports) = (Vec::<Site>::new(), Vec::new());
    for total in totals(readings, step) {
        let (name, place) = (&total.latest.station.name, total.latest.station.place);
        let depth = total.parts.map(|parts| parts.iter().map(|part| part.depth_mm).sum());
        let site = depth.clone().and_then(|depth_mm| {
            let (at, cell) = grid
                .locate(place)
                .and_then(|index| near_grid(grid, index))
                .ok_or("it is far outside the grid; check its lon and lat")?;
            let radar_mm = radar.zip(cell).map(|(radar, cell)| f64::from(radar[cell])).filter(|mm| !mm.is_nan());
            Ok(Site { at, cell, depth_mm, radar_mm, reports: vec![reports.len()] })
        });
        reports.push(GaugeReport {
            station: name.to_owned(),
            lon: place.lon,
            lat: place.lat,
            value: depth.ok(),
            radar: site.as_ref().ok().and_then(|site| site.radar_mm),
            used: false,
            reason: site.as_ref().err().cloned(),
        });
        sites.extend(site);
    }
    let sites = join_twins(sites);
    let twins: usize = sites.iter().map(|site| site.reports.len()).filter(|&count| count > 1).sum();
    let text = format!("{twins} gauges share a position with another; each position takes their mean");
    let notes = (twins > 0).then(|| note(NoteCode::SharedPosition, text)).into_iter().collect();
    Gauges { sites, reports, notes }
}

fn near_grid(grid: &Grid, (row, column): (f64, f64)) -> Option<(Point, Option<usize>)> {
    let (at, cell) = (grid.point_at(row, column), grid.cell_at(row, column));
    let edge = grid.point_at(row.clamp(0.0, (grid.height() - 1) as f64), column.clamp(0.0, (grid.width() - 1) as f64));
    (cell.is_some() || distance(at, edge) <= FARTHEST_OFF_GRID_KM).then_some((at, cell))
}

/// Two rows of a kriging system at one position make it singular.
fn join_twins(mut sites: Vec<Site>) -> Vec<Site> {
    sites.sort_by(|a, b| a.at[0].total_cmp(&b.at[0]));
    let mut joined: Vec<Site> = Vec::with_capacity(sites.len());
    for site in sites {
        let mut beside = joined.iter_mut().rev().take_while(|other| site.at[0] - other.at[0] < SAME_SITE_KM);
        match beside.find(|other| distance(other.at, site.at) < SAME_SITE_KM) {
            Some(twin) => {
                twin.reports.extend(site.reports);
                twin.depth_mm += (site.depth_mm - twin.depth_mm) / twin.reports.len() as f64;
            }
            None => joined.push(site),
        }
    }
    joined
}
