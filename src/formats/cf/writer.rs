//! Writes products as CF NetCDF, one step at a time.
//!
//! The format is classic NetCDF with 64-bit offsets. Every reader opens it, and its records simply
//! follow one another, so a year of steps needs the memory of one. The library writes the header;
//! it cannot append, so the records are added here.

use std::io::{Seek, SeekFrom, Write};
use std::ops::Range;

use netcdf_writer::{DimensionId, NcAttrValue, NcFileBuilder, NcType, NcWriteFormat, NcWriteOptions, VariableId};

use super::mapping::mapping_attributes;
use crate::formats::FormatError;
use crate::model::{Grid, Period, Product};

const FILL: f32 = -9999.0;

// Multiples of four, so that records need no padding.
const METHOD_BYTES: usize = 32;
const NOTES_BYTES: usize = 2048;

/// Where the header holds the number of records.
const RECORD_COUNT_OFFSET: u64 = 4;

/// Which stored product a file holds.
#[derive(Clone, Copy)]
pub struct Origin<'a> {
    pub domain: &'a str,
    pub revision: u32,
}

/// The values of one step. Only radar input, as the demo makes it, has no product.
struct Record<'a> {
    period: Period,
    depth_mm: &'a [f32],
    product: Option<&'a Product>,
}

pub struct FieldWriter<W> {
    out: W,
    cells: Range<usize>,
    records: u32,
}

impl<W: Write + Seek> FieldWriter<W> {
    /// Starts a file of products that holds the given rows of the grid.
    pub fn for_products(
        out: W,
        grid: &Grid,
        rows: Range<usize>,
        origin: Option<Origin<'_>>,
    ) -> Result<Self, FormatError> {
        let mut header = Header::new(grid, rows.clone())?;
        header.describe_products(origin)?;
        Self::start(out, &header, grid, rows)
    }

    /// Starts a file of plain depths.
    pub fn for_depths(out: W, grid: &Grid) -> Result<Self, FormatError> {
        Self::start(out, &Header::new(grid, 0..grid.height())?, grid, 0..grid.height())
    }

    fn start(mut out: W, header: &Header, grid: &Grid, rows: Range<usize>) -> Result<Self, FormatError> {
        header.file.write(&mut out, NcWriteOptions { format: NcWriteFormat::Offset64 })?;
        Ok(Self { out, cells: rows.start * grid.width()..rows.end * grid.width(), records: 0 })
    }

    pub fn add_product(&mut self, product: &Product) -> Result<(), FormatError> {
        self.add(&Record { period: product.report.period(), depth_mm: &product.depth_mm, product: Some(product) })
    }

    pub fn add_depths(&mut self, period: Period, depth_mm: &[f32]) -> Result<(), FormatError> {
        self.add(&Record { period, depth_mm, product: None })
    }

    /// The variables come in the order in which the header defines them.
    fn add(&mut self, record: &Record<'_>) -> Result<(), FormatError> {
        for time in [record.period.end, record.period.start, record.period.end] {
            self.out.write_all(&(time.timestamp() as f64).to_be_bytes())?;
        }
        self.write_field(record.depth_mm)?;
        if let Some(Product { report, sd_mm, .. }) = record.product {
            self.write_field(sd_mm)?;
            self.out.write_all(&(report.gauges_used as i32).to_be_bytes())?;
            self.write_text(&report.method.to_string(), METHOD_BYTES)?;
            self.write_text(&report.remarks().join("; "), NOTES_BYTES)?;
        }
        self.records += 1;
        Ok(())
    }

    fn write_field(&mut self, field: &[f32]) -> Result<(), FormatError> {
        let mut bytes = [[0; 4]; 16_384];
        for values in field.get(self.cells.clone()).ok_or("the field does not fit the grid")?.chunks(bytes.len()) {
            for (bytes, value) in bytes.iter_mut().zip(values) {
                *bytes = if value.is_nan() { FILL } else { *value }.to_be_bytes();
            }
            self.out.write_all(bytes[..values.len()].as_flattened())?;
        }
        Ok(())
    }

    fn write_text(&mut self, text: &str, length: usize) -> std::io::Result<()> {
        let mut bytes = text.as_bytes()[..text.floor_char_boundary(length)].to_vec();
        bytes.resize(length, 0);
        self.out.write_all(&bytes)
    }

    pub fn finish(mut self) -> Result<W, FormatError> {
        self.out.seek(SeekFrom::Start(RECORD_COUNT_OFFSET))?;
        self.out.write_all(&self.records.to_be_bytes())?;
        self.out.flush()?;
        Ok(self.out)
    }
}

struct Header {
    file: NcFileBuilder,
    /// Time, y and x.
    field: [DimensionId; 3],
    depth: Option<VariableId>,
}

