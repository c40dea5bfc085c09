//! Gauge rows as delimited text: one reading a row, or one station a column. A file may hold several tables.

mod fact_sheet;
mod header;
mod rows;
mod split;
mod title;

use self::header::{Header, MAX_LINES_BEFORE_HEADER, is_toa5};
use self::rows::Table;
pub use self::split::{Row, SEPARATORS, is_rule, lines_of, split};
use crate::formats::gauges::advice::Note;
use crate::formats::gauges::cause::Cause;
use crate::formats::gauges::columns::Title;
use crate::formats::gauges::fields::Field;
use crate::formats::gauges::layout::GaugeLayout;
use crate::formats::gauges::raw::{RawFile, Stated};
use crate::formats::limits::{MAX_GAUGE_ROWS, check_count};

pub fn read(text: &str, layout: &GaugeLayout) -> Result<RawFile, Cause> {
    read_sheet(text, layout, None)
}

/// `sheet` is a name that may be the station's.
pub fn read_sheet(text: &str, layout: &GaugeLayout, sheet: Option<&str>) -> Result<RawFile, Cause> {
    check_count(
        text.bytes().filter(|&byte| byte == b'\n').count(),
        MAX_GAUGE_ROWS,
        "rows",
    )?;
    let lines = lines_of(text);
    let outcome = match Header::find(&lines, layout) {
        Some(header) => Tables::read(&lines, header, layout, sheet),
        None if layout.names_columns() => Err(Cause::OtherLayout),
        None => Err(Cause::NoHeader),
    };
    match outcome {
        Err(cause) if cause.is_irrelevant() && !layout.names_columns() => {
            fact_sheet::read(&lines, layout).ok_or(cause)
        }
        outcome => outcome,
    }
}

struct Tables<'a> {
    lines: &'a [&'a str],
    layout: &'a GaugeLayout,
    sheet: Option<&'a str>,
    /// As the first title has it. The layout's station stands for that one alone.
    first_station: Stated<String>,
    table: Table<'a>,
    /// The rows are of a later table, which cannot be read.
    is_left_out: bool,
    /// Lines that are no data: faulty rows, or else the title of the next table.
    unsure: Vec<usize>,
    /// The line in hand.
    row: Row,
    raw: RawFile,
}

fn title_of(lines: &[&str], sheet: Option<&str>) -> Title {
    let mut title = title::read(lines);
    title.series.station = title
        .series
        .station
        .or(sheet.map_or(Stated::No, |name| Stated::Loosely(name.into())));
    title
}

