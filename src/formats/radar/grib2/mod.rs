//! GRIB2 on a longitude-latitude grid, as NOAA's MRMS uses it. Octets are numbered as in WMO FM 92.

mod packing;
mod parameters;

use bytes::Bytes;

use super::periods::civil_time;
use super::{Contents, Format, RadarHints};
use crate::formats::FormatError;
use crate::formats::archive::NamedFile;
use crate::formats::limits::{MAX_SCANS, check_count};
use crate::formats::raster::Metadata;
use crate::model::{Axis, Grid, Period, Projection, ScanHeader, Span, Time};

pub const FORMAT: Format = Format {
    name: "grib2",
    recognises: |bytes| first_message(bytes).is_some(),
    open,
};

const DAMAGED: &str = "the GRIB file is damaged or cut short";

/// A bulletin's heading may come first.
fn first_message(bytes: &[u8]) -> Option<usize> {
    bytes
        .windows(8)
        .take(128)
        .position(|start| start.starts_with(b"GRIB") && matches!(start[7], 1 | 2))
}

#[derive(Clone, Default)]
struct Section(Bytes);

impl Section {
    fn unsigned(&self, octet: usize, length: usize) -> Result<u64, FormatError> {
        let bytes = self.0.get(octet - 1..octet - 1 + length).ok_or(DAMAGED)?;
        Ok(bytes
            .iter()
            .fold(0, |sum, &byte| sum << 8 | u64::from(byte)))
    }

    /// GRIB has a sign bit, and not two's complement.
    fn signed(&self, octet: usize, length: usize) -> Result<i64, FormatError> {
        let bits = self.unsigned(octet, length)? as i64;
        let sign = 1 << (8 * length - 1);
        Ok(if bits & sign == 0 { bits } else { sign - bits })
    }

    fn time(&self, octet: usize) -> Result<Time, FormatError> {
        let mut fields = [self.unsigned(octet, 2)? as i32; 6];
        for (k, field) in fields.iter_mut().enumerate().skip(1) {
            *field = self.unsigned(octet + 1 + k, 1)? as i32;
        }
        civil_time(fields)
    }

    /// A unit of time, then a count of it.
    fn span(&self, octet: usize) -> Result<Span, FormatError> {
        let seconds = match (self.unsigned(octet, 1)?, self.signed(octet + 1, 4)?) {
            (_, 0) => 0,
            (0, count) => 60 * count,
            (1, count) => 3600 * count,
            (2, count) => 86_400 * count,
            (13, count) => count,
            (unit, _) => return Err(format!("the GRIB unit of time {unit} is not read").into()),
        };
        Ok(Span::from_seconds(seconds))
    }
}

/// Sections 0 to 7, as they apply to one field.
type Field = [Section; 8];

fn fields(bytes: &Bytes) -> Result<Vec<Field>, FormatError> {
    let mut rest = bytes.clone();
    let mut fields = Vec::new();
    while let Some(start) = first_message(&rest) {
        let indicator = Section(rest.slice(start..));
        if indicator.unsigned(8, 1)? != 2 {
            return Err("the file is GRIB edition 1; only edition 2 is read".into());
        }
        let length = indicator.unsigned(9, 8)? as usize;
        let whole = indicator
            .0
            .get(16..length)
            .and_then(|body| body.strip_suffix(b"7777"))
            .ok_or(DAMAGED)?;
        let mut body = indicator.0.slice_ref(whole);
        let mut field = Field::default();
        rest = indicator.0.slice(length..);
        field[0] = indicator;
        while !body.is_empty() {
            let head = Section(body.clone());
            let length = head.unsigned(1, 4)? as usize;
            let number = head.unsigned(5, 1)? as usize;
            if !(5..=body.len()).contains(&length) || !(1..=7).contains(&number) {
                return Err(DAMAGED.into());
            }
            field[number] = Section(body.split_to(length));
            if number == 7 {
                fields.push(field.clone());
                check_count(fields.len(), MAX_SCANS, "fields")?;
            }
        }
    }
    // What follows the last message may be padding, but not the start of another.
    if rest.iter().any(|byte| *byte > b' ') {
        Err(DAMAGED.into())
    } else {
        Ok(fields)
    }
}

