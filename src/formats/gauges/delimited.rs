//! Gauge rows as delimited text: one reading a row, or one station a column.

use std::borrow::Cow;

use super::drafts::Drafts;
use super::headings::{Field, Heading, Mapping, position};
use super::hints::{GaugeHints, Layouts, Series};
use super::row::{RowReader, parse_number};
use super::stamps::Written;
use super::{GaugeFile, GaugeRow};
use crate::formats::FormatError;
use crate::formats::limits::{MAX_COLUMNS, MAX_GAUGE_ROWS, check_count};
use crate::model::format_time;

/// The last stands for any run of blanks.
const SEPARATORS: [char; 5] = [',', ';', '\t', '|', ' '];

/// Titles and comments may come before the header.
const MAX_LINES_BEFORE_HEADER: usize = 200;

/// Splits a single line, so that a stray quote spoils its own row and not the rest of the file.
fn split(line: &str, separator: char) -> Vec<Cow<'_, str>> {
    let most = MAX_COLUMNS + 1;
    let mut cells: Vec<Cow<'_, str>> = if line.contains('"') {
        let line = without_padding(line, separator);
        let mut reader = csv::ReaderBuilder::new();
        reader
            .delimiter(separator as u8)
            .has_headers(false)
            .buffer_capacity(line.len() + 1);
        let record = reader
            .from_reader(line.as_bytes())
            .records()
            .next()
            .and_then(Result::ok)
            .unwrap_or_default();
        record
            .iter()
            .take(most)
            .map(|cell| cell.trim().to_owned().into())
            .collect()
    } else if separator == ' ' {
        line.split_whitespace()
            .take(most)
            .map(Cow::Borrowed)
            .collect()
    } else {
        line.split(separator)
            .take(most)
            .map(|cell| cell.trim().into())
            .collect()
    };
    cells.retain(|cell| separator != ' ' || !cell.is_empty());
    cells
}

/// A quote opens a cell only as its first character, so the blanks before it must go.
fn without_padding(line: &str, separator: char) -> String {
    let mut quoted = false;
    let mut at_start = true;
    let keep = |&c: &char| {
        let is_padding = at_start && c == ' ';
        quoted ^= c == '"';
        at_start = is_padding || (c == separator && !quoted);
        !is_padding
    };
    line.chars().filter(keep).collect()
}

struct Header<'a> {
    /// Counted from 0.
    line: usize,
    separator: char,
    headings: Vec<Heading>,
    mapping: Mapping,
    hints: &'a GaugeHints,
}