impl<'a> Tables<'a> {
    fn read(
        lines: &'a [&'a str],
        first: Header,
        layout: &'a GaugeLayout,
        sheet: Option<&'a str>,
    ) -> Result<RawFile, Cause> {
        let is_of_a_logger = lines
            .iter()
            .take(MAX_LINES_BEFORE_HEADER)
            .any(|line| is_toa5(line));
        let mut raw = RawFile::new(if is_of_a_logger { "toa5" } else { "gauge-csv" });
        if first.line > MAX_LINES_BEFORE_HEADER {
            let line = first.line + 1;
            raw.note(Note::new(format!(
                "the lines before {line} were left out, since the layout's columns begin there"
            )));
        }
        let title = title_of(
            &lines[first.line.saturating_sub(MAX_LINES_BEFORE_HEADER)..first.line],
            sheet,
        );
        let (first_station, mut line) = (title.series.station.clone(), first.first_row);
        let table = Table::new(lines, first, title, layout)?;
        raw.goes_by_headings = true;
        raw.has_own_columns = table.has_own_columns();
        raw.columns = Some(table.reader.columns.clone());
        raw.rows.reserve(lines.len() - line);
        let mut tables = Self {
            lines,
            layout,
            sheet,
            first_station,
            table,
            is_left_out: false,
            unsure: Vec::new(),
            row: Row::default(),
            raw,
        };
        while line < lines.len() {
            line = tables.take(line)?;
        }
        tables.refuse_unsure()?;
        if tables.is_left_out && tables.raw.is_empty() {
            return Err(Cause::NoHeader);
        }
        Ok(tables.raw)
    }

    /// Gives the next line to take.
    fn take(&mut self, line: usize) -> Result<usize, Cause> {
        let text = self.lines[line];
        if is_rule(text) {
            return Ok(line + 1);
        }
        self.row.fill(text, self.table.separator);
        if self.table.reader.is_data(|column| self.row.get(column)) {
            self.refuse_unsure()?;
            if !self.is_left_out {
                self.table
                    .add(line as u64 + 1, text, &self.row, &mut self.raw)?;
            }
        } else if let Some(header) = self.header_at(line) {
            let next = header.as_ref().map_or(line + 1, |header| header.first_row);
            self.begin_table(line, header)?;
            return Ok(next);
        } else {
            self.unsure.push(line);
            if self.unsure.len() > MAX_LINES_BEFORE_HEADER {
                self.refuse_unsure()?;
            }
        }
        Ok(line + 1)
    }

    /// They were rows after all. Each is read, to say what is wrong with it.
    fn refuse_unsure(&mut self) -> Result<(), Cause> {
        for line in self.unsure.drain(..).filter(|_| !self.is_left_out) {
            let text = self.lines[line];
            self.table.add(
                line as u64 + 1,
                text,
                &split(text, self.table.separator),
                &mut self.raw,
            )?;
        }
        Ok(())
    }

    /// `header` is `None` if the layout does not fit it.
    fn begin_table(&mut self, line: usize, header: Option<Header>) -> Result<(), Cause> {
        let least_width = self.table.widths.start.max(3);
        let is_title = |at: &mut usize| {
            is_toa5(self.lines[*at])
                || split(self.lines[*at], self.table.separator).len() < least_width
        };
        let above = Vec::from_iter(
            self.unsure
                .extract_if(.., is_title)
                .map(|at| self.lines[at]),
        );
        self.refuse_unsure()?;
        // Files that were joined repeat their header alone.
        let is_same = header
            .as_ref()
            .is_some_and(|header| header.headings == self.table.headings);
        if above.is_empty() && !self.is_left_out && is_same {
            return Ok(());
        }
        let mut title = title_of(&above, self.sheet);
        if let Stated::Loosely(name) = &title.series.station
            && title.series.station != self.first_station
        {
            title.series.station = Stated::Yes(name.clone());
        }
        let table = header
            .ok_or(Cause::OtherLayout)
            .and_then(|header| Table::new(self.lines, header, title, self.layout));
        self.is_left_out = table.is_err();
        match table {
            Ok(table) => self.table = table,
            Err(cause) if self.raw.is_empty() && !cause.is_irrelevant() => return Err(cause),
            Err(cause) => self.raw.note(Note::new(format!(
                "the table from line {} was left out: {cause}",
                line + 1
            ))),
        }
        self.raw.has_own_columns &= !self.is_left_out && self.table.has_own_columns();
        self.raw
            .columns
            .take_if(|columns| *columns != self.table.reader.columns);
        Ok(())
    }

    /// `Some(None)` for a header that the layout does not fit.
    fn header_at(&self, line: usize) -> Option<Option<Header>> {
        let table = &self.table;
        let is_whole =
            |header: &Header| header.mapping.count() >= 2 || header.headings == table.headings;
        if let Some(header) = Header::at(self.lines, line, self.layout).filter(is_whole) {
            return Some(Some(header));
        }
        let time = &table.headings[table.reader.mapping.first(Field::Time)?].text;
        let cells = split(self.lines[line].trim_start_matches('#'), table.separator);
        let has_same_time = cells.len() > 1
            && time.parse::<u8>().is_err()
            && cells.iter().any(|cell| cell.eq_ignore_ascii_case(time));
        let is_usual = || {
            Header::at(self.lines, line, &GaugeLayout::default())
                .is_some_and(|header| header.mapping.has(Field::Time) && is_whole(&header))
        };
        (has_same_time || is_usual()).then(|| Header::at(self.lines, line, self.layout))
    }
}
