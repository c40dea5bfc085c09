//! Decodes one radar file for each line on standard input, and answers with its total rain and the
//! milliseconds that took. decoding.py drives it, turn about with the other readers.

// The library keeps its readers private, so they are compiled in here. Most of the rest goes unused.
#![allow(dead_code, unused_imports, clippy::print_stdout, clippy::unwrap_used)]

#[path = "../src/formats/mod.rs"]
mod formats;
#[cfg(target_os = "linux")]
#[path = "../src/huge_pages.rs"]
mod huge_pages;
#[path = "../src/model/mod.rs"]
mod model;

use std::time::Instant;

use clap::Parser;
use formats::{NamedFile, RadarHints, open_radars};
use rayon::prelude::*;

#[derive(Parser)]
struct Arguments {
    file: String,
    #[command(flatten)]
    hints: RadarHints,
    /// Cargo adds it.
    #[arg(long)]
    bench: bool,
}

fn main() {
    let Arguments { file, hints, .. } = Arguments::parse();
    for _ in std::io::stdin().lines() {
        let start = Instant::now();
        let named = NamedFile {
            name: file.clone(),
            bytes: std::fs::read(&file).unwrap().into(),
        };
        let mut scans = Vec::new();
        for radar in open_radars(named, &hints).unwrap() {
            scans.par_extend(
                (0..radar.headers.len())
                    .into_par_iter()
                    .map(|index| radar.scan(index).unwrap().0.scan),
            );
        }
        let milliseconds = 1e3 * start.elapsed().as_secs_f64();
        let values = scans
            .iter()
            .flat_map(|scan| &scan.values)
            .filter(|value| !value.is_nan());
        println!(
            "{} {milliseconds}",
            values.map(|&value| f64::from(value)).sum::<f64>()
        );
    }
}
