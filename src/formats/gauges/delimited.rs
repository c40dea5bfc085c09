//! Gauge rows as CSV, with any usual separator.

use csv::{ReaderBuilder, StringRecord, Trim};

use super::row::{Cells, Field, parse_row};
use super::{GaugeFile, GaugeRow};
use crate::formats::FormatError;
use crate::model::format_time;

const SEPARATORS: [u8; 4] = *b",;\t|";

/// Titles and comments may come before the header.
const MOST_LINES_BEFORE_HEADER: usize = 100;

/// Splits single lines, so that a stray quote spoils its own row and not the rest of the file.
struct Splitter(csv::Reader<std::io::Cursor<Vec<u8>>>);

impl Splitter {
    fn new(separator: u8) -> Self {
        Self(
            ReaderBuilder::new()
                .delimiter(separator)
                .has_headers(false)
                .flexible(true)
                .trim(Trim::All)
                .from_reader(Default::default()),
        )
    }

    fn split(&mut self, line: &str) -> Result<StringRecord, csv::Error> {
        let buffer = self.0.get_mut().get_mut();
        buffer.clear();
        buffer.extend(line.as_bytes());
        self.0.seek_raw(std::io::SeekFrom::Start(0), csv::Position::new())?;
        let mut record = StringRecord::new();
        self.0.read_record(&mut record)?;
        Ok(record)
    }
}

struct Layout {
    splitter: Splitter,
    headings: StringRecord,
    /// The column of each field.
    columns: [Option<usize>; 8],
}

impl Layout {
    fn of(line: &str, separator: u8) -> Option<Self> {
        let mut splitter = Splitter::new(separator);
        let headings = splitter.split(line.trim_start_matches('#')).ok()?;
        let columns = Field::ALL.map(|field| headings.iter().position(|heading| Field::named(heading) == Some(field)));
        (columns.iter().flatten().count() >= 2).then_some(Self { splitter, headings, columns })
    }

    fn check(&self) -> Result<(), FormatError> {
        let named = |field: Field| self.headings.iter().filter(|heading| Field::named(heading) == Some(field)).count();
        if let Some(twice) = Field::ALL.into_iter().find(|&field| named(field) > 1) {
            return Err(format!("the header has two {} columns", twice.name()).into());
        }
        let readings = [Field::Station, Field::Time, Field::Period, Field::Value];
        let is_station_list = readings[1..].iter().all(|&field| named(field) == 0);
        let needed: &[Field] = if is_station_list { &[Field::Station, Field::Lon, Field::Lat] } else { &readings };
        match needed.iter().find(|&&field| named(field) == 0) {
            Some(field) => Err(format!(
                "the header has no {} column; it has: {}",
                field.name(),
                self.headings.iter().collect::<Vec<_>>().join(", ")
            )
            .into()),
            None => Ok(()),
        }
    }

    fn row(&self, line: u64, record: &StringRecord) -> Result<GaugeRow, String> {
        let named = self
            .headings
            .iter()
            .collect::<Vec<_>>()
            .iter()
            .rposition(|heading| !heading.is_empty())
            .map_or(0, |last| last + 1);
        // A decimal comma or a cut line shifts values into the wrong columns.
        if record.iter().skip(named).any(|cell| !cell.is_empty())
            || self.columns.iter().flatten().any(|&column| column >= record.len())
        {
            return Err(format!("the row has {} fields and the header {named}", record.len()));
        }
        let cells: Cells<'_> = self.columns.map(|column| record.get(column?));
        parse_row(line, &cells)
    }
}

pub fn read(text: &str) -> Result<GaugeFile, FormatError> {
    let mut lines = (1..).zip(text.lines().map(|line| line.trim_start_matches('\u{feff}')));
    let header = lines
        .by_ref()
        .take(MOST_LINES_BEFORE_HEADER)
        .find_map(|(_, line)| SEPARATORS.iter().find_map(|&separator| Layout::of(line, separator)));
    let mut layout =
        header.ok_or("no header line with the columns station, time, period and value (and lon, lat) was found")?;
    layout.check()?;

    let mut file = GaugeFile { format: "gauge-csv", ..GaugeFile::default() };
    for (number, line) in lines {
        let record = layout.splitter.split(line)?;
        // Files that were joined repeat their header.
        let is_comment = line.starts_with('#') && record.len() < layout.headings.len();
        if !(record.iter().all(str::is_empty) || record == layout.headings || is_comment) {
            file.push(number, layout.row(number, &record));
        }
    }
    Ok(file)
}

/// Writes rows in the form that [`read`] takes back unchanged.
pub fn write_gauge_csv(rows: &[GaugeRow]) -> Result<Vec<u8>, FormatError> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(Field::ALL.map(Field::name))?;
    let number = |value: Option<f64>| value.map(|value| value.to_string()).unwrap_or_default();
    for GaugeRow { station, place, reading, error_sd_mm, network, .. } in rows {
        let (time, period) =
            reading.map(|(period, _)| (format_time(period.end), period.length().to_string())).unwrap_or_default();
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
    writer.into_inner().map_err(|error| error.to_string().into())
}
