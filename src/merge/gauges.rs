//! Places the gauges of one step on the grid.

use std::collections::BTreeMap;

use super::gauge_error::{GaugeModel, measure};
use super::note;
use super::oddity::Oddity;
use super::totals::totals;
use crate::geostat::distance;
use crate::model::{GaugeReport, Grid, LonLat, Note, NoteCode, Period, Point, Reading};

/// A gauge farther than this from the grid says nothing about it, and most likely has a wrong position.
const FARTHEST_OFF_GRID_KM: f64 = 100.0;

/// Gauges within a metre of each other are one site.
const SAME_SITE_KM: f64 = 1e-3;

/// One or more gauges at one position.
#[derive(Clone, Debug)]
pub struct Site {
    /// Its place in the step's list of sites.
    pub index: usize,
    /// Of its first gauge.
    pub name: String,
    pub at: Point,
    /// Fractional, and maybe off the grid.
    pub row: f64,
    pub column: f64,
    /// Of the depth's measurement error, in mm².
    pub error_variance: f64,
    /// The variance that quality control has added to the depth's square root.
    pub doubt: f64,
    /// `None` off the grid.
    pub cell: Option<usize>,
    pub depth_mm: f64,
    /// Among the readings that make up the depth.
    pub oddity: Option<Oddity>,
    /// `None` off the grid and where the radar is missing.
    pub radar_mm: Option<f64>,
    /// Of the square root of `radar_mm`, over the shifts that the radar may have.
    pub radar_variance: f64,
    /// Indices into [`Gauges::reports`].
    pub reports: Vec<usize>,
}

impl Site {
    /// Its depth is still to be given.
    pub fn at(name: &str, grid: &Grid, (row, column): (f64, f64), radar: Option<&[f32]>) -> Self {
        let cell = grid.cell_at(row, column);
        Self {
            index: 0,
            name: name.to_owned(),
            at: grid.point_at(row, column),
            row,
            column,
            error_variance: 0.0,
            doubt: 0.0,
            cell,
            depth_mm: f64::NAN,
            oddity: None,
            radar_mm: radar
                .zip(cell)
                .map(|(radar, cell)| f64::from(radar[cell]))
                .filter(|mm| !mm.is_nan()),
            radar_variance: 0.0,
            reports: Vec::new(),
        }
    }
}

pub struct Gauges {
    pub sites: Vec<Site>,
    /// One for each station that sent anything, by name.
    pub reports: Vec<GaugeReport>,
    pub notes: Vec<Note>,
}

impl Gauges {
    /// Puts this radar's values in the reports.
    pub fn show_radar(&mut self, radar: Option<&[f32]>) {
        for site in &self.sites {
            let mm = radar
                .zip(site.cell)
                .map(|(radar, cell)| f64::from(radar[cell]))
                .filter(|mm| !mm.is_nan());
            site.reports
                .iter()
                .for_each(|&report| self.reports[report].radar = mm);
        }
    }
}

pub fn place_gauges(
    readings: &[Reading],
    step: Period,
    grid: &Grid,
    radar: Option<&[f32]>,
    models: &[GaugeModel],
    excluded: &BTreeMap<String, String>,
) -> Gauges {
    let (mut sites, mut reports) = (Vec::<Site>::new(), Vec::new());
    for total in totals(readings, step) {
        let (name, place) = (&total.latest.station.name, total.latest.station.place);
        let oddity = total.parts.as_deref().ok().and_then(Oddity::of);
        let measured = total
            .parts
            .map(|parts| measure(total.latest, &parts, models));
        let site = measured.clone().and_then(|(depth_mm, error_variance)| {
            if let Some(why) = excluded.get(name) {
                return Err(format!("an operator has excluded it: {why}"));
            }
            let far = "it is far outside the grid; check its lon and lat";
            let index = grid
                .locate(place)
                .filter(|&index| is_near(grid, index))
                .ok_or(far)?;
            Ok(Site {
                depth_mm,
                error_variance,
                oddity,
                reports: vec![reports.len()],
                ..Site::at(name, grid, index, radar)
            })
        });
        reports.push(GaugeReport {
            station: name.to_owned(),
            lon: place.lon,
            lat: place.lat,
            value: measured.as_ref().ok().map(|(depth_mm, _)| *depth_mm),
            radar: None,
            used: false,
            reason: site.as_ref().err().cloned(),
            error_sd: measured
                .ok()
                .map(|(_, variance)| variance.sqrt())
                .filter(|sd| *sd > 0.0),
            factor: None,
            withheld: None,
            flags: Vec::new(),
        });
        sites.extend(site);
    }
    let mut sites = join_twins(sites);
    sites
        .iter_mut()
        .enumerate()
        .for_each(|(index, site)| site.index = index);
    let twins: usize = sites
        .iter()
        .map(|site| site.reports.len())
        .filter(|&count| count > 1)
        .sum();
    let text =
        format!("{twins} gauges share a position with another; each position takes their mean");
    let notes = (twins > 0)
        .then(|| note(NoteCode::SharedPosition, text))
        .into_iter()
        .collect();
    Gauges {
        sites,
        reports,
        notes,
    }
}

/// Whether a gauge at this place can say anything about the grid.
pub fn is_near_grid(grid: &Grid, place: LonLat) -> bool {
    grid.locate(place).is_some_and(|index| is_near(grid, index))
}

fn is_near(grid: &Grid, (row, column): (f64, f64)) -> bool {
    let edge = grid.point_at(
        row.clamp(0.0, (grid.height() - 1) as f64),
        column.clamp(0.0, (grid.width() - 1) as f64),
    );
    grid.cell_at(row, column).is_some()
        || distance(grid.point_at(row, column), edge) <= FARTHEST_OFF_GRID_KM
}

/// Two rows of a kriging system at one position make it singular.
fn join_twins(mut sites: Vec<Site>) -> Vec<Site> {
    sites.sort_by(|a, b| a.at[0].total_cmp(&b.at[0]));
    let mut joined: Vec<Site> = Vec::with_capacity(sites.len());
    for site in sites {
        let mut beside = joined
            .iter_mut()
            .rev()
            .take_while(|other| site.at[0] - other.at[0] < SAME_SITE_KM);
        match beside.find(|other| distance(other.at, site.at) < SAME_SITE_KM) {
            Some(twin) => {
                twin.reports.extend(site.reports);
                // Each counts by its precision, and gauges without an error count alike.
                let both = twin.error_variance + site.error_variance;
                let weight = if both > 0.0 {
                    twin.error_variance / both
                } else {
                    1.0 / twin.reports.len() as f64
                };
                twin.depth_mm += weight * (site.depth_mm - twin.depth_mm);
                twin.error_variance *= 1.0 - weight;
            }
            None => joined.push(site),
        }
    }
    joined
}
