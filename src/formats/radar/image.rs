//! Radar as a plain raster: GeoTIFF or ESRI ASCII. Settings give what these formats leave out.

use super::{Contents, Format, RadarHints};
use crate::formats::FormatError;
use crate::formats::archive::NamedFile;
use crate::formats::raster::{Raster, esri, geotiff};
use crate::model::{Period, ScanHeader, Span};

pub const GEOTIFF: Format = Format {
    name: "geotiff",
    recognises: geotiff::recognises,
    open: |file, hints| {
        as_scan(
            geotiff::open(file.bytes.clone(), hints.placement())?,
            file,
            hints,
        )
    },
};

pub const ESRI_ASCII: Format = Format {
    name: "esri-ascii",
    recognises: esri::recognises,
    open: |file, hints| {
        as_scan(
            esri::open_ascii(file.bytes.clone(), hints.placement())?,
            file,
            hints,
        )
    },
};

fn as_scan(
    Raster {
        grid,
        metadata,
        read,
    }: Raster,
    file: &NamedFile,
    hints: &RadarHints,
) -> Result<Contents, FormatError> {
    let unit = hints.unit(metadata.unit.as_deref())?;
    let time = metadata
        .time
        .map_or_else(|| hints.time_from_name(file), Ok)?;
    let header = ScanHeader {
        period: Period::ending(time, Span::ZERO),
        quantity: unit.quantity(),
    };
    let coding = hints.coding(&metadata, unit);
    Ok(Contents::new(grid, vec![header], move |_| read(coding)))
}
