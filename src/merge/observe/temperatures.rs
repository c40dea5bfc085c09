//! The air's temperature at stations, of which few have a thermometer.

use std::collections::BTreeMap;

use rstar::RTree;
use rstar::primitives::GeomWithData;

use crate::geostat::distance;
use crate::model::{Grid, LonLat, Point, Reading};

/// A station without a temperature takes that of the nearest within this distance.
const REACH_KM: f64 = 30.0;

pub struct Temperatures<'a> {
    grid: &'a Grid,
    /// Each station's mean over its readings.
    known: RTree<GeomWithData<Point, f32>>,
}

impl<'a> Temperatures<'a> {
    pub fn of(readings: &[Reading], grid: &'a Grid) -> Self {
        let mut stations: BTreeMap<&str, (LonLat, f32, f32)> = BTreeMap::new();
        for Reading {
            station,
            conditions,
            ..
        } in readings
        {
            if let Some(degrees) = conditions.temperature_c {
                let own = stations.entry(&station.name);
                let (_, sum, count) = own.or_insert((station.place, 0.0, 0.0));
                *sum += degrees;
                *count += 1.0;
            }
        }
        let placed = |(place, sum, count): (LonLat, f32, f32)| {
            Some(GeomWithData::new(point_of(grid, place)?, sum / count))
        };
        Self {
            grid,
            known: RTree::bulk_load(stations.into_values().filter_map(placed).collect()),
        }
    }

    pub fn at(&self, place: LonLat) -> Option<f32> {
        if self.known.size() == 0 {
            return None;
        }
        let at = point_of(self.grid, place)?;
        let nearest = self.known.nearest_neighbor(&at)?;
        (distance(*nearest.geom(), at) <= REACH_KM).then_some(nearest.data)
    }
}

fn point_of(grid: &Grid, place: LonLat) -> Option<Point> {
    let (row, column) = grid.locate(place)?;
    Some(grid.point_at(row, column)).filter(|at| at.iter().all(|km| km.is_finite()))
}
