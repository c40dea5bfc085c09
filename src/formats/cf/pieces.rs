//! One stored product as NetCDF in memory: whole, or in pieces that each fit a Kafka message.

use std::io::Cursor;
use std::ops::Range;

use super::{FieldWriter, Origin};
use crate::formats::FormatError;
use crate::model::{Grid, Product};

/// Brokers take 1 MB by default; the rest is left for the header and the message's own framing.
const MOST_DATA_BYTES: usize = 900_000;

pub fn field_netcdf(grid: &Grid, product: &Product, origin: Origin<'_>) -> Result<Vec<u8>, FormatError> {
    band(grid, product, origin, 0..grid.height())
}

/// Bands of whole rows, in the order of the y axis.
pub fn field_pieces(grid: &Grid, product: &Product, origin: Origin<'_>) -> Result<Vec<Vec<u8>>, FormatError> {
    // A row is two fields of 4-byte values and its coordinate; the x axis takes as much as a row.
    let most_rows = (MOST_DATA_BYTES / (8 * grid.width() + 8)).saturating_sub(1).max(1);
    let count = grid.height().div_ceil(most_rows);
    (0..count)
        .map(|k| band(grid, product, origin, k * grid.height() / count..(k + 1) * grid.height() / count))
        .collect()
}

fn band(grid: &Grid, product: &Product, origin: Origin<'_>, rows: Range<usize>) -> Result<Vec<u8>, FormatError> {
    let mut writer = FieldWriter::for_products(Cursor::new(Vec::new()), grid, rows, Some(origin))?;
    writer.add_product(product)?;
    Ok(writer.finish()?.into_inner())
}
