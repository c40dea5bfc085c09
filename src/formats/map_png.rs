//! A field as a picture: one pixel a cell, north up.

use super::FormatError;
use crate::model::Grid;

/// The least depth of each class in mm, and its colour. It darkens steadily, so it reads without
/// colour vision too.
pub const RAIN_SCALE: [(f32, [u8; 3]); 10] = [
    (0.0, [255, 255, 255]),
    (0.05, [226, 242, 196]),
    (0.2, [178, 224, 180]),
    (0.5, [117, 199, 190]),
    (1.0, [62, 168, 198]),
    (2.0, [35, 127, 186]),
    (5.0, [41, 82, 165]),
    (10.0, [72, 36, 140]),
    (20.0, [86, 8, 84]),
    (50.0, [30, 0, 20]),
];

/// Missing cells are transparent, so they are never taken for dry ones.
pub fn map_png(grid: &Grid, depth_mm: &[f32]) -> Result<Vec<u8>, FormatError> {
    let mut north_up = depth_mm.to_vec();
    grid.flip(&mut north_up, (grid.y.step() > 0.0, grid.x.step() < 0.0));
    let class = |mm: &f32| RAIN_SCALE.iter().filter(|(least, _)| mm >= least).count() as u8;
    let pixels: Vec<u8> = north_up.iter().map(class).collect();

    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, grid.width() as u32, grid.height() as u32);
    encoder.set_color(png::ColorType::Indexed);
    encoder
        .set_palette([0; 3].into_iter().chain(RAIN_SCALE.iter().flat_map(|(_, colour)| *colour)).collect::<Vec<u8>>());
    encoder.set_trns(vec![0]);
    let mut writer = encoder.write_header()?;
    writer.write_image_data(&pixels)?;
    writer.finish()?;
    Ok(bytes)
}
