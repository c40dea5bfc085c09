//! What a gauge's neighbours and the radar near it say that it should have.

use rayon::prelude::*;

use crate::geostat::Plane;
use crate::merge::learning::median;
use crate::merge::observe::{Observation, nearest_neighbours, range_around};
use crate::merge::rain::WET_MM;

const NEIGHBOURS: usize = 6;

/// As square roots of mm.
pub struct Expectation {
    pub likely: f64,
    pub least: f64,
    pub most: f64,
    /// What the neighbours have over the radar.
    pub offset: f64,
    /// Their indices.
    pub neighbours: Vec<usize>,
}

/// `None` for a gauge with too few neighbours to judge it.
pub fn expect(
    sites: &[&Observation],
    plane: &Plane,
    radar: Option<&[f32]>,
) -> Vec<Option<Expectation>> {
    let of_site = |(site, neighbours): (&&Observation, Vec<usize>)| {
        let near = || neighbours.iter().map(|&index| sites[index]);
        let mut roots: Vec<f64> = near().map(|other| other.depth_mm.sqrt()).collect();
        let of_neighbours = median(roots.clone()).filter(|_| roots.len() >= NEIGHBOURS / 2)?;
        // The second of each, so that two faulty gauges do not excuse each other.
        roots.sort_by(f64::total_cmp);
        let driest = roots[1];
        let wettest = roots[roots.len() - 2];
        let Some(((radar, cell), own)) = radar.zip(site.cell()).zip(site.radar_mm) else {
            // Without radar a lone shower cannot be told from a spike.
            return Some(Expectation {
                likely: of_neighbours,
                least: driest,
                most: f64::INFINITY,
                offset: 0.0,
                neighbours,
            });
        };
        let offset_of = |other: &Observation| Some(other.depth_mm.sqrt() - other.radar_mm?.sqrt());
        let mut offsets: Vec<f64> = near().filter_map(offset_of).collect();
        offsets.sort_by(f64::total_cmp);
        // Where two neighbours are as far below the radar, its rain does not reach a valley's floor or a coast.
        let low_offset = offsets.get(1).or(offsets.first()).copied().unwrap_or(0.0);
        let offset = median(offsets).unwrap_or(0.0);
        let (least, most) = range_around(plane, radar, cell);
        Some(Expectation {
            likely: (own.sqrt() + offset).max(0.0),
            least: (least.sqrt() + low_offset).min(of_neighbours).max(0.0),
            // A radar can be low by half in any shower.
            most: ((2.0 * most).sqrt() + offset.max(0.0)).max(wettest),
            offset,
            neighbours,
        })
    };
    let neighbours = nearest_neighbours(sites, NEIGHBOURS);
    sites.par_iter().zip(neighbours).map(of_site).collect()
}

/// A robust standard deviation of the wet gauges' roots, and never below that of one tip.
pub fn usual_spread(sites: &[&Observation], expectations: &[Option<Expectation>]) -> f64 {
    let mut misses = Vec::new();
    for (site, expected) in sites.iter().zip(expectations) {
        if let Some(Expectation { likely, .. }) = expected
            && likely.powi(2) >= WET_MM
        {
            misses.push((site.depth_mm.sqrt() - likely).abs());
        }
    }
    (1.48 * median(misses).unwrap_or(0.0)).max(WET_MM.sqrt() * 0.7)
}

impl Expectation {
    /// Heavy rain varies more from place to place, even in square roots.
    pub fn spread(&self, usual: f64) -> f64 {
        usual.max(0.15 * self.likely)
    }
}
