//! Gauge rows as JSON: one object, an array of them, or one a line, flat or nested.

use std::borrow::Cow;
use std::collections::HashMap;

use serde_json::Value;
use serde_json::value::RawValue;

use super::drafts::Drafts;
use super::headings::{Field, Heading, Mapping};
use super::hints::{GaugeHints, Layouts};
use super::row::RowReader;
use super::{GaugeFile, fews};
use crate::formats::FormatError;
use crate::formats::limits::{MAX_COLUMNS, MAX_GAUGE_ROWS, MAX_NESTING, check_count};

/// A line number, and the document that starts there or why it cannot be read.
type Item<'a> = (u64, Result<&'a RawValue, String>);

pub fn read(text: &str, layouts: &Layouts) -> Result<GaugeFile, FormatError> {
    let text = &prepared(text)?;
    let items = items(text)?;
    let parse = |item: &Item<'_>| {
        serde_json::from_str::<Value>(item.1.clone()?.get())
            .map_err(|e| format!("invalid JSON: {e}"))
    };
    if let [only] = &items[..]
        && text.contains("\"timeSeries\"")
        && let Some(document) = parse(only)
            .ok()
            .filter(|document| document["timeSeries"].is_array())
    {
        return fews::read_json(&document, &layouts.general);
    }
    let fits = |hints: &&GaugeHints| {
        let complete = |document: Value| {
            let paths = Paths::of(hints);
            paths
                .records(&document)
                .iter()
                .any(|record| record.len() == paths.0.len())
        };
        items
            .iter()
            .take(100)
            .filter_map(|item| parse(item).ok())
            .any(complete)
    };
    let mapped = layouts.mapped.iter().find(fits);
    let mut reader = JsonReader::new(mapped.unwrap_or(&layouts.general));
    for item in &items {
        match parse(item) {
            Ok(document) => reader.add(item.0, &document)?,
            Err(reason) => reader.drafts.push(item.0, Err(reason))?,
        }
    }
    let is_plain = mapped.is_none() && reader.is_plain && reader.drafts.are_explicit();
    let file = GaugeFile {
        is_plain,
        ..reader.drafts.finish("gauge-json", reader.hints)?
    };
    Ok(if mapped.is_some() {
        file
    } else {
        file.noting_unmatched(layouts)
    })
}

/// Checks the limits before anything is built, and respells the NaN that Python writes as null.
fn prepared(text: &str) -> Result<String, FormatError> {
    let mut depth = 0_usize;
    let mut values = 0;
    let mut in_string = false;
    let mut escaped = false;
    let mut respelt = String::new();
    let mut copied = 0;
    for (at, byte) in text.bytes().enumerate() {
        match byte {
            _ if escaped => escaped = false,
            b'\\' => escaped = in_string,
            b'"' => in_string = !in_string,
            // A string ends with its line, so that one broken line leaves the others countable.
            b'\n' => in_string = false,
            _ if in_string => {}
            b'{' if text[..at].ends_with('\n') && text[at..].starts_with("{\"") => {
                (depth, values) = (1, values + 1)
            }
            b'{' | b'[' => (depth, values) = (depth + 1, values + 1),
            b'}' | b']' => depth = depth.saturating_sub(1),
            b',' => values += 1,
            b'N' if at >= copied && text[at..].starts_with("NaN") => {
                respelt.extend([&text[copied..at], "null"]);
                copied = at + 3;
            }
            _ => {}
        }
        check_count(depth, MAX_NESTING, "levels of nesting")?;
    }
    check_count(values, 4 * MAX_GAUGE_ROWS, "values")?;
    Ok(respelt + &text[copied..])
}

fn items(text: &str) -> Result<Vec<Item<'_>>, FormatError> {
    let mut items = Vec::new();
    match serde_json::Deserializer::from_str(text)
        .into_iter()
        .collect::<Result<Vec<&RawValue>, _>>()
    {
        Ok(documents) => add_items(&mut items, text, 1, &documents),
        // One broken line must not cost the others.
        Err(_)
            if text.trim_start().starts_with('{')
                && text
                    .lines()
                    .any(|line| line.starts_with('{') && line.trim_end().ends_with('}')) =>
        {
            for (number, line) in (1..)
                .zip(text.lines())
                .filter(|(_, line)| !line.trim().is_empty())
            {
                match serde_json::from_str(line) {
                    Ok(document) => add_items(&mut items, line, number, &[document]),
                    Err(error) => items.push((
                        number,
                        Err(format!("invalid JSON at column {}", error.column())),
                    )),
                }
                check_count(items.len(), MAX_GAUGE_ROWS, "rows")?;
            }
        }
        Err(error) => return Err(format!("invalid JSON: {error}").into()),
    }
    Ok(items)
}

/// `documents` are slices of `text`, in order, and `text` starts on line `line`.
fn add_items<'a>(items: &mut Vec<Item<'a>>, text: &str, mut line: u64, documents: &[&'a RawValue]) {
    let mut counted = 0;
    for &document in documents {
        for item in serde_json::from_str::<Vec<&RawValue>>(document.get())
            .unwrap_or_else(|_| vec![document])
        {
            let offset = item.get().as_ptr().addr() - text.as_ptr().addr();
            line += text[counted..offset].matches('\n').count() as u64;
            counted = offset;
            items.push((line, Ok(item)));
        }
    }
}

/// The text of a string, a number or a truth value; empty for null.
pub fn scalar(value: &Value) -> Option<Cow<'_, str>> {
    match value {
        Value::String(text) => Some(text.into()),
        Value::Null => Some("".into()),
        Value::Number(_) | Value::Bool(_) => Some(value.to_string().into()),
        _ => None,
    }
}