impl<'a> Header<'a> {
    /// The first line with all the named columns. With none named, the line with the most usual ones.
    fn find(lines: &[&str], hints: &'a GaugeHints) -> Option<Self> {
        let at = |line: usize, separator: char| {
            let cells = split(lines[line].trim_start_matches('#'), separator);
            let headings: Vec<Heading> = cells.iter().map(|cell| Heading::new(cell)).collect();
            let mapping = Mapping::of(&headings, hints)?;
            // Any sentence has words like "station" and "rain"; a header has a row of data under it.
            let below = lines[line + 1..]
                .iter()
                .take(MAX_LINES_BEFORE_HEADER)
                .filter(|line| !is_rule(line))
                .take(3)
                .map(|line| split(line, separator));
            let has_data = |row: Vec<Cow<'_, str>>| {
                let cell = |field| {
                    row.get(mapping.first(field)?)
                        .filter(|_| row.len() >= headings.len())
                };
                let parts = mapping.columns[Field::Time as usize]
                    .iter()
                    .filter_map(|&column| row.get(column).cloned());
                let stamp = parts.collect::<Vec<_>>().join(" ");
                Written::parse(&stamp, hints.time_format.as_deref(), hints.date_order).is_ok()
                    || [Field::Lat, Field::Y]
                        .into_iter()
                        .filter_map(cell)
                        .any(|text| matches!(parse_number(text), Ok(Some(_))))
            };
            let plausible = match mapping.count() {
                _ if hints.names_columns() => true,
                2.. if separator != ' ' => true,
                count => {
                    count > 0
                        && (headings.len() > 1 || hints.kind == Some(Series::Tips))
                        && below.into_iter().any(has_data)
                }
            };
            plausible.then_some(Self {
                line,
                separator,
                headings,
                mapping,
                hints,
            })
        };
        let mut best: Option<Self> = None;
        for (line, text) in lines.iter().enumerate().take(MAX_LINES_BEFORE_HEADER) {
            let used = SEPARATORS
                .into_iter()
                .filter(|&separator| separator == ',' || text.contains(separator));
            for header in used.filter_map(|separator| at(line, separator)) {
                if best
                    .as_ref()
                    .is_none_or(|best| header.mapping.count() > best.mapping.count())
                {
                    best = Some(header);
                }
            }
            if best
                .as_ref()
                .is_some_and(|best| best.mapping.count() >= 3 || hints.names_columns())
            {
                break;
            }
        }
        best
    }

    /// The columns that are stations, in a table with one for each.
    fn station_columns(&self) -> Vec<usize> {
        let is_wide = [Field::Station, Field::Value]
            .iter()
            .all(|&field| !self.mapping.has(field))
            && self.hints.station.is_none();
        if is_wide {
            self.mapping.spare(&self.headings).collect()
        } else {
            Vec::new()
        }
    }

    fn check(&self, is_wide: bool) -> Result<(), FormatError> {
        let has = |field| self.mapping.has(field);
        let has_time = has(Field::Time) || has(Field::Start);
        let is_placed = (has(Field::Lon) && has(Field::Lat)) || (has(Field::X) && has(Field::Y));
        let is_station_list = is_placed && !has(Field::Value) && !has(Field::Time);
        let absent = match () {
            _ if !has_time && !is_station_list => {
                if has(Field::Value) || !has(Field::Station) {
                    "time"
                } else {
                    "lon and lat"
                }
            }
            _ if is_wide => return Ok(()),
            _ if !has(Field::Value)
                && !is_station_list
                && self.hints.kind != Some(Series::Tips) =>
            {
                "value"
            }
            _ if !has(Field::Station) && self.hints.station.is_none() => "station",
            _ => return Ok(()),
        };
        let names: Vec<&str> = self
            .headings
            .iter()
            .take(40)
            .map(|heading| heading.text.as_str())
            .collect();
        let other = if absent == "station" {
            ", or set --gauge-station"
        } else {
            ""
        };
        Err(FormatError::irrelevant(format!(
            "the header has no {absent} column; name it with --gauge-columns (gauges.columns){other}; it has: {}",
            names.join(", ")
        )))
    }
}

/// An empty line, or one of dashes under the header.
fn is_rule(line: &str) -> bool {
    line.chars()
        .all(|c| c.is_whitespace() || "-=+,;|\"".contains(c))
}

pub fn read(text: &str, layouts: &Layouts) -> Result<GaugeFile, FormatError> {
    check_count(
        text.bytes().filter(|&byte| byte == b'\n').count(),
        MAX_GAUGE_ROWS,
        "rows",
    )?;
    let lines: Vec<&str> = text
        .lines()
        .map(|line| line.trim_start_matches('\u{feff}'))
        .collect();
    if let Some(header) = layouts
        .mapped
        .iter()
        .find_map(|hints| Header::find(&lines, hints))
    {
        return read_table(&lines, header);
    }
    let none = "no header line with the columns station, time and value, or station, lon and lat, was found; \
        --gauge-columns (gauges.columns) names others";
    let table =
        Header::find(&lines, &layouts.general).ok_or_else(|| FormatError::irrelevant(none.into()));
    let file = match table.and_then(|header| read_table(&lines, header)) {
        Err(error) if error.irrelevant => read_fact_sheet(&lines, &layouts.general).ok_or(error),
        other => other,
    };
    Ok(file?.noting_unmatched(layouts))
}

