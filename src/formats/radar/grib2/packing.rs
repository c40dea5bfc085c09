//! Unpacks the values of a GRIB2 field.

use std::io::Cursor;

use super::{DAMAGED, Field};
use crate::formats::FormatError;
use crate::formats::coding::{Coding, Decoder};

const PNG: u64 = 41;
const NO_BITMAP: u64 = 255;

pub fn values(
    [.., packing, bitmap, data]: &Field,
    cells: usize,
    coding: Coding,
) -> Result<Vec<f32>, FormatError> {
    let count = packing.unsigned(6, 4)? as usize;
    let template = packing.unsigned(10, 2)?;
    let bits = packing.unsigned(20, 1)?;
    let whole = bitmap.unsigned(6, 1)? == NO_BITMAP;
    if count > cells || (whole && count != cells) {
        return Err(format!("{DAMAGED}: it has {count} values for {cells} cells").into());
    }
    match template {
        0 | PNG => {}
        2 | 3 if packing.unsigned(32, 4)? as usize <= cells => {}
        _ => {
            return Err(format!(
                "the GRIB packing (template 5.{template}) is not simple, complex or PNG"
            )
            .into());
        }
    }
    if template == PNG && bits > 0 {
        let image = png::Decoder::new(Cursor::new(&data.0[5..])).read_info()?;
        let (width, height) = image.info().size();
        if width as usize * height as usize != count || image.info().bits_per_pixel() as u64 != bits
        {
            return Err(format!("{DAMAGED}: its image does not fit its grid").into());
        }
        if whole && bits == 16 && !image.info().interlaced {
            // value = (reference + stored × 2^E) / 10^D
            let tens = 10_f64.powi(-packing.signed(18, 2)? as i32);
            let gain = 2_f64.powi(packing.signed(16, 2)? as i32) * tens;
            let offset = f64::from(f32::from_bits(packing.unsigned(12, 4)? as u32)) * tens;
            return read_rows(
                image,
                count,
                &Decoder::tabulated(|stored: u16| coding.decode(f64::from(stored) * gain + offset)),
            );
        }
    }
    let decoder = grib::Grib2SubmessageDecoder::new(
        cells,
        packing.0.to_vec(),
        bitmap.0.to_vec(),
        data.0.to_vec(),
    )?;
    Ok(decoder
        .dispatch()?
        .take(cells + 1)
        .map(|value| coding.decode(value.into()))
        .collect())
}

/// The usual form of MRMS, row by row and through a table, since its grids are large.
fn read_rows(
    mut image: png::Reader<Cursor<&[u8]>>,
    count: usize,
    decoder: &Decoder<u16>,
) -> Result<Vec<f32>, FormatError> {
    let width = image.info().width as usize;
    let mut values = vec![0.0; count];
    let mut stored = Vec::new();
    for row in values.chunks_mut(width) {
        stored.clear();
        stored.extend(
            image
                .next_row()?
                .ok_or(DAMAGED)?
                .data()
                .as_chunks()
                .0
                .iter()
                .map(|&b| u16::from_be_bytes(b)),
        );
        decoder.decode_into(&stored, row);
    }
    // This checks the last checksum.
    image.finish()?;
    Ok(values)
}
