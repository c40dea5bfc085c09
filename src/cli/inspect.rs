//! `rainmerge inspect`: what is understood from a file.

use std::collections::BTreeSet;
use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use serde::Serialize;
use serde_json::json;

use super::files::read_file;
use super::terminal::print;
use crate::formats::{GaugeFile, RadarFile, RadarHints, is_radar, open_radar, read_gauges};
use crate::model::{Grid, Scan, Time, format_time};

#[derive(clap::Args)]
pub struct Arguments {
    /// A radar or gauge file
    file: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    hints: RadarHints,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let bytes = read_file(&arguments.file)?;
    let show = || match is_radar(&bytes) {
        true => show_radar(&open_radar(bytes.clone(), &arguments.hints)?, arguments.json),
        false => show_gauges(&read_gauges(&bytes).context("not a known radar format, and as gauges")?, arguments.json),
    };
    show().with_context(|| arguments.file.display().to_string())
}

#[derive(Serialize)]
struct ScanFacts {
    width: usize,
    height: usize,
    start: Time,
    end: Time,
    unit: &'static str,
    valid_cells: usize,
    sum: f64,
    max: Option<f32>,
    /// The rain-weighted mean of the cell centres, as lon and lat.
    centroid: Option<[f64; 2]>,
}

impl ScanFacts {
    fn of(scan: &Scan, grid: &Grid) -> Self {
        let (mut valid_cells, mut sum, mut max, mut rows, mut columns) = (0, 0.0, 0.0_f32, 0.0, 0.0);
        for (row, values) in scan.values.chunks(grid.width()).enumerate() {
            for (column, &value) in values.iter().enumerate().filter(|(_, value)| !value.is_nan()) {
                valid_cells += 1;
                max = max.max(value);
                sum += f64::from(value);
                rows += f64::from(value) * row as f64;
                columns += f64::from(value) * column as f64;
            }
        }
        let centroid =
            (sum > 0.0).then(|| grid.place_at(rows / sum, columns / sum)).flatten().map(|place| [place.lon, place.lat]);
        let (period, unit) = (scan.header.period, scan.header.quantity.unit());
        Self {
            width: grid.width(),
            height: grid.height(),
            start: period.start,
            end: period.end,
            unit,
            valid_cells,
            sum,
            max: (valid_cells > 0).then_some(max),
            centroid,
        }
    }
}

fn show_radar(file: &RadarFile, json: bool) -> Result<()> {
    let scans: Vec<ScanFacts> = (0..file.headers.len())
        .map(|index| Ok(ScanFacts::of(&file.scan(index)?, &file.grid)))
        .collect::<Result<_>>()?;
    if json {
        print(format_args!(
            "{:#}",
            json!({ "format": file.format, "projection": file.grid.projection.proj_string(), "scans": scans })
        ));
        return Ok(());
    }
    print(format_args!("{}: {}", file.format, file.grid));
    for ScanFacts { start, end, unit, valid_cells, sum, max, .. } in scans {
        let values = max.map(|max| format!(", mean {:.3} {unit}, max {max:.2} {unit}", sum / valid_cells as f64));
        print(format_args!(
            "{} to {}: {valid_cells} valid cells{}",
            format_time(start),
            format_time(end),
            values.unwrap_or_default()
        ));
    }
    Ok(())
}

fn show_gauges(file: &GaugeFile, json: bool) -> Result<()> {
    if let (Some(first), true) = (file.errors.first(), file.rows.is_empty()) {
        bail!("{first}");
    }
    let stations: BTreeSet<&str> = file.rows.iter().map(|row| row.station.as_str()).collect();
    let placed: BTreeSet<&str> =
        file.rows.iter().filter(|row| row.place.is_some()).map(|row| row.station.as_str()).collect();
    let readings = || file.rows.iter().filter_map(|row| row.reading);
    let depths = || readings().filter_map(|(_, depth_mm)| depth_mm);
    let places = || file.rows.iter().filter_map(|row| row.place);
    let bounds =
        |pick: fn(f64, f64) -> f64| [places().map(|p| p.lon).reduce(pick), places().map(|p| p.lat).reduce(pick)];
    let facts = json!({
        "format": file.format,
        "stations": stations.len(),
        "stations_without_position": stations.len() - placed.len(),
        "readings": depths().count(),
        "missing_values": readings().count() - depths().count(),
        "start": readings().map(|(period, _)| period.start).min(),
        "end": readings().map(|(period, _)| period.end).max(),
        "periods": readings().map(|(period, _)| period.length()).collect::<BTreeSet<_>>(),
        "unit": "mm",
        "sum": (depths().fold(0.0, |sum, mm| sum + mm) * 1e6).round() / 1e6,
        "max": depths().reduce(f64::max),
        "bbox": ([bounds(f64::min), bounds(f64::max)].concat().into_iter().collect::<Option<Vec<f64>>>()),
        "errors": file.errors,
    });
    if json {
        print(format_args!("{facts:#}"));
        return Ok(());
    }
    for (name, value) in facts.as_object().into_iter().flatten().filter(|(name, _)| *name != "errors") {
        print(format_args!("{}: {}", name.replace('_', " "), value.to_string().replace('"', "")));
    }
    file.errors.iter().for_each(|error| print(format_args!("refused {error}")));
    Ok(())
}