fn read_table(lines: &[&str], header: Header<'_>) -> Result<GaugeFile, FormatError> {
    check_count(header.headings.len(), MAX_COLUMNS, "columns")?;
    let stations = header.station_columns();
    header.check(!stations.is_empty())?;
    check_count(
        lines.len().saturating_mul(stations.len()),
        MAX_GAUGE_ROWS,
        "values",
    )?;
    let Header {
        line: first,
        separator,
        headings,
        mapping,
        hints,
    } = header;
    let values: Vec<&Heading> = stations
        .iter()
        .copied()
        .chain(mapping.first(Field::Value))
        .map(|k| &headings[k])
        .collect();
    let filter = |(name, accepted)| {
        Ok((
            position(&headings, name)
                .ok_or(format!("the header has no column {name:?} (gauges.only)"))?,
            accepted,
        ))
    };
    let only = hints
        .only
        .iter()
        .flatten()
        .map(|(name, accepted)| (name.as_str(), accepted));
    let filters: Vec<(usize, &Vec<String>)> = only.map(filter).collect::<Result<_, String>>()?;
    let needed = mapping
        .columns
        .iter()
        .flatten()
        .chain(&stations)
        .max()
        .map_or(0, |last| last + 1);
    let named = headings
        .iter()
        .rposition(|heading| !heading.text.is_empty())
        .map_or(0, |last| last + 1);
    // In a list aligned with blanks, names after the position may have blanks of their own.
    let may_run_on = separator == ' ' && !mapping.has(Field::Time) && needed < named;
    let least = if separator == ' ' && !may_run_on {
        named
    } else {
        needed
    };
    let reader = RowReader::new(&headings, mapping, &values, hints)?;

    let mut drafts = Drafts::default();
    for (number, line) in (1..).zip(lines).skip(first + 1) {
        let row = split(line, separator);
        // Files that were joined repeat their header.
        let is_comment = line.starts_with('#') && row.len() < headings.len();
        let is_unwanted = filters.iter().any(|(k, accepted)| {
            row.get(*k)
                .is_some_and(|cell| !accepted.iter().any(|text| text == cell))
        });
        if is_rule(line) || is_comment || is_unwanted || line.trim() == lines[first].trim() {
            continue;
        }
        // A decimal comma or a cut line shifts values into the wrong columns.
        if row.len() < least || (!may_run_on && row.iter().skip(named).any(|cell| !cell.is_empty()))
        {
            drafts.push(
                number,
                Err(format!(
                    "the row has {} fields and the header {named}",
                    row.len()
                )),
            )?;
            continue;
        }
        let mut cells = reader.cells(|column| row.get(column).map(AsRef::as_ref));
        if stations.is_empty() {
            drafts.push(number, reader.read(number, &cells))?;
        }
        for &column in &stations {
            let heading = &headings[column];
            let name = if heading.has_rain_unit() {
                &heading.label
            } else {
                &heading.text
            };
            (cells[Field::Station as usize], cells[Field::Value as usize]) =
                (Some(name.into()), Some(row[column].as_ref().into()));
            drafts.push(
                number,
                reader
                    .read(number, &cells)
                    .map_err(|why| format!("column {name}: {why}")),
            )?;
        }
    }
    let is_plain = reader.is_plain && stations.is_empty() && drafts.are_explicit();
    Ok(GaugeFile {
        is_plain,
        ..drafts.finish("gauge-csv", hints)?
    })
}

/// One station described by lines like `Latitude,57.7`.
fn read_fact_sheet(lines: &[&str], hints: &GaugeHints) -> Option<GaugeFile> {
    SEPARATORS[..3].iter().find_map(|&separator| {
        let facts = lines
            .iter()
            .take(MAX_LINES_BEFORE_HEADER)
            .map(|line| split(line, separator));
        let facts: Vec<_> = facts
            .filter(|fact| fact.iter().rposition(|cell| !cell.is_empty()) == Some(1))
            .collect();
        let headings: Vec<Heading> = facts.iter().map(|fact| Heading::new(&fact[0])).collect();
        let reader = RowReader::new(&headings, Mapping::of(&headings, hints)?, &[], hints).ok()?;
        let draft = reader
            .read(1, &reader.cells(|column| Some(&facts[column][1])))
            .ok()?;
        // A sheet is the whole file, and not the title of a table that we could not read.
        let mut drafts = Drafts::default();
        drafts
            .push(1, Ok(draft))
            .ok()
            .filter(|()| lines.len() <= MAX_LINES_BEFORE_HEADER)?;
        drafts
            .finish("gauge-csv", hints)
            .ok()
            .filter(|file| file.errors.is_empty())
    })
}

/// Writes rows in the form that [`read`] takes back unchanged.
pub fn write_gauge_csv(rows: &[GaugeRow]) -> Result<Vec<u8>, FormatError> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(
        Field::ALL[..=Field::Network as usize]
            .iter()
            .map(|field| field.name()),
    )?;
    let number = |value: Option<f64>| value.map(|value| value.to_string()).unwrap_or_default();
    for GaugeRow {
        station,
        place,
        reading,
        error_sd_mm,
        network,
        ..
    } in rows
    {
        let (time, period) = reading
            .map(|(period, _)| (format_time(period.end), period.length().to_string()))
            .unwrap_or_default();
        let value = number(reading.and_then(|(_, depth_mm)| depth_mm));
        writer.write_record([
            station,
            &time,
            &period,
            &value,
            &number(place.map(|p| p.lon)),
            &number(place.map(|p| p.lat)),
            &number(*error_sd_mm),
            &network.clone().unwrap_or_default(),
        ])?;
    }
    writer
        .into_inner()
        .map_err(|error| error.to_string().into())
}
