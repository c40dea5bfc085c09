//! One station described by lines like `Latitude,57.7`.

use super::header::MAX_LINES_BEFORE_HEADER;
use super::split::{SEPARATORS, split};
use crate::formats::gauges::drafts::Drafts;
use crate::formats::gauges::headings::Heading;
use crate::formats::gauges::mapping::Mapping;
use crate::formats::gauges::meaning::Stated;
use crate::formats::gauges::row::RowReader;
use crate::formats::gauges::{GaugeFile, GaugeHints};

pub fn read(lines: &[&str], hints: &GaugeHints) -> Option<GaugeFile> {
    // A sheet is the whole file, and not the title of a table that we could not read.
    if lines.len() > MAX_LINES_BEFORE_HEADER {
        return None;
    }
    SEPARATORS[..3].iter().find_map(|&separator| {
        let facts: Vec<_> = lines
            .iter()
            .map(|line| split(line, separator))
            .filter(|fact| fact.iter().rposition(|cell| !cell.is_empty()) == Some(1))
            .collect();
        let headings: Vec<Heading> = facts.iter().map(|fact| Heading::new(&fact[0])).collect();
        let mapping = Mapping::of(&headings, hints)?;
        let reader = RowReader::new(&headings, mapping, &[], hints, Stated::default()).ok()?;
        let mut drafts = Drafts::default();
        reader
            .add(&mut drafts, 1, |column| Some(&facts[column][1]))
            .ok()?;
        let file = drafts.finish("gauge-csv", hints).ok();
        file.filter(|file| file.errors.is_empty() && !file.rows.is_empty())
    })
}
