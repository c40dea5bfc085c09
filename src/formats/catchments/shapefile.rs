//! Polygons in an ESRI shapefile.

use std::collections::BTreeMap;
use std::io::Cursor;

use shapefile::dbase::{self, FieldValue};
use shapefile::record::traits::HasXY;
use shapefile::{PolygonRing, Shape, ShapeReader};

use super::{CatchmentHints, Feature, catchments};
use crate::formats::FormatError;
use crate::formats::text::decode_text;
use crate::model::{Catchment, Projection, Ring};

/// The bytes of its parts.
pub struct Shapefile<'a> {
    pub shp: &'a [u8],
    /// An edited file keeps old shapes, and only this index tells the current ones.
    pub shx: Option<&'a [u8]>,
    pub dbf: Option<&'a [u8]>,
    pub prj: Option<&'a [u8]>,
    /// The name of the table's code page.
    pub cpg: Option<&'a [u8]>,
}

pub fn read_shapefile(
    file: &Shapefile<'_>,
    hints: CatchmentHints<'_>,
) -> Result<Vec<Catchment>, FormatError> {
    let projection = match (hints.crs, file.prj) {
        (Some(crs), _) => Projection::parse(crs)?,
        (None, Some(prj)) => Projection::parse(&decode_text(prj)?)?,
        (None, None) => {
            return Err(
                "the shapefile has no .prj file; set --catchment-crs (catchment_crs)".into(),
            );
        }
    };
    let damaged = |error: &dyn std::fmt::Display| {
        FormatError::from(format!("the shapefile is damaged: {error}"))
    };
    let reader = match file.shx {
        Some(shx) => ShapeReader::with_shx(Cursor::new(file.shp), Cursor::new(shx)),
        None => ShapeReader::new(Cursor::new(file.shp)),
    };
    let all = reader
        .and_then(ShapeReader::read)
        .map_err(|error| damaged(&error))?;
    let shapes: Vec<&Shape> = all
        .iter()
        .enumerate()
        .filter(|(number, _)| !file.dbf.is_some_and(|dbf| is_deleted(dbf, *number)))
        .map(|(_, shape)| shape)
        .collect();
    // A table's code page is often wrong or absent, so it is UTF-8 if it can be.
    let code_page = file.cpg.and_then(code_page_of);
    let records = |dbf: &[u8]| {
        let strict = dbase::Unicode;
        let legacy =
            dbase::encoding::EncodingRs::from(code_page.unwrap_or(encoding_rs::WINDOWS_1252));
        let readers = [
            dbase::ReaderBuilder::new().with_encoding(strict),
            dbase::ReaderBuilder::new().with_encoding(legacy),
        ];
        let [first, second] = readers.map(|reader| move || reader.build(Cursor::new(dbf))?.read());
        first().or_else(|_| second())
    };
    let table = file
        .dbf
        .map(records)
        .transpose()
        .map_err(|error| damaged(&error))?;
    if table
        .as_ref()
        .is_some_and(|table| table.len() != shapes.len())
    {
        return Err(damaged(
            &"its .dbf and .shp hold different numbers of features",
        ));
    }
    let mut records = table.into_iter().flatten();
    let feature = |shape: &Shape| {
        let attributes = records.next().map(attributes).unwrap_or_default();
        let rings = match shape {
            Shape::Polygon(polygon) => rings(polygon.rings()),
            Shape::PolygonM(polygon) => rings(polygon.rings()),
            Shape::PolygonZ(polygon) => rings(polygon.rings()),
            _ => return None,
        };
        Some(Feature { attributes, rings })
    };
    catchments(
        shapes.into_iter().filter_map(feature).collect(),
        &projection,
        hints,
    )
}

/// ArcGIS writes `1250` or `ANSI 1250` for Windows-1250.
fn code_page_of(cpg: &[u8]) -> Option<&'static encoding_rs::Encoding> {
    let name = String::from_utf8_lossy(cpg);
    let name = name.trim().trim_start_matches("ANSI ");
    let names = [
        name.to_owned(),
        format!("windows-{name}"),
        format!("iso{name}"),
    ];
    let known = |name: &String| encoding_rs::Encoding::for_label(name.as_bytes());
    let encoding = names.iter().find_map(known)?;
    (encoding != encoding_rs::UTF_8).then_some(encoding)
}

/// A deleted feature keeps its shape, and only has a star at the start of its record.
fn is_deleted(dbf: &[u8], number: usize) -> bool {
    let length_at = |offset: usize| {
        Some(usize::from(u16::from_le_bytes(
            *dbf.get(offset..)?.first_chunk()?,
        )))
    };
    length_at(8)
        .zip(length_at(10))
        .is_some_and(|(header, record)| dbf.get(header + number * record) == Some(&b'*'))
}

fn rings<P: HasXY>(rings: &[PolygonRing<P>]) -> Vec<Ring> {
    let ring = |ring: &PolygonRing<P>| Ring {
        points: ring
            .points()
            .iter()
            .map(|point| [point.x(), point.y()])
            .collect(),
        is_hole: matches!(ring, PolygonRing::Inner(_)),
    };
    rings.iter().map(ring).collect()
}

fn attributes(record: dbase::Record) -> BTreeMap<String, String> {
    let text = |value| match value {
        FieldValue::Character(text) => text.map(|text| text.trim().to_owned()),
        FieldValue::Numeric(number) => number.map(|number| number.to_string()),
        FieldValue::Integer(number) => Some(number.to_string()),
        _ => None,
    };
    record
        .into_iter()
        .filter_map(|(key, value)| Some((key.to_lowercase(), text(value)?)))
        .collect()
}
