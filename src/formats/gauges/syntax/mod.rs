//! One file for each format. A format knows its own syntax, and gives raw rows with all that the file states.

mod fews;
mod json;
mod link_netcdf;
mod netcdf;
mod shef;
mod table;
mod waterml;
mod xlsx;
mod zrxp;

use bytes::Bytes;
use encoding_rs::UTF_8;

pub use self::link_netcdf::values_in_link_netcdf;
pub use self::netcdf::{is_station_netcdf, values_in_station_netcdf};
pub use self::table::{Row, SEPARATORS, is_rule, lines_of, split};
pub use self::xlsx::{Sheet, sheets};
use super::advice::{Note, Subject};
use super::cause::Cause;
use super::layout::{GaugeFormat, GaugeLayout};
use super::raw::RawFile;
use crate::formats::hdf5::is_netcdf;
use crate::formats::text::{Text, decode_text};
use crate::formats::unread;

#[derive(Clone, Copy)]
pub enum Document<'a> {
    File(&'a Bytes),
    Sheet(&'a Sheet),
}

type Read = fn(&str, &GaugeLayout) -> Result<RawFile, Cause>;

/// Fails with [`Cause::OtherLayout`] if the layout is for other files.
pub fn read(
    document: Document<'_>,
    layout: &GaugeLayout,
    subject: Subject,
) -> Result<RawFile, Cause> {
    let check_is_for = |format| match layout.format {
        Some(own) if own != format => Err(Cause::OtherLayout),
        _ => Ok(()),
    };
    let bytes = match document {
        Document::File(bytes) => bytes,
        Document::Sheet(sheet) => {
            check_is_for(GaugeFormat::Table)?;
            return table::read_sheet(&sheet.text, layout, sheet.station());
        }
    };
    unread::refuse(bytes)?;
    if is_netcdf(bytes) {
        check_is_for(GaugeFormat::Netcdf)?;
        return match subject {
            Subject::Links => link_netcdf::read(bytes.clone()),
            Subject::Gauges => without_columns(layout, || netcdf::read(bytes.clone(), layout)),
        };
    }
    let encoding = layout.code_page().unwrap_or(UTF_8);
    let Text { text, misfit } = decode_text(json::without_schema_id(bytes), encoding)?;
    if text.contains('\0') {
        // Another layout may have its encoding.
        return Err(if layout.number.is_some() && subject == Subject::Gauges {
            Cause::OtherLayout
        } else {
            Cause::Binary
        });
    }
    let (format, read): (GaugeFormat, Read) = match text.trim_start().chars().next() {
        None => return Err(Cause::NoRain("the content is empty")),
        Some('{' | '[') => (GaugeFormat::Json, read_json),
        Some('<') if waterml::recognises(&text) => (GaugeFormat::Xml, waterml::read),
        Some('<') if fews::recognises(&text) => (GaugeFormat::Xml, fews::read_xml),
        _ if zrxp::recognises(&text) => (GaugeFormat::Zrxp, zrxp::read),
        _ if shef::recognises(&text) => (GaugeFormat::Shef, shef::read),
        _ => (GaugeFormat::Table, table::read),
    };
    check_is_for(format)?;
    let raw = match format {
        GaugeFormat::Table | GaugeFormat::Json => read(&text, layout),
        _ => without_columns(layout, || read(&text, layout)),
    };
    match (raw, misfit) {
        (Err(Cause::OtherLayout), _) => Err(Cause::OtherLayout),
        (_, Some((line, encoding))) => Err(Cause::Encoding { line, encoding }),
        (raw, None) => raw,
    }
}

fn read_json(text: &str, layout: &GaugeLayout) -> Result<RawFile, Cause> {
    let text = json::prepared(text)?;
    match fews::as_document(&text) {
        Some(document) => without_columns(layout, || fews::read_json(&document, layout)),
        None => json::read(&text, layout),
    }
}

/// For a format that names its own parts.
fn without_columns(
    layout: &GaugeLayout,
    read: impl FnOnce() -> Result<RawFile, Cause>,
) -> Result<RawFile, Cause> {
    if layout.names_columns() {
        return Err(Cause::OtherLayout);
    }
    let mut raw = read()?;
    if layout.only.is_some() {
        raw.note(Note::new(
            "gauges.only was not applied, since the format has no columns",
        ));
    }
    Ok(raw)
}