impl Header {
    fn new(grid: &Grid, rows: Range<usize>) -> Result<Self, FormatError> {
        let [x, y] = match grid.projection.is_geographic() {
            true => [("lon", "longitude", "degrees_east"), ("lat", "latitude", "degrees_north")],
            false => [("x", "projection_x_coordinate", "m"), ("y", "projection_y_coordinate", "m")],
        };
        let mut file = NcFileBuilder::new();
        let time = file.add_unlimited_dimension("time")?;
        let field = [time, file.add_dimension(y.0, rows.len() as u64)?, file.add_dimension(x.0, grid.width() as u64)?];
        let ends = file.add_dimension("nv", 2)?;
        file.add_attribute("Conventions", text("CF-1.8"))?;
        file.add_attribute("source", text(concat!("rainmerge ", env!("CARGO_PKG_VERSION"))))?;
        let mut header = Self { file, field, depth: None };

        for ((name, standard_name, units), axis, dimension, centres) in
            [(x, "X", field[2], grid.x.centres()), (y, "Y", field[1], &grid.y.centres()[rows])]
        {
            let variable = header.variable(
                name,
                NcType::Double,
                &[dimension],
                &[("standard_name", standard_name), ("units", units), ("axis", axis)],
            )?;
            header.file.write_variable(variable, centres)?;
        }
        let crs = header.variable("crs", NcType::Int, &[], &[])?;
        header.file.write_variable(crs, &[0_i32])?;
        for (name, value) in mapping_attributes(&grid.projection) {
            header.file.add_variable_attribute(crs, name, value)?;
        }
        let about_time = [
            ("standard_name", "time"),
            ("long_name", "end of the step"),
            ("units", "seconds since 1970-01-01 00:00:00"),
            ("calendar", "standard"),
            ("axis", "T"),
            ("bounds", "time_bnds"),
        ];
        header.variable("time", NcType::Double, &[time], &about_time)?;
        header.variable("time_bnds", NcType::Double, &[time, ends], &[])?;
        header.depth = Some(header.depth_field("precipitation", "", "precipitation over the step")?);
        Ok(header)
    }

    fn describe_products(&mut self, origin: Option<Origin<'_>>) -> Result<(), FormatError> {
        self.file.add_attribute("title", text("Weather radar merged with rain gauges"))?;
        if let Some(Origin { domain, revision }) = origin {
            self.file.add_attribute("domain", text(domain))?;
            self.file.add_attribute("revision", NcAttrValue::Ints(vec![revision as i32]))?;
        }
        if let Some(depth) = self.depth {
            self.file.add_variable_attribute(depth, "ancillary_variables", text("precipitation_sd"))?;
        }
        self.depth_field("precipitation_sd", " standard_error", "standard deviation of the precipitation's error")?;
        let time = self.field[0];
        self.variable(
            "gauges_used",
            NcType::Int,
            &[time],
            &[("long_name", "gauges that shaped the field"), ("units", "1")],
        )?;
        for (name, bytes, long_name) in
            [("method", METHOD_BYTES, "method that made the field"), ("notes", NOTES_BYTES, "fallbacks and warnings")]
        {
            let length = self.file.add_dimension(format!("{name}_length"), bytes as u64)?;
            self.variable(name, NcType::Char, &[time, length], &[("long_name", long_name), ("_Encoding", "utf-8")])?;
        }
        Ok(())
    }

    fn depth_field(&mut self, name: &str, modifier: &str, long_name: &str) -> Result<VariableId, FormatError> {
        let standard_name = format!("lwe_thickness_of_precipitation_amount{modifier}");
        let about = [
            ("standard_name", &*standard_name),
            ("long_name", long_name),
            ("units", "mm"),
            ("cell_methods", "time: sum"),
            ("grid_mapping", "crs"),
        ];
        let dimensions = self.field;
        let variable = self.variable(name, NcType::Float, &dimensions, &about)?;
        self.file.set_variable_fill_value(variable, FILL)?;
        Ok(variable)
    }

    fn variable(
        &mut self,
        name: &str,
        kind: NcType,
        dimensions: &[DimensionId],
        attributes: &[(&str, &str)],
    ) -> Result<VariableId, FormatError> {
        let variable = match kind {
            NcType::Char => self.file.add_char_variable(name, dimensions),
            NcType::Int => self.file.add_variable::<i32>(name, dimensions),
            NcType::Float => self.file.add_variable::<f32>(name, dimensions),
            _ => self.file.add_variable::<f64>(name, dimensions),
        }?;
        for (name, value) in attributes {
            self.file.add_variable_attribute(variable, *name, text(value))?;
        }
        Ok(variable)
    }
}

fn text(value: &str) -> NcAttrValue {
    NcAttrValue::Chars(value.to_owned())
}
