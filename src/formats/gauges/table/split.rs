//! Cuts a line of delimited text into cells.

use std::borrow::Cow;

use crate::formats::limits::MAX_COLUMNS;

/// The last stands for any run of blanks.
pub const SEPARATORS: [char; 5] = [',', ';', '\t', '|', ' '];

/// Splits a single line, so that a stray quote spoils its own row and not the rest of the file.
pub fn split(line: &str, separator: char) -> Vec<Cow<'_, str>> {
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

/// An empty line, or one of dashes under the header.
pub fn is_rule(line: &str) -> bool {
    line.chars()
        .all(|c| c.is_whitespace() || "-=+,;|\"".contains(c))
}
