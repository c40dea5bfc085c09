//! What is understood from a file of microwave links.

use std::collections::BTreeSet;

use anyhow::Result;
use serde_json::json;

use crate::cli::terminal::print;
use crate::formats::LinkFile;
use crate::model::{LinkReading, format_time};

pub fn show(file: &LinkFile, as_json: bool, lists_readings: bool) -> Result<()> {
    let readings = || file.rows.iter().map(|(_, link)| &link.reading);
    let links = BTreeSet::from_iter(readings().map(|reading| &reading.station.name)).len();
    let sum_mm: f64 = readings().filter_map(|reading| reading.depth_mm).sum();
    let start = readings()
        .map(|reading| reading.period.start)
        .min()
        .map(format_time);
    let end = readings()
        .map(|reading| reading.period.end)
        .max()
        .map(format_time);
    let row = |(_, LinkReading { reading, far_end }): &(u64, LinkReading)| {
        json!({
            "link": reading.station.name, "time": reading.period.end, "period": reading.period.length(), "value": reading.depth_mm,
            "lon_a": reading.station.place.lon, "lat_a": reading.station.place.lat, "lon_b": far_end.lon, "lat_b": far_end.lat,
        })
    };
    let rows: Vec<_> = file
        .rows
        .iter()
        .filter(|_| lists_readings)
        .map(row)
        .collect();
    if as_json {
        let all = json!({
            "format": "links", "links": links, "readings": file.rows.len(), "start": start, "end": end, "sum": sum_mm,
            "errors": file.errors, "notes": file.notes, "rows": rows,
        });
        print(format_args!("{all:#}"));
        return Ok(());
    }
    print(format_args!(
        "links: {} readings of {links} links, {sum_mm:.1} mm in all",
        file.rows.len()
    ));
    if let Some((start, end)) = start.zip(end) {
        print(format_args!("from {start} to {end}"));
    }
    file.notes.iter().for_each(print);
    file.errors.iter().for_each(print);
    rows.iter().for_each(print);
    Ok(())
}
