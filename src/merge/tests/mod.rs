//! Whole steps on small made-up scenes.

mod awkward_inputs;
mod bounds;
mod broken_feeds;
mod extremes;
mod learning;
mod members;
mod methods;
mod nowcasts;
mod papers;
mod rolling_models;
mod stages;

use std::collections::BTreeMap;

use super::*;
use crate::model::{
    Axis, Grid, NoteCode, Period, Product, Projection, Quantity, Reading, Scan, ScanHeader, Span,
    Stage, Station, parse_time,
};

const SIDE: usize = 40;

/// A square of 1 km cells. Positions are (row, column).
#[derive(Clone)]
struct Scene {
    side: usize,
    /// Of the gauges in their order, if they state any.
    error_sds: Vec<f64>,
    period: Period,
    radar: Option<Vec<f32>>,
    gauges: Vec<((f64, f64), f64)>,
    excluded: BTreeMap<String, String>,
}

fn grid(side: usize) -> Grid {
    let axis = |first| Axis::regular(first, 1000.0, side).unwrap();
    Grid::new(
        Projection::parse("EPSG:32632").unwrap(),
        axis(500_000.0),
        axis(5_000_000.0),
    )
    .unwrap()
}

fn cell(row: usize, column: usize) -> usize {
    row * SIDE + column
}

/// 25 places, a little off a lattice and off the cell centres.
fn network() -> impl Iterator<Item = (f64, f64)> {
    (0..25).map(|i| {
        (
            f64::from(3 + 8 * (i / 5) + i % 3) + 0.2,
            f64::from(3 + 8 * (i % 5) + i % 2) - 0.3,
        )
    })
}

fn showers(row: f64, column: f64) -> f64 {
    3.0 + 2.0 * (row / 5.0).sin() * (column / 7.0).cos()
}

impl Scene {
    fn new(radar: impl Fn(f64, f64) -> f64, gauge: impl Fn(f64, f64) -> f64) -> Self {
        Self {
            side: SIDE,
            error_sds: Vec::new(),
            excluded: BTreeMap::new(),
            period: Period::ending(parse_time("2024-06-01T12:00:00Z").unwrap(), Span::hours(1)),
            radar: Some(
                (0..SIDE * SIDE)
                    .map(|i| radar((i / SIDE) as f64, (i % SIDE) as f64) as f32)
                    .collect(),
            ),
            gauges: network()
                .map(|(row, column)| ((row, column), gauge(row, column)))
                .collect(),
        }
    }

    /// The radar sees two thirds of the rain, with an error that varies smoothly.
    fn rainy() -> Self {
        Self::new(
            |r, c| showers(r, c) / 1.5,
            |r, c| showers(r, c) + 0.6 * (r / 6.0 + c / 9.0).sin(),
        )
    }

    fn hours_later(mut self, hours: u32) -> Self {
        self.period = Period::ending(self.period.end + Span::hours(hours), Span::hours(1));
        self
    }

    fn merge_with(&self, settings: &Settings, state: &State) -> Result<Merged, NoProduct> {
        let grid = grid(self.side);
        let period = self.period;
        let header = ScanHeader {
            period,
            quantity: Quantity::Depth,
        };
        let scans: Vec<_> = self
            .radar
            .iter()
            .map(|values| Scan {
                header,
                values: values.clone(),
            })
            .collect();
        let reading = |(i, &((row, column), mm)): (usize, &((f64, f64), f64))| {
            let station = Station {
                name: format!("g{i:02}"),
                place: grid.place_at(row, column).unwrap(),
            };
            Reading {
                station,
                period,
                depth_mm: Some(mm),
                error_sd_mm: self.error_sds.get(i).copied(),
                conditions: Default::default(),
                network: None,
            }
        };
        let readings: Vec<_> = self.gauges.iter().enumerate().map(reading).collect();
        merge_step(
            settings,
            &StepInputs {
                period,
                grid: &grid,
                scans: &scans,
                has_unused_totals: false,
                radars: &[],
                readings: &readings,
                links: &[],
                sources: &[],
                timing: &[],
                excluded: &self.excluded,
                trusted: None,
                verdicts: &[],
            },
            state,
        )
    }

    fn merge_as(&self, settings: &Settings) -> Product {
        let product = self
            .merge_with(settings, &State::default())
            .unwrap()
            .product;
        for (i, (mm, sd)) in product.depth_mm.iter().zip(&product.sd_mm).enumerate() {
            let has_radar = self.radar.as_ref().is_none_or(|radar| !radar[i].is_nan());
            assert!(
                !has_radar || (0.0..1e3).contains(mm) && (0.0..1e3).contains(sd),
                "{settings:?} cell {i}: {mm} ± {sd}"
            );
        }
        product
    }

    fn merge(&self) -> Product {
        self.merge_as(&ked())
    }
}

fn method(name: &str) -> MethodRef {
    serde_json::from_value(name.into()).unwrap()
}

fn ked() -> Settings {
    Settings {
        method: method("ked"),
        ..Settings::default()
    }
}

fn noted(product: &Product, code: NoteCode) -> bool {
    product.report.notes.iter().any(|note| note.code == code)
}

fn reason(product: &Product) -> &str {
    product.report.reason.as_deref().unwrap_or_default()
}
