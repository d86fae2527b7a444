//! The report's grids, as inline pictures.

use anyhow::Result;
use base64::prelude::{BASE64_STANDARD, Engine};
use fogline_core::keyframe::{MapDrawing, Occupancy};
use fogline_core::sweep::LocalMapImage;

/// A larger grid is shown in blocks, each by its darkest cell.
const MAX_SIDE: usize = 2200;

pub fn local_map(map: &LocalMapImage) -> Result<String> {
    // Dark on white. The square root brings out the weak cells.
    let shades: Vec<u8> = map.intensities.iter().map(|value| 255 - (255.0 * f32::from(*value)).sqrt() as u8).collect();
    let width_m = map.size as f64 * map.cell_m;
    figure(
        &format!("The local map at the end: {width_m:.0} m a side about the radar, with x to the right"),
        &shades,
        map.size,
    )
}

pub fn occupancy(drawing: &MapDrawing) -> Result<String> {
    const UNKNOWN: u8 = 215;
    let block = drawing.width.max(drawing.height()).div_ceil(MAX_SIDE);
    let width = drawing.width.div_ceil(block);
    let mut shades = vec![UNKNOWN; width * drawing.height().div_ceil(block)];
    for (y, row) in drawing.grid.chunks_exact(drawing.width).enumerate() {
        for (shade, cells) in shades[y / block * width..].iter_mut().zip(row.chunks(block)) {
            if cells.contains(&Occupancy::Occupied) {
                *shade = 0;
            } else if *shade == UNKNOWN && cells.contains(&Occupancy::Free) {
                *shade = 255;
            }
        }
    }
    let [width_m, height_m] = [drawing.width, drawing.height()].map(|cells| cells as f64 * drawing.cell_m);
    figure(
        &format!("The occupancy grid, {width_m:.0} by {height_m:.0} m: black is occupied, white free and grey unknown"),
        &shades,
        width,
    )
}

/// `shades` are rows of rising y.
fn figure(caption: &str, shades: &[u8], width: usize) -> Result<String> {
    let (pixels, mut bytes) = (shades.chunks_exact(width).rev().collect::<Vec<_>>().concat(), Vec::new());
    let mut encoder = png::Encoder::new(&mut bytes, width as u32, (shades.len() / width) as u32);
    encoder.set_compression(png::Compression::Fast);
    encoder.write_header()?.write_image_data(&pixels)?;
    let data = BASE64_STANDARD.encode(bytes);
    Ok(format!(
        "<figure><figcaption>{caption}</figcaption><img alt=\"{caption}\" width=\"900\" src=\"data:image/png;base64,{data}\"></figure>"
    ))
}