/// Keys or paths, each with its value.
type Record<'a> = Vec<(&'a str, Cow<'a, str>)>;

/// The paths that a layout names, like `data.readings.mm`. Lists on the way to the value give a record
/// for each element; a number picks one element.
struct Paths<'a>(Vec<&'a str>, &'a str);

impl<'a> Paths<'a> {
    fn of(hints: &'a GaugeHints) -> Self {
        let columns = Field::ALL
            .into_iter()
            .filter_map(|field| hints.column(field))
            .flat_map(|name| name.split('+'));
        let all = columns
            .map(str::trim)
            .chain(hints.only.iter().flatten().map(|(path, _)| path.as_str()))
            .collect();
        let leading = [Field::Value, Field::Time, Field::Station]
            .into_iter()
            .find_map(|field| hints.column(field));
        Self(
            all,
            leading
                .and_then(|name| name.split('+').next())
                .unwrap_or_default()
                .trim(),
        )
    }

    fn records(&self, document: &'a Value) -> Vec<Record<'a>> {
        let mut records = Vec::new();
        self.descend(
            &self.1.split('.').collect::<Vec<_>>(),
            &mut Vec::new(),
            document,
            &mut records,
        );
        records
    }

    /// `trail` holds the object or list at each key of the leading path so far.
    fn descend(
        &self,
        keys: &[&str],
        trail: &mut Vec<&'a Value>,
        node: &'a Value,
        records: &mut Vec<Record<'a>>,
    ) {
        let key = keys[trail.len()];
        if let (Value::Array(elements), Err(_)) = (node, key.parse::<usize>()) {
            return elements
                .iter()
                .for_each(|element| self.descend(keys, trail, element, records));
        }
        trail.push(node);
        match child(node, key).filter(|_| trail.len() < keys.len()) {
            Some(next) => self.descend(keys, trail, next, records),
            None => {
                let value = |path: &'a str| {
                    let shared = path
                        .split('.')
                        .zip(keys)
                        .take_while(|(a, b)| a == *b)
                        .count()
                        .min(trail.len() - 1);
                    let value = path
                        .split('.')
                        .skip(shared)
                        .try_fold(trail[shared], child)
                        .or_else(|| trail[0].get(path));
                    Some((path, scalar(value?)?))
                };
                records.push(self.0.iter().copied().filter_map(value).collect());
            }
        }
        trail.pop();
    }
}

fn child<'a>(node: &'a Value, key: &str) -> Option<&'a Value> {
    node.get(key)
        .or_else(|| node.get(key.parse::<usize>().ok()?))
}

struct JsonReader<'a> {
    hints: &'a GaugeHints,
    drafts: Drafts,
    /// By the keys of a record, which seldom change.
    readers: HashMap<String, Result<RowReader<'a>, String>>,
    is_plain: bool,
}

impl<'a> JsonReader<'a> {
    fn new(hints: &'a GaugeHints) -> Self {
        Self {
            hints,
            drafts: Drafts::default(),
            readers: HashMap::new(),
            is_plain: true,
        }
    }

    fn add(&mut self, line: u64, document: &Value) -> Result<(), FormatError> {
        let Value::Object(object) = document else {
            return self.drafts.push(
                line,
                Err("a reading must be an object with station, time, period and value".into()),
            );
        };
        check_count(object.len(), MAX_COLUMNS, "keys in an object")?;
        let outer: Record<'_> = object
            .iter()
            .filter_map(|(key, value)| Some((key.as_str(), scalar(value)?)))
            .collect();
        let paths = Paths::of(self.hints);
        for mut record in paths.records(document) {
            let accepts = |(path, accepted): (&String, &Vec<String>)| {
                record
                    .iter()
                    .any(|(key, text)| key == path && accepted.iter().any(|wanted| wanted == text))
            };
            if self.hints.only.iter().flatten().all(accepts) {
                record.extend(
                    outer
                        .iter()
                        .filter(|(key, _)| !paths.0.contains(key))
                        .take(200)
                        .cloned(),
                );
                self.add_record(line, &record)?;
            }
        }
        Ok(())
    }

    fn add_record(&mut self, line: u64, record: &Record<'_>) -> Result<(), FormatError> {
        if self.readers.len() > 1000 {
            self.readers.clear();
        }
        let keys: Vec<&str> = record.iter().map(|(key, _)| *key).collect();
        let reader = self
            .readers
            .entry(keys.join("\n"))
            .or_insert_with(|| reader_for(&keys, self.hints));
        let row = reader.as_ref().map_err(String::clone).and_then(|reader| {
            self.is_plain &= reader.is_plain;
            reader.read(line, &reader.cells(|column| Some(&record[column].1)))
        });
        self.drafts.push(line, row)
    }
}

fn reader_for<'a>(keys: &[&str], hints: &'a GaugeHints) -> Result<RowReader<'a>, String> {
    let headings: Vec<Heading> = keys.iter().map(|key| Heading::new(key)).collect();
    let Some(mapping) = Mapping::of(&headings, hints) else {
        let absent: Vec<&str> = Paths::of(hints)
            .0
            .into_iter()
            .filter(|path| !keys.contains(path))
            .collect();
        return Err(format!("the object has no {}", absent.join(" and ")));
    };
    if !mapping.has(Field::Station) && hints.station.is_none() {
        return Err(
            "station is missing; --gauge-columns (gauges.columns) names other or nested keys"
                .into(),
        );
    }
    let values: Vec<&Heading> = mapping
        .first(Field::Value)
        .map(|column| &headings[column])
        .into_iter()
        .collect();
    RowReader::new(&headings, mapping, &values, hints).map_err(|error| error.to_string())
}