fn open(file: &NamedFile, hints: &RadarHints) -> Result<Contents, FormatError> {
    let mut headers = Vec::new();
    let mut kept = Vec::new();
    let mut found = Vec::new();
    let mut forecasts = 0;
    for field in fields(&file.bytes)? {
        let code = [
            field[0].unsigned(7, 1)?,
            field[4].unsigned(10, 1)?,
            field[4].unsigned(11, 1)?,
        ];
        found.push(parameters::name(code));
        let Some((unit, length)) = parameters::rain(code, hints) else {
            continue;
        };
        match period(&field, length)? {
            Some(period) => {
                headers.push(ScanHeader {
                    period,
                    quantity: unit.quantity(),
                });
                // GRIB values are never scaled again, but a writer may have codes of its own.
                let unscaled = Metadata {
                    gain: Some(1.0),
                    offset: Some(0.0),
                    ..Metadata::default()
                };
                kept.push((field, hints.coding(&unscaled, unit)));
            }
            None => forecasts += 1,
        }
    }
    let Some((first, _)) = kept.first() else {
        found.truncate(20);
        let advice = "--radar-variable and --radar-unit choose one";
        return Err(match forecasts {
            0 => FormatError::irrelevant(format!(
                "no GRIB parameter is known to be rain; {advice} of {found:?}"
            )),
            _ => FormatError::forecast("its fields come from a model or look ahead"),
        });
    };
    if kept.iter().any(|(field, _)| field[3].0 != first[3].0) {
        return Err(
            "the GRIB fields lie on different grids; choose one with --radar-variable".into(),
        );
    }
    let grid = grid(&first[3])?;
    let cells = grid.cells();
    let read = move |index: usize| packing::values(&kept[index].0, cells, kept[index].1);
    Ok(Contents {
        forecasts,
        ..Contents::new(grid, headers, read)
    })
}

/// `None` for a forecast. `length` is what the parameter itself implies.
fn period(
    [_, identification, _, _, product, ..]: &Field,
    length: Span,
) -> Result<Option<Period>, FormatError> {
    let reference = identification.time(13)?;
    let lead = product.span(18)?;
    // Code tables 1.4 and 4.3: forecasts, their members, and what is derived from them.
    let kind = identification.unsigned(21, 1)?;
    let process = product.unsigned(12, 1)?;
    if matches!(kind, 1 | 3..=5) || matches!(process, 2..=6) || lead > Span::ZERO {
        return Ok(None);
    }
    match product.unsigned(8, 2)? {
        0 => Ok(Some(Period::ending(reference, length))),
        8 => Ok(Some(Period::ending(product.time(35)?, product.span(49)?))),
        other => {
            Err(format!("the GRIB product template 4.{other} is not read; 4.0 and 4.8 are").into())
        }
    }
}

fn grid(section: &Section) -> Result<Grid, FormatError> {
    let template = section.unsigned(13, 2)?;
    if template != 0 || section.unsigned(11, 1)? != 0 {
        return Err(format!(
            "the GRIB grid (template 3.{template}) is not a regular one of longitude and latitude"
        )
        .into());
    }
    let degree = match (section.unsigned(39, 4)?, section.unsigned(43, 4)?) {
        (0 | 0xffff_ffff, _) | (_, 0 | 0xffff_ffff) => 1e-6,
        (angle, parts) => angle as f64 / parts as f64,
    };
    let angle = |octet| section.signed(octet, 4).map(|count| count as f64 * degree);
    let columns = section.unsigned(31, 4)?;
    let rows = section.unsigned(35, 4)?;
    let scanning = section.unsigned(72, 1)?;
    if scanning & 0x3f != 0 {
        return Err(format!(
            "the GRIB scanning mode {scanning:#010b} is not read; values must come row by row"
        )
        .into());
    }
    let first_lat = angle(47)?;
    let first_lon = angle(51)?;
    let last_lat = angle(56)?;
    let last_lon = angle(60)?;
    let east = if scanning & 0x80 == 0 { 1.0 } else { -1.0 };
    let span = east * (east * (last_lon - first_lon)).rem_euclid(360.0);
    let first_lon = first_lon - 360.0 * ((first_lon + span / 2.0) / 360.0).round();
    // From the corners, since a rounded increment adds up over thousands of cells.
    let axis = |first, span: f64, cells: u64| {
        Axis::regular(first, span / (cells as f64 - 1.0), cells as usize)
    };
    Ok(Grid::new(
        Projection::wgs84()?,
        axis(first_lon, span, columns)?,
        axis(first_lat, last_lat - first_lat, rows)?,
    )?)
}
