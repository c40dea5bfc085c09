//! An extract as CF NetCDF: a window of the grid for an area, and else time series at stations.

use std::io::Cursor;

use super::FieldWriter;
use super::header::Header;
use crate::formats::FormatError;
use crate::formats::outputs::{Extract, Parameter};

pub fn extract_netcdf(extract: &Extract) -> Result<Vec<u8>, FormatError> {
    let (mut header, size) = match &extract.grid {
        Some(grid) => {
            let (rows, columns) = Extract::window(grid, &extract.sites);
            let size = rows.len() * columns.len();
            (Header::on_window(grid, rows, columns)?, size)
        }
        None => (Header::at_sites(&extract.sites)?, extract.sites.len()),
    };
    for same in extract.columns.chunk_by(|a, b| a.parameter == b.parameter) {
        match same[0].parameter {
            Parameter::Ensemble => header.members(0..same.len())?,
            other => _ = header.depth_field(other, None)?,
        }
    }
    let columns: Vec<Vec<f32>> = extract
        .columns
        .iter()
        .map(|column| extract.on_window(column))
        .collect();
    let mut writer = FieldWriter::start(Cursor::new(Vec::new()), &header, 0..size)?;
    for (step, period) in extract.steps.iter().enumerate() {
        writer.start_record(*period)?;
        columns
            .iter()
            .try_for_each(|values| writer.write_field(&values[step * size..]))?;
    }
    Ok(writer.finish()?.into_inner())
}
