//! Gauge rows as JSON: one object, an array of them, or one a line.

use serde_json::Value;
use serde_json::value::RawValue;

use super::row::{Field, parse_row};
use super::{GaugeFile, GaugeRow};
use crate::formats::FormatError;

pub fn read(text: &str) -> Result<GaugeFile, FormatError> {
    let mut file = GaugeFile { format: "gauge-json", ..GaugeFile::default() };
    let documents: Result<Vec<&RawValue>, _> = serde_json::Deserializer::from_str(text).into_iter().collect();
    match documents {
        Ok(documents) => add_documents(&mut file, text, 1, &documents),
        // One broken line must not cost the others.
        Err(_)
            if text.trim_start().starts_with('{')
                && text.lines().any(|line| line.starts_with('{') && line.trim_end().ends_with('}')) =>
        {
            for (number, line) in (1..).zip(text.lines()).filter(|(_, line)| !line.trim().is_empty()) {
                match serde_json::from_str(line) {
                    Ok(document) => add_documents(&mut file, line, number, &[document]),
                    Err(error) => file.push(number, Err(format!("invalid JSON at column {}", error.column()))),
                }
            }
        }
        Err(error) => return Err(format!("invalid JSON: {error}").into()),
    }
    Ok(file)
}

/// `documents` are slices of `text`, in order, and `text` starts on line `line`.
fn add_documents(file: &mut GaugeFile, text: &str, mut line: u64, documents: &[&RawValue]) {
    let mut counted = 0;
    for &document in documents {
        for item in serde_json::from_str::<Vec<&RawValue>>(document.get()).unwrap_or_else(|_| vec![document]) {
            let offset = item.get().as_ptr().addr() - text.as_ptr().addr();
            line += text[counted..offset].matches('\n').count() as u64;
            counted = offset;
            file.push(line, row(line, item));
        }
    }
}

fn row(line: u64, item: &RawValue) -> Result<GaugeRow, String> {
    let Value::Object(object) = serde_json::from_str(item.get()).map_err(|error| format!("invalid JSON: {error}"))?
    else {
        return Err("a reading must be an object with station, time, period and value".into());
    };
    let mut cells: [Option<String>; 8] = Default::default();
    for (key, value) in object {
        let Some(field) = Field::named(&key) else { continue };
        let text = match value {
            Value::String(text) => text,
            Value::Number(number) => number.to_string(),
            Value::Null => String::new(),
            _ => return Err(format!("{} must be a string or a number", field.name())),
        };
        if cells[field as usize].replace(text).is_some() {
            return Err(format!("{} is given twice", field.name()));
        }
    }
    parse_row(line, &cells.each_ref().map(Option::as_deref))
}
