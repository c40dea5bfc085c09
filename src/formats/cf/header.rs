//! The dimensions, variables and attributes of an output file.

use std::ops::Range;

use netcdf_writer::{DimensionId, NcAttrValue, NcFileBuilder, NcType, VariableId};

use super::Origin;
use super::mapping::mapping_attributes;
use super::writer::Contents;
use crate::formats::FormatError;
use crate::model::Grid;

pub const FILL: f32 = -9999.0;

// Multiples of four, so that records need no padding.
pub const METHOD_BYTES: usize = 32;
pub const NOTES_BYTES: usize = 2048;

pub struct Header {
    pub file: NcFileBuilder,
    /// Time, y and x.
    field: [DimensionId; 3],
}

impl Header {
    pub fn new(grid: &Grid, rows: Range<usize>) -> Result<Self, FormatError> {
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
        let mut header = Self { file, field };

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
        Ok(header)
    }

    pub fn describe_products(&mut self, contents: &Contents<'_>) -> Result<(), FormatError> {
        self.file.add_attribute("title", text("Weather radar merged with rain gauges"))?;
        if let Some(Origin { domain, revision }) = contents.origin {
            self.file.add_attribute("domain", text(domain))?;
            self.file.add_attribute("revision", NcAttrValue::Ints(vec![revision as i32]))?;
        }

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
        if contents.estimate {
            let depth = self.depth_field("precipitation", "", "precipitation over the step", None)?;
            self.file.add_variable_attribute(depth, "ancillary_variables", text("precipitation_sd"))?;
            self.depth_field(
                "precipitation_sd",
                " standard_error",
                "standard deviation of the precipitation's error",
                None,
            )?;
        }
        if !contents.members.is_empty() {
            let realization = self.file.add_dimension("realization", contents.members.len() as u64)?;
            let about = [("standard_name", "realization"), ("long_name", "ensemble member"), ("units", "1")];
            let numbers = self.variable("realization", NcType::Int, &[realization], &about)?;
            self.file
                .write_variable(numbers, &contents.members.clone().map(|member| member as i32).collect::<Vec<_>>())?;
            self.depth_field(
                "precipitation_ensemble",
                "",
                "equally likely precipitation over the step",
                Some(realization),
            )?;
        }
        Ok(())
    }

    pub fn depth_field(
        &mut self,
        name: &str,
        modifier: &str,
        long_name: &str,
        realization: Option<DimensionId>,
    ) -> Result<VariableId, FormatError> {
        let standard_name = format!("lwe_thickness_of_precipitation_amount{modifier}");
        self.field(
            name,
            &[
                ("standard_name", &*standard_name),
                ("long_name", long_name),
                ("units", "mm"),
                ("cell_methods", "time: sum"),
            ],
            realization,
        )
    }

    pub fn field(
        &mut self,
        name: &str,
        about: &[(&str, &str)],
        realization: Option<DimensionId>,
    ) -> Result<VariableId, FormatError> {
        let [time, y, x] = self.field;
        let dimensions: Vec<DimensionId> = [time].into_iter().chain(realization).chain([y, x]).collect();
        let variable =
            self.variable(name, NcType::Float, &dimensions, &[about, &[("grid_mapping", "crs")]].concat())?;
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
